//! The user's side of an FTP dialogue that moves one file. The greeting decides which FTP.

use std::collections::VecDeque;

use rjescope_dissectors::ftp::{self, Endpoint, Era, Parameters};
use rjescope_dissectors::message::Message;
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::reply::Code;
use rjescope_dissectors::rje::{Attributes, Dialect};
use rjescope_dissectors::stream::Dissect;
use rjescope_dissectors::{Event, Side};

use super::{Failure, Stage};
use crate::base::address::Address;
use crate::job::batch::Login;
use crate::transport::{ConnId, Listener, Network};

#[derive(Clone)]
pub struct FtpFile {
    pub server: Address,
    pub name: String,
    pub login: Login,
    pub attributes: Attributes,
    pub dialect: Dialect,
    /// The receiver's restart marker to go on from.
    pub restart: Option<String>,
}

/// What the mover has to do next.
pub enum FtpAction {
    /// Connect to this port of the FTP server.
    Connect(u32),
    Started,
    Marked(usize, String),
    Finished,
}

pub struct FtpUser {
    pub file: FtpFile,
    pub conn: ConnId,
    /// The file comes from the FTP server.
    fetches: bool,
    /// The file is a deck.
    pub is_deck: bool,
    size: usize,
    pub era: Era,
    pub parameters: Parameters,
    /// The FTP server has refused the table's parameters, and plain ones are used.
    plain: bool,
    script: VecDeque<(&'static str, String)>,
    /// The command that awaits its reply. It is empty before the greeting.
    sent: &'static str,
    started: bool,
    replies: Box<dyn Dissect>,
    pub listener: Option<Listener>,
    pub local: Option<Address>,
}

impl FtpUser {
    /// `size` is the bytes to store, or None to fetch.
    pub fn new(file: FtpFile, conn: ConnId, is_deck: bool, size: Option<usize>) -> Self {
        let (era, parameters, replies) =
            (Era::default(), Parameters::default(), Service::Ftp(None).dissector());
        let (fetches, size, script) = (size.is_none(), size.unwrap_or(0), VecDeque::new());
        Self {
            file,
            conn,
            fetches,
            is_deck,
            size,
            era,
            parameters,
            plain: false,
            script,
            sent: "",
            started: false,
            replies,
            listener: None,
            local: None,
        }
    }

    pub fn stage(&self) -> Stage {
        match self.sent {
            _ if self.started => Stage::Transfer,
            "" | "USER" | "PASS" | "ACCT" => Stage::LogOn,
            _ => Stage::File,
        }
    }

    /// The cues in `bytes`, up to the first refusal.
    pub fn data(
        &mut self,
        bytes: &[u8],
        net: &mut dyn Network,
    ) -> (Vec<FtpAction>, Option<Failure>) {
        let mut replies = Vec::new();
        let mut collect = |event: &Event<'_>| match &event.message {
            Message::FtpReply(answer) if !answer.reply.continued => {
                replies.push((answer.reply.code, answer.reply.text.to_owned()))
            }
            _ => {}
        };
        self.replies.data(Side::Server, bytes, Default::default(), &mut collect);
        self.replies.flush(&mut collect);
        let mut cues = Vec::new();
        for (code, text) in replies {
            match self.reply(code, &text, net) {
                Ok(cue) => cues.extend(cue),
                Err(failure) => return (cues, Some(failure)),
            }
        }
        (cues, None)
    }

    fn reply(
        &mut self,
        code: Code,
        text: &str,
        net: &mut dyn Network,
    ) -> Result<Option<FtpAction>, Failure> {
        let refusal = |stage| {
            Err(Failure {
                stage,
                reason: format!(
                    "FTP answered {code} {:.80}",
                    text.lines().next().unwrap_or_default()
                ),
            })
        };
        let (old, mut cue) = (self.era == Era::Rfc354, None);
        match (self.sent, code.0) {
            ("", 220 | 300) => self.begin(code),
            (_, 110 | 251) => {
                return Ok(ftp::marker_reply(text).and_then(|(ours, theirs)| {
                    Some(FtpAction::Marked(ours.parse().ok()?, theirs.into()))
                }));
            }
            ("RETR" | "APPE" | "STOR", 125 | 150 | 250) if old == (code.0 == 250) => {
                return Ok(
                    (!std::mem::replace(&mut self.started, true)).then_some(FtpAction::Started)
                );
            }
            (_, ..200 | 255 | 301) => return Ok(None),
            ("RETR" | "APPE" | "STOR", 200..=299) => return Ok(Some(FtpAction::Finished)),
            ("USER" | "PASS", 230 | 202) => {
                self.script.retain(|(verb, _)| !matches!(*verb, "PASS" | "ACCT"))
            }
            ("USER" | "PASS", 300..400)
                if self
                    .script
                    .front()
                    .is_some_and(|(verb, _)| matches!(*verb, "PASS" | "ACCT")) => {}
            ("TYPE" | "STRU" | "MODE", 400..) if !self.plain => {
                (self.plain, self.parameters) = (true, Parameters::plain(self.file.attributes));
                self.script.retain(|(verb, _)| !matches!(*verb, "STRU" | "MODE"));
                self.parameters
                    .commands()
                    .into_iter()
                    .rev()
                    .for_each(|command| self.script.push_front(command));
            }
            ("PASV" | "EPSV", 227 | 229) => {
                // The address in the reply is not used, so that the FTP server cannot send us elsewhere.
                let port = Endpoint::of_reply(code, text)
                    .and_then(|endpoint| u16::try_from(endpoint.socket).ok())
                    .map(u32::from);
                let Some(port @ 1024..) = port else { return refusal(Stage::File) };
                cue = Some(FtpAction::Connect(port));
            }
            ("BYTE" | "ALLO" | "STRU" | "MODE", _) | ("REST", 350) => {}
            (verb, 200..=299) if !verb.is_empty() => {}
            _ => return refusal(self.stage()),
        }
        let Some((verb, mut argument)) = self.script.pop_front() else {
            return refusal(self.stage());
        };
        if let ("SOCK", Some(local)) = (verb, self.local) {
            let listener = net
                .listen(local.with_port(Address::ANY_PORT), self.conn.tag)
                .map_err(|error| Failure::of(Stage::File, &error))?;
            (self.listener, argument) = (Some(listener), listener.address.port().to_string());
        }
        self.say(verb, &argument, net);
        Ok(cue)
    }

    /// Plans the dialogue, in the order of RFC 477.
    fn begin(&mut self, greeting: Code) {
        self.era = Era::of_reply(greeting).unwrap_or_default();
        let (file, old) = (&self.file, self.era == Era::Rfc354);
        self.parameters =
            Parameters::for_job(file.attributes, self.is_deck, file.dialect, self.era);
        let allocates = !self.fetches && file.dialect == Dialect::Rfc477;
        let Login { user, password, account } = file.login.clone();
        let first = [
            ("USER", user),
            ("PASS", password),
            ("ACCT", account),
            ("BYTE", old.then(|| "8".into())),
            ("ALLO", allocates.then(|| self.size.to_string())),
        ];
        let place = if old {
            "SOCK"
        } else if file.server.as_ip().is_some_and(|address| address.is_ipv4()) {
            "PASV"
        } else {
            "EPSV"
        };
        let transfer = if self.fetches {
            "RETR"
        } else if self.is_deck {
            "STOR"
        } else {
            "APPE"
        };
        let last = [
            (place, Some(String::new())),
            ("REST", file.restart.clone()),
            (transfer, Some(file.name.clone())),
        ];
        let given = |(verb, argument): (&'static str, Option<String>)| Some((verb, argument?));
        self.script = first
            .into_iter()
            .filter_map(given)
            .chain(self.parameters.commands())
            .chain(last.into_iter().filter_map(given))
            .collect();
    }

    fn say(&mut self, verb: &'static str, argument: &str, net: &mut dyn Network) {
        let mut line = Vec::new();
        ftp::Command { verb, argument }.encode(&mut line);
        net.send(self.conn, &line);
        self.sent = verb;
    }

    /// Ends the dialogue, and with it a transfer that is to be `aborted`.
    pub fn leave(&mut self, aborted: bool, net: &mut dyn Network) {
        self.listener.take().into_iter().for_each(|listener| net.unlisten(listener));
        if self.local.is_none() {
            return net.abort(self.conn);
        }
        if aborted && self.started {
            self.say("ABOR", "", net);
        }
        self.say(if self.era == Era::Rfc354 { "BYE" } else { "QUIT" }, "", net);
        net.close(self.conn);
    }
}
