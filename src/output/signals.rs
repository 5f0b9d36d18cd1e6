//! What IMPs and NCPs say below the streams, in words and as JSON.

use rjescope_dissectors::describe::{Count, Fields, Value};

use super::Out;
use super::json::Object;
use crate::analyzer::streams::{Layer, Signal};

impl Signal<'_> {
    fn ends(&self) -> [String; 2] {
        self.hosts.map(|host| host.map_or("IMP".into(), |host| host.to_string()))
    }

    /// Its layer, what it says, and what that means.
    pub fn words(&self) -> (&'static str, String, &'static str) {
        let (label, said, note) = match (&self.layer, self.leader) {
            (Layer::Command(command), _) => ("ncp", command.to_string(), command.meaning()),
            (Layer::Data(text), Some(leader)) => (
                "ncp",
                format!(
                    "data on link {}: {} of {} bits",
                    leader.link,
                    Count(text.count.into(), "byte"),
                    text.byte_size
                ),
                "",
            ),
            (Layer::Ready(is_up), _) => {
                ("imp", format!("ready line {}", if *is_up { "up" } else { "down" }), "")
            }
            (_, Some(leader)) if leader.kind.is_addressed() => (
                "imp",
                format!("{}, host {}, link {}", leader.kind.name(), leader.host, leader.link),
                leader.note().unwrap_or_default(),
            ),
            (_, leader) => ("imp", leader.map_or("", |leader| leader.kind.name()).into(), ""),
        };
        let [from, to] = self.ends();
        (label, format!("{from} > {to}: {said}"), note)
    }

    pub fn json(&self, out: &mut Out, stable: bool) {
        let (kind, name) = match (&self.layer, self.leader) {
            (Layer::Command(command), _) => ("ncp.command", command.name()),
            (Layer::Data(_), _) => ("ncp.data", "data"),
            (_, Some(leader)) => ("imp.message", leader.kind.name()),
            (layer, None) => {
                ("imp.ready", if matches!(layer, Layer::Ready(true)) { "up" } else { "down" })
            }
        };
        let (mut object, [from, to]) = (Object::new(out), self.ends());
        object.word("type", kind).optional("conn", None);
        if !stable {
            object.count("frame", self.stamp.frame).time("time", self.stamp.nanos);
        }
        object
            .optional("from", None)
            .word("sender", &from)
            .word("receiver", &to)
            .word("name", name);
        self.leader.into_iter().for_each(|leader| leader.fields(&mut object));
        match self.layer {
            Layer::Command(command) => command.fields(&mut object),
            Layer::Data(text) => {
                object.field("byte_size", Value::Count(text.byte_size.into()), None);
                object.field("count", Value::Count(text.count.into()), None);
            }
            _ => {}
        }
        object.end();
    }
}
