//! Writes what the sessions carried to files.

mod item;
mod manifest;

use std::io;

use anyhow::Result;
use foldhash::HashMap;
use rjescope_dissectors::describe::{Describer, View};
use rjescope_dissectors::message::Message;
use rjescope_dissectors::netrjs::JobName;
use rjescope_dissectors::rfc114::{self, Transaction};
use rjescope_dissectors::rje::Verb;
use rjescope_dissectors::transfer::{Format, Layout, RecordEnd, Role};
use rjescope_dissectors::{Event, Side};

use item::Item;
pub use manifest::Manifest;

use crate::analyzer::session::{Connection, Kind, Observer};
use crate::job::content::Content;
use crate::job::jcl;
use crate::output::select::{Choice, Selection};

/// What one direction of a connection is carrying.
#[derive(Default)]
struct Load {
    item: Option<Item>,
    jcl: jcl::Scanner,
    /// Bytes went missing since the last item ended.
    damaged: bool,
}

#[derive(Default)]
struct Carrier {
    session: u64,
    loads: [Load; 2],
    /// The file of the latest RFC 114 request, or the job of the latest OUTPUT.
    subject: String,
}

pub struct Extraction {
    pub manifest: Manifest,
    selection: Selection,
    describer: Describer,
    keep_carriage_control: bool,
    carriers: HashMap<u64, Carrier>,
    /// The first error in writing.
    pub failure: Option<anyhow::Error>,
}

impl Extraction {
    pub fn new(
        manifest: Manifest,
        selection: Selection,
        view: View,
        keep_carriage_control: bool,
    ) -> Self {
        Self {
            manifest,
            selection,
            describer: Describer::new(view),
            keep_carriage_control,
            carriers: HashMap::default(),
            failure: None,
        }
    }

    fn take(&mut self, connection: &Connection, event: &Event<'_>) -> Result<()> {
        if let Some(aborts) = aborts(&event.message) {
            let siblings = self
                .carriers
                .values_mut()
                .filter(|carrier| aborts && carrier.session == connection.session);
            siblings
                .flat_map(|carrier| &mut carrier.loads)
                .for_each(|load| load.damaged |= load.item.is_some());
            return self.manifest.confirm(connection.session, !aborts);
        }
        let carrier = self.carriers.entry(connection.number).or_default();
        carrier.session = connection.session;
        let Carrier { loads, subject, .. } = carrier;
        let (load, manifest) = (&mut loads[event.from], &mut self.manifest);
        let (role, format, end) = match &event.message {
            Message::Record(record) => (record.role, record.format, record.end),
            Message::ChannelRecord(record) => {
                let role =
                    if let Kind::Channel(device) = connection.kind { device.role() } else { None }
                        .unwrap_or(Role::File);
                let format = Format {
                    layout: Layout::Records,
                    charset: Some(record.charset),
                    asa: role == Role::Print,
                    ..Format::LINES
                };
                if let Some(job) = record
                    .first
                    .then(|| JobName::parse(self.describer.data(event), record.charset))
                    .flatten()
                {
                    load.item = Some(Item::new(
                        connection,
                        Content::of(role, self.keep_carriage_control),
                        &job.name,
                    ));
                    return Ok(());
                }
                (role, format, RecordEnd::Boundary)
            }
            Message::EndOfFile(_) | Message::EndOfData(_) => {
                // An empty file is a file too.
                if let (None, Kind::Data(plan, _)) = (&load.item, &connection.kind)
                    && let Some(name) = &plan.name
                {
                    load.item = Some(Item::new(connection, Content::of(plan.role, false), name));
                }
                load.jcl = jcl::Scanner::default();
                return load.finish(true, manifest);
            }
            Message::RjeCommand(request) => {
                request
                    .parsed
                    .command
                    .as_ref()
                    .and_then(|command| command.operands.job)
                    .unwrap_or_default()
                    .clone_into(subject);
                return Ok(());
            }
            Message::Rfc114(transaction) => {
                return rfc114_file(connection, transaction, event.from, loads, subject, manifest);
            }
            Message::Undecoded(_) => {
                load.damaged |= load.item.is_some() || !matches!(connection.kind, Kind::Control(_));
                return Ok(());
            }
            _ => return Ok(()),
        };
        let masked = self.describer.masks(event);
        let data = self.describer.data(event);
        if role == Role::Deck {
            let card = format
                .charset
                .unwrap_or_default()
                .text(data.get(usize::from(format.asa)..).unwrap_or_default());
            if let Some(job) = load.jcl.card(&card).job() {
                if load.item.as_ref().is_some_and(|item| item.has_job) {
                    load.finish(true, manifest)?;
                }
                load.item
                    .get_or_insert_with(|| Item::new(connection, Content::Deck, ""))
                    .name_job(job);
            }
        }
        let item = load.item.get_or_insert_with(|| {
            let name = if let Kind::Data(plan, _) = &connection.kind {
                plan.name.as_deref().unwrap_or_default()
            } else {
                subject.as_str()
            };
            Item::new(connection, Content::of(role, self.keep_carriage_control), name)
        });
        item.masked |= masked;
        item.record(data, format, end);
        item.spill(manifest)
    }

    fn note(&mut self, result: Result<()>) {
        self.failure = self.failure.take().or(result.err());
    }
}

/// For a reply, whether it says that a transfer was broken off.
fn aborts(message: &Message<'_>) -> Option<bool> {
    match message {
        Message::RjeReply(answer) => {
            let stops = matches!(
                answer.cause.asked().and_then(|asked| asked.verb),
                Some(Verb::Abort | Verb::Hold | Verb::Restart | Verb::Recover)
            );
            Some(
                matches!(answer.reply.code.0, 201 | 426 | 460)
                    || stops && answer.reply.code.0 == 203,
            )
        }
        Message::FtpReply(answer) => {
            Some(matches!(answer.reply.code.0, 201 | 426 | 451..=453 | 552))
        }
        _ => None,
    }
}

impl Load {
    fn finish(&mut self, ended: bool, manifest: &mut Manifest) -> Result<()> {
        let complete = ended && !std::mem::take(&mut self.damaged);
        self.item.take().map_or(Ok(()), |item| item.finish(complete, manifest))
    }
}

fn rfc114_file(
    connection: &Connection,
    transaction: &Transaction<'_>,
    from: Side,
    loads: &mut [Load; 2],
    subject: &mut String,
    manifest: &mut Manifest,
) -> Result<()> {
    let kind = transaction.kind();
    if !kind.is_transfer() {
        if let Some(operand) =
            transaction.operand().and_then(Result::ok).filter(|operand| !operand.is_empty())
        {
            *subject = operand.path.last().or(operand.device.as_ref()).cloned().unwrap_or_default();
            subject.push_str(match kind {
                rfc114::Kind::LOOKUP => ".attributes",
                rfc114::Kind::EXECUTE => ".execution",
                _ => "",
            });
        }
        return loads.iter_mut().try_for_each(|load| {
            load.finish(false, manifest)?;
            // Parts that were in flight may follow an abort.
            load.damaged = kind == rfc114::Kind::UNSUCCESSFUL;
            Ok(())
        });
    }
    let load = &mut loads[from];
    let name =
        if kind == rfc114::Kind::HEADING { format!("{subject}.heading") } else { subject.clone() };
    let item = load
        .item
        .get_or_insert_with(|| Item::new(connection, Content::Bits(Default::default()), &name));
    item.transaction(transaction);
    load.damaged |= !transaction.is_complete();
    if kind == rfc114::Kind::PART_OF_FILE {
        item.spill(manifest)
    } else {
        load.finish(true, manifest)
    }
}

impl Observer for Extraction {
    fn event(&mut self, connection: &Connection, event: &Event<'_>) {
        if self.failure.is_none() && self.selection.choose(connection) != Choice::No {
            let result = self.take(connection, event);
            self.note(result);
        }
    }

    fn lost(&mut self, connection: &Connection, from: Side, _: u64) {
        if connection.kind != Kind::Unknown {
            let carrier = self.carriers.entry(connection.number).or_default();
            carrier.loads[from].damaged = true;
            if from == Side::Client {
                carrier.subject.clear();
            }
        }
    }

    fn closed(&mut self, connection: &Connection) {
        for mut load in
            self.carriers.remove(&connection.number).into_iter().flat_map(|carrier| carrier.loads)
        {
            let result = load.finish(false, &mut self.manifest);
            self.note(result);
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.failure.take().map_or(Ok(()), |failure| Err(io::Error::other(format!("{failure:#}"))))
    }
}
