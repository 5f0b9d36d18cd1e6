//! Generates the plugin: `plugin.lua`, with its protocols, its fields and `child.sh` filled in.
//!
//! A digest of that text is the plugin's version. The child greets with its own, so a plugin never
//! works with a program that has other fields or other lines.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Result, ensure};
use rjescope_dissectors::codec::escape::{escaped, push_hex};
use rjescope_dissectors::describe::keys::{self, EventType, Key, Kind};
use sha2::{Digest, Sha256};

use super::names::{FINDING, Root, prefix};

const TEMPLATE: &str = include_str!("plugin.lua");
const CHILD: &str = include_str!("child.sh");
const VERSION_BYTES: usize = 8;

/// A key that many types have: its name, its type in `plugin.lua`, and its title.
type CommonKey = (&'static str, &'static str, &'static str);

const WHEN: &[CommonKey] = &[("frame", "frame", "Frame"), ("time", "time", "Time")];
const WHERE: &[CommonKey] = &[
    ("conn", "count", "Connection"),
    ("session", "count", "Session"),
    ("offset", "count", "Offset"),
    ("from", "text", "From"),
];
const RAW: &[CommonKey] = &[("raw", "text", "Bytes")];
const SIGNAL: &[CommonKey] =
    &[("sender", "text", "Sender"), ("receiver", "text", "Receiver"), ("name", "text", "Name")];

/// The text of the plugin, which will run `program`.
pub fn plugin(program: &Path) -> Result<String> {
    let path = program.as_os_str().as_bytes();
    ensure!(
        !path.contains(&b'\n'),
        "the plugin cannot run a program whose path has a line break: {}",
        escaped(&program.to_string_lossy())
    );

    let text = without_program().replace("@VERSION@", &version());
    Ok(text.replace("@PROGRAM@", &inert(path)))
}

pub fn version() -> String {
    let mut digits = String::new();
    push_hex(&mut digits, &Sha256::digest(without_program())[..VERSION_BYTES]);
    digits.replace(' ', "")
}

fn without_program() -> String {
    let mut declarations = Vec::new();
    for root in Root::ALL {
        declarations.push(format!("protocol({:?}, {:?})", root.name(), root.title()));
    }

    for event_type in keys::IN_STREAMS {
        declare(event_type, &[WHEN, WHERE, RAW], &mut declarations);
    }
    for event_type in keys::SIGNALS {
        declare(event_type, &[WHEN, SIGNAL], &mut declarations);
    }
    declare(&FINDING, &[WHEN, WHERE], &mut declarations);

    TEMPLATE.replace("-- @DECLARATIONS@", &declarations.join("\n")).replace("@CHILD@", CHILD)
}

/// Adds a Lua statement for a type, and one for each of its keys.
fn declare(event_type: &EventType, common: &[&[CommonKey]], declarations: &mut Vec<String>) {
    let root = Root::of_type(event_type.name).name();
    let name = format!("{}{}", prefix(event_type.name), event_type.name);
    declarations.push(format!("\nfield({root:?}, {name:?}, \"group\", {:?})", event_type.title));

    let own = event_type.keys().map(|Key(key, kind, title)| (key, lua_type(kind), title));
    for (key, kind, title) in own.chain(common.concat()) {
        declarations.push(format!("field({root:?}, \"{name}.{key}\", {kind:?}, {title:?})"));
    }
}

fn lua_type(kind: Kind) -> &'static str {
    match kind {
        Kind::Text => "text",
        Kind::Count => "count",
        Kind::Flag => "flag",
        Kind::Group => "group",
    }
}

/// The inside of a Lua string, in which no byte of `path` can have a meaning of its own.
fn inert(path: &[u8]) -> String {
    let spell = |&byte: &u8| {
        if byte.is_ascii_alphanumeric() || b"/._-".contains(&byte) {
            char::from(byte).to_string()
        } else {
            format!("\\{byte:03}")
        }
    };
    path.iter().map(spell).collect()
}
