//! The twelve requests (sections 2C and 3).

use std::path::{Path, PathBuf};

use rjescope_dissectors::rfc114::{DataType, Encoder, Kind, Operand, Status, Transaction};

use super::change::Change;
use super::receive::Purpose;
use super::session::{Identity, Session, Work};
use super::{Result, Settings, root};
use crate::base::worker::Worker;
use crate::transport::Network;

impl Session {
    pub fn transaction(
        &mut self,
        transaction: &Transaction<'_>,
        settings: &Settings,
        net: &mut dyn Network,
    ) -> Result<()> {
        // The work in progress ends here, unless this transaction continues it.
        let work = std::mem::replace(&mut self.work, Work::Idle);
        let kind = transaction.kind();
        if kind == Kind::UNSUCCESSFUL {
            return Ok(());
        }
        if !kind.is_known() {
            return Err(Status::TRANSACTION_TYPE);
        }

        match work {
            Work::Refused if kind.is_transfer() => {
                self.work = Work::Refused;
                Ok(())
            }
            Work::Receiving(receiving) if kind.is_transfer() => {
                self.receive(receiving, transaction, settings, net)
            }
            Work::Idle | Work::Refused if kind.is_request() => {
                self.request(kind, &operand_of(transaction)?, settings, net)
            }
            _ => Err(Status::SEQUENCE),
        }
    }

    fn request(
        &mut self,
        kind: Kind,
        operand: &Operand,
        settings: &Settings,
        net: &mut dyn Network,
    ) -> Result<()> {
        // Identify gets no answer, so an unknown user learns of it at the next request.
        if kind == Kind::IDENTIFY {
            let is_known = operand.path.last().is_some_and(|name| settings.access.knows(name));
            self.identity = if is_known { Identity::Known } else { Identity::Unknown };
            return Ok(());
        }
        match self.identity {
            Identity::NotGiven => return Err(Status::SEQUENCE),
            Identity::Unknown => return Err(Status::ACCESS),
            Identity::Known => {}
        }

        if kind == Kind::CLOSE {
            self.open_file.take().ok_or(Status::SEQUENCE)?;
            self.send(&Encoder::empty(Kind::SUCCESSFUL), net);
            return Ok(());
        }

        let path = if operand.is_empty() {
            self.open_file.clone().ok_or(Status::SYNTAX)?
        } else {
            root::path_of(operand)?
        };
        self.file_request(kind, path, operand, settings, net)
    }

    fn file_request(
        &mut self,
        kind: Kind,
        path: PathBuf,
        operand: &Operand,
        settings: &Settings,
        net: &mut dyn Network,
    ) -> Result<()> {
        let root = &settings.root;
        match kind {
            Kind::RETRIEVE => {
                let (file, label) = root.read(&path)?;
                self.send_file(file, label, net)
            }
            Kind::LOOKUP => self.send_text(root.look_up(&path)?, net),
            Kind::STORE | Kind::APPEND | Kind::EXECUTE => {
                let purpose = purpose(kind, &path, operand, settings)?;
                self.begin_receiving(purpose, net);
                Ok(())
            }
            Kind::DELETE => self.change(Change::Delete(path), settings, net),
            Kind::RENAME | Kind::ADDNAME | Kind::DELETENAME => {
                self.change(change_of_names(kind, path, &operand.names)?, settings, net)
            }
            // Only open is left. The file need not exist, for it may be opened to store it.
            _ => {
                root.check_place(&path)?;
                self.open_file = Some(path);
                self.send(&Encoder::empty(Kind::SUCCESSFUL), net);
                Ok(())
            }
        }
    }

    /// Starts a change to the files. It is answered when it is on the disk.
    pub fn change(
        &mut self,
        change: Change,
        settings: &Settings,
        net: &mut dyn Network,
    ) -> Result<()> {
        let Some(waker) = net.waker() else {
            settings.root.apply(change)?;
            self.send(&Encoder::empty(Kind::SUCCESSFUL), net);
            return Ok(());
        };

        let root = settings.root.clone();
        let worker = Worker::spawn_waking(Some(waker), move |_| root.apply(change));
        self.work = Work::Changing(worker.map_err(root::status)?);
        Ok(())
    }
}

fn change_of_names(kind: Kind, path: PathBuf, names: &[String]) -> Result<Change> {
    match (kind, names) {
        (Kind::RENAME, [name]) => Ok(Change::Rename(path, name.clone())),
        (Kind::ADDNAME, [_, ..]) => Ok(Change::AddNames(path, names.into())),
        (Kind::DELETENAME, [_, ..]) => Ok(Change::DeleteNames(path, names.into())),
        _ => Err(Status::SYNTAX),
    }
}

/// What is to become of the file that follows store, append or execute.
fn purpose(kind: Kind, path: &Path, operand: &Operand, settings: &Settings) -> Result<Purpose> {
    if kind == Kind::EXECUTE {
        let Some(program) = settings.programs.get(&operand.path.join("/")) else {
            // A file that exists may not be run. One that does not is reported as missing.
            settings.root.size(path)?;
            return Err(Status::ACCESS);
        };
        return Ok(Purpose::Execute { program: program.clone(), input: Vec::new() });
    }

    let draft = settings.root.draft(path)?;
    Ok(if kind == Kind::APPEND { Purpose::Append(draft) } else { Purpose::Store(draft) })
}

/// The names in a request. They must be in some form of ASCII or EBCDIC.
fn operand_of(request: &Transaction<'_>) -> Result<Operand> {
    let code = request.descriptor.data_type.code;
    let is_characters = code == DataType::ASCII.code || code == DataType::EBCDIC.code;
    if request.bits > 0 && !is_characters {
        return Err(Status::DATA_TYPE);
    }
    request.operand().ok_or(Status::DATA_TYPE)?.map_err(|_| Status::SYNTAX)
}
