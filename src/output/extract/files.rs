//! Divides the messages of one connection into files.
//!
//! Each direction has at most one file in progress. A file starts with its first record, and ends
//! at an end-of-file mark, at the next JOB card of a deck, or when the connection closes.

use anyhow::Result;
use rjescope_dissectors::describe::{Describer, RecordData};
use rjescope_dissectors::message::Message;
use rjescope_dissectors::netrjs::{self, JobName};
use rjescope_dissectors::rfc114::{self, Transaction};
use rjescope_dissectors::transfer::{Format, Layout, RecordEnd, Role};
use rjescope_dissectors::{Event, Side};

use super::item::Item;
use super::manifest::Manifest;
use crate::analyzer::session::{Connection, Kind};
use crate::job::content::Content;
use crate::job::jcl;

/// What is needed to extract one event, besides the state of its connection.
pub struct Context<'a> {
    pub connection: &'a Connection,
    pub manifest: &'a mut Manifest,
    pub describer: &'a mut Describer,
    pub keep_carriage_control: bool,
}

/// What one side of a connection is sending.
#[derive(Default)]
struct Direction {
    item: Option<Item>,
    jcl: jcl::Scanner,
    /// Whether bytes went missing since the last file ended.
    damaged: bool,
}

impl Direction {
    /// Finishes the file in progress, whose end has been seen.
    fn end_file(&mut self, manifest: &mut Manifest) -> Result<()> {
        let complete = !self.damaged;
        self.damaged = false;

        match self.item.take() {
            Some(item) => item.finish(complete, manifest),
            None => Ok(()),
        }
    }

    /// Finishes the file in progress as incomplete.
    fn abandon_file(&mut self, manifest: &mut Manifest) -> Result<()> {
        match self.item.take() {
            Some(item) => item.finish(false, manifest),
            None => Ok(()),
        }
    }

    /// Gives each job of a deck a file of its own, named after it.
    fn split_at_job_card(
        &mut self,
        card: &str,
        connection: &Connection,
        manifest: &mut Manifest,
    ) -> Result<()> {
        let Some(job) = self.jcl.card(card).job() else { return Ok(()) };
        if self.item.as_ref().is_some_and(|item| item.has_job) {
            self.end_file(manifest)?;
        }

        let item = self.item.get_or_insert_with(|| Item::new(connection, Content::Deck, ""));
        item.name_job(job);
        Ok(())
    }
}

/// The files in progress on one connection.
#[derive(Default)]
pub struct Files {
    pub session: u64,
    /// By side.
    directions: [Direction; 2],
    /// The file of the latest RFC 114 request, or the job of the latest RJE command.
    requested_name: String,
}

impl Files {
    pub fn event(&mut self, event: &Event<'_>, context: &mut Context<'_>) -> Result<()> {
        match &event.message {
            Message::Record(record) => {
                self.record(event, record.role, record.format, record.end, context)
            }
            Message::ChannelRecord(record) => self.netrjs_record(event, record, context),
            Message::EndOfFile(_) | Message::EndOfData(_) => self.end_of_file(event.from, context),
            Message::Rfc114(transaction) if transaction.kind().is_transfer() => {
                self.rfc114_data(transaction, event.from, context)
            }
            Message::Rfc114(transaction) => self.rfc114_control(transaction, context.manifest),
            Message::RjeCommand(request) => {
                let job = request.parsed.command.as_ref().and_then(|command| command.operands.job);
                job.unwrap_or_default().clone_into(&mut self.requested_name);
                Ok(())
            }
            Message::Undecoded(_) => {
                // On a control connection, bytes between two files belong to neither.
                let direction = &mut self.directions[event.from];
                let is_control = matches!(context.connection.kind, Kind::Control(_));
                if direction.item.is_some() || !is_control {
                    direction.damaged = true;
                }
                Ok(())
            }
            Message::Gap(_)
            | Message::Proxy(_)
            | Message::Telnet(_)
            | Message::Text(_)
            | Message::RjeReply(_)
            | Message::RjeMessage(_)
            | Message::RjePrompt
            | Message::RjeEmptyLine
            | Message::NetCard(_)
            | Message::RestartMarker(_)
            | Message::FtpCommand(_)
            | Message::FtpReply(_)
            | Message::Encrypted(_)
            | Message::Console(_)
            | Message::Transaction(_) => Ok(()),
        }
    }

    /// Notes that the capture lacks some bytes from this side.
    pub fn lost(&mut self, from: Side) {
        self.directions[from].damaged = true;
        // The missing bytes may have asked for another file.
        if from == Side::Client {
            self.requested_name.clear();
        }
    }

    /// Marks the files in progress as incomplete.
    pub fn mark_aborted(&mut self) {
        for direction in &mut self.directions {
            if direction.item.is_some() {
                direction.damaged = true;
            }
        }
    }

    /// Finishes the file that this side was sending when the connection closed.
    pub fn closed(&mut self, side: Side, manifest: &mut Manifest) -> Result<()> {
        self.directions[side].abandon_file(manifest)
    }

    #[inline(always)]
    fn record(
        &mut self,
        event: &Event<'_>,
        role: Role,
        format: Format,
        end: RecordEnd,
        context: &mut Context<'_>,
    ) -> Result<()> {
        let Context { connection, manifest, describer, keep_carriage_control } = context;
        let direction = &mut self.directions[event.from];
        let RecordData { data, is_masked } = describer.record(event);

        if role == Role::Deck {
            let columns = data.get(usize::from(format.asa)..).unwrap_or_default();
            let card = format.charset.unwrap_or_default().text(columns);
            direction.split_at_job_card(&card, connection, manifest)?;
        }

        let item = direction.item.get_or_insert_with(|| {
            let name = match &connection.kind {
                Kind::Data(plan, _) => plan.name.as_deref().unwrap_or_default(),
                _ => &self.requested_name,
            };
            Item::new(connection, Content::of(role, *keep_carriage_control), name)
        });
        item.masked |= is_masked;
        item.record(data, format, end);
        item.spill(manifest)
    }

    /// The first record of a job's output names the job, and is not part of the file.
    fn netrjs_record(
        &mut self,
        event: &Event<'_>,
        record: &netrjs::Record<'_>,
        context: &mut Context<'_>,
    ) -> Result<()> {
        let role = match context.connection.kind {
            Kind::Channel(device) => device.role().unwrap_or(Role::File),
            _ => Role::File,
        };

        if record.first
            && let Some(job) = JobName::parse(context.describer.data(event), record.charset)
        {
            let content = Content::of(role, context.keep_carriage_control);
            self.directions[event.from].item =
                Some(Item::new(context.connection, content, &job.name));
            return Ok(());
        }

        let format = Format {
            layout: Layout::Records,
            charset: Some(record.charset),
            asa: role == Role::Print,
            ..Format::LINES
        };
        self.record(event, role, format, RecordEnd::Boundary, context)
    }

    fn end_of_file(&mut self, from: Side, context: &mut Context<'_>) -> Result<()> {
        let direction = &mut self.directions[from];

        // A named file is written even if it had no records.
        if direction.item.is_none()
            && let Kind::Data(plan, _) = &context.connection.kind
            && let Some(name) = &plan.name
        {
            let content = Content::of(plan.role, false);
            direction.item = Some(Item::new(context.connection, content, name));
        }

        direction.jcl = jcl::Scanner::default();
        direction.end_file(context.manifest)
    }

    /// A request or a response ends any file in progress, and a request names the next.
    fn rfc114_control(
        &mut self,
        transaction: &Transaction<'_>,
        manifest: &mut Manifest,
    ) -> Result<()> {
        let kind = transaction.kind();
        if let Some(Ok(operand)) = transaction.operand()
            && !operand.is_empty()
        {
            let name = operand.path.last().or(operand.device.as_ref());
            self.requested_name = name.cloned().unwrap_or_default();
            self.requested_name.push_str(match kind {
                rfc114::Kind::LOOKUP => ".attributes",
                rfc114::Kind::EXECUTE => ".execution",
                _ => "",
            });
        }

        for direction in &mut self.directions {
            direction.abandon_file(manifest)?;
            // Parts that were in flight may follow an abort.
            direction.damaged = kind == rfc114::Kind::UNSUCCESSFUL;
        }
        Ok(())
    }

    fn rfc114_data(
        &mut self,
        transaction: &Transaction<'_>,
        from: Side,
        context: &mut Context<'_>,
    ) -> Result<()> {
        let kind = transaction.kind();
        let direction = &mut self.directions[from];

        let item = direction.item.get_or_insert_with(|| {
            let suffix = if kind == rfc114::Kind::HEADING { ".heading" } else { "" };
            let name = format!("{}{suffix}", self.requested_name);
            Item::new(context.connection, Content::Bits(Default::default()), &name)
        });
        item.transaction(transaction);
        direction.damaged |= !transaction.is_complete();

        if kind == rfc114::Kind::PART_OF_FILE {
            item.spill(context.manifest)
        } else {
            direction.end_file(context.manifest)
        }
    }
}
