//! IMP and NCP messages, in words and as JSON.
//!
//! In an ARPANET capture these lie below the byte streams, as TCP's handshakes do on the Internet.
//! They belong to no connection, so they name the sending and the receiving host instead.

use rjescope_dissectors::describe::Count;

use super::Out;
use super::json::Object;
use crate::analyzer::streams::{Layer, Signal};

/// A signal in words.
pub struct SignalSummary {
    /// The layer: `imp` or `ncp`.
    pub label: &'static str,
    pub text: String,
    /// What it means. It may be empty.
    pub note: &'static str,
}

impl Signal<'_> {
    pub fn summary(&self) -> SignalSummary {
        let label = match self.layer {
            Layer::Command(_) | Layer::Data(_) => "ncp",
            Layer::Ready(_) | Layer::Imp => "imp",
        };
        let (content, note) = self.content_and_note();
        let [sender, receiver] = self.host_names();

        SignalSummary { label, text: format!("{sender} > {receiver}: {content}"), note }
    }

    fn content_and_note(&self) -> (String, &'static str) {
        match (&self.layer, self.leader) {
            (Layer::Command(command), _) => (command.to_string(), command.meaning()),
            (Layer::Data(text), Some(leader)) => {
                let bytes = Count(text.count.into(), "byte");
                (format!("data on link {}: {bytes} of {} bits", leader.link, text.byte_size), "")
            }
            (Layer::Ready(true), _) => ("ready line up".into(), ""),
            (Layer::Ready(false), _) => ("ready line down".into(), ""),
            (Layer::Imp, Some(leader)) if leader.kind.is_addressed() => (
                format!("{}, host {}, link {}", leader.kind.name(), leader.host, leader.link),
                leader.note().unwrap_or_default(),
            ),
            (Layer::Imp, Some(leader)) => (leader.kind.name().into(), ""),
            (Layer::Imp | Layer::Data(_), None) => (String::new(), ""),
        }
    }

    /// The sender and the receiver.
    fn host_names(&self) -> [String; 2] {
        self.hosts.map(|host| host.map_or("IMP".into(), |host| host.to_string()))
    }

    /// Writes a JSON line. With `stable`, the frame and the time are left out.
    pub fn json(&self, out: &mut Out, stable: bool) {
        let (kind, name) = match (&self.layer, self.leader) {
            (Layer::Command(command), _) => ("ncp.command", command.name()),
            (Layer::Data(_), _) => ("ncp.data", "data"),
            (_, Some(leader)) => ("imp.message", leader.kind.name()),
            (Layer::Ready(true), None) => ("imp.ready", "up"),
            (_, None) => ("imp.ready", "down"),
        };
        let [sender, receiver] = self.host_names();

        let mut object = Object::new(out);
        object.word("type", kind).optional("conn", None);
        if !stable {
            object.count("frame", self.stamp.frame).time("time", self.stamp.nanos);
        }
        object
            .optional("from", None)
            .word("sender", &sender)
            .word("receiver", &receiver)
            .word("name", name);

        if let Some(leader) = self.leader {
            leader.fields(&mut object);
        }
        match self.layer {
            Layer::Command(command) => command.fields(&mut object),
            Layer::Data(text) => {
                object.count("byte_size", text.byte_size.into()).count("count", text.count.into());
            }
            Layer::Ready(_) | Layer::Imp => {}
        }
        object.end();
    }
}
