//! The twelve requests (sections 2C and 3).

use std::path::{Path, PathBuf};

use rjescope_dissectors::rfc114::{DataType, Encoder, Kind, Operand, Status, Transaction};

use super::receive::Purpose;
use super::session::{Identity, Session, Work};
use super::{Result, Settings, root};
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
            // These move a file, and terminate when that is done.
            Kind::RETRIEVE => {
                let (file, label) = root.read(&path)?;
                return self.send_file(file, label, net);
            }
            Kind::LOOKUP => return self.send_text(root.look_up(&path)?, net),
            Kind::STORE | Kind::APPEND | Kind::EXECUTE => {
                let purpose = self.purpose(kind, &path, operand, settings)?;
                self.begin_receiving(purpose, net);
                return Ok(());
            }

            Kind::DELETE => root.delete(&path)?,
            Kind::RENAME => root.rename(&path, &operand.names)?,
            Kind::ADDNAME => root.add_names(&path, &operand.names)?,
            Kind::DELETENAME => root.delete_names(&path, &operand.names)?,
            // Only open is left. The file need not exist, for it may be opened to store it.
            _ => {
                root.check_place(&path)?;
                self.open_file = Some(path);
            }
        }
        self.send(&Encoder::empty(Kind::SUCCESSFUL), net);
        Ok(())
    }

    /// What is to become of the file that follows store, append or execute.
    fn purpose(
        &self,
        kind: Kind,
        path: &Path,
        operand: &Operand,
        settings: &Settings,
    ) -> Result<Purpose> {
        if kind == Kind::EXECUTE {
            let Some(program) = settings.programs.get(&operand.path.join("/")) else {
                // A file that exists may not be run. One that does not is reported as missing.
                settings.root.size(path)?;
                return Err(Status::ACCESS);
            };
            return Ok(Purpose::Execute { program: program.clone(), input: Vec::new() });
        }

        let draft = settings.root.draft(path, self.conn.id)?;
        Ok(if kind == Kind::APPEND { Purpose::Append(draft) } else { Purpose::Store(draft) })
    }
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
