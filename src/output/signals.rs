//! IMP and NCP messages, in words and as JSON.
//!
//! In an ARPANET capture these lie below the byte streams, as TCP's handshakes do on the Internet.
//! They belong to no connection, so they name the sending and the receiving host instead.

use rjescope_dissectors::describe::{Count, Fields};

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

    /// The values of the JSON keys `type` and `name`.
    pub fn type_and_name(&self) -> (&'static str, &'static str) {
        match (&self.layer, self.leader) {
            (Layer::Command(command), _) => ("ncp.command", command.name()),
            (Layer::Data(_), _) => ("ncp.data", "data"),
            (_, Some(leader)) => ("imp.message", leader.kind.name()),
            (Layer::Ready(true), None) => ("imp.ready", "up"),
            (_, None) => ("imp.ready", "down"),
        }
    }

    /// Gives `out` the fields that every signal has, and those of its leader.
    pub fn common_fields(&self, out: &mut impl Fields) {
        let [sender, receiver] = self.host_names();
        let (_, name) = self.type_and_name();

        out.text("sender", Some(&sender));
        out.text("receiver", Some(&receiver));
        out.text("name", Some(name));
        if let Some(leader) = self.leader {
            leader.fields(out);
        }
    }

    /// Gives `out` the fields of what follows the leader.
    pub fn layer_fields(&self, out: &mut impl Fields) {
        match self.layer {
            Layer::Command(command) => command.fields(out),
            Layer::Data(text) => text.fields(out),
            Layer::Ready(_) | Layer::Imp => {}
        }
    }

    /// Writes a JSON line. With `stable`, the frame and the time are left out.
    pub fn json(&self, out: &mut Out, stable: bool) {
        let (kind, _) = self.type_and_name();

        let mut object = Object::new(out);
        object.word("type", kind).optional("conn", None);
        if !stable {
            object.count("frame", self.stamp.frame).time("time", self.stamp.nanos);
        }
        object.optional("from", None);

        self.common_fields(&mut object);
        self.layer_fields(&mut object);
        object.end();
    }
}
