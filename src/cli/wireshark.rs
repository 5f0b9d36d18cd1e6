//! `wireshark`, which prints or installs the plugin. The plugin runs the same command with a hidden
//! flag, to have its frames dissected.

use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result};
use clap::{Args, Parser};
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::describe::View;

use super::Exit;
use super::check::Strictness;
use super::options::Decoding;
use crate::base::log::warn;
use crate::output::Out;
use crate::output::wireshark::{self, Settings};

/// Wireshark's folder for a user's Lua plugins, below the home folder.
const PLUGIN_FOLDER: &str = ".local/lib/wireshark/plugins";
const PLUGIN_NAME: &str = "rjescope.lua";
const PLUGIN_MODE: u32 = 0o644;

/// Print or install the plugin that shows these protocols in Wireshark and tshark
#[derive(Args)]
#[command(
    after_help = "The plugin runs this program, so install it again after moving or upgrading rjescope.

Examples:
  rjescope wireshark --install
  tshark -r job.pcap -Y 'rje.reply.code == \"464\"'
  rjescope wireshark > rjescope.lua && tshark -X lua_script:rjescope.lua -r job.pcap"
)]
pub struct Wireshark {
    /// Put the plugin in ~/.local/lib/wireshark/plugins, and do not print it
    #[arg(long)]
    install: bool,
    /// Dissect for the plugin, on standard input and output
    #[arg(long, hide = true, conflicts_with = "install")]
    answer: bool,
}

/// What the plugin's preference `rjescope.options` may hold.
#[derive(Parser)]
#[command(no_binary_name = true, disable_help_flag = true)]
struct PluginOptions {
    #[command(flatten)]
    decoding: Decoding,
    #[command(flatten)]
    strictness: Strictness,
    #[arg(long)]
    show_secrets: bool,
}

impl Wireshark {
    pub fn run(self) -> Result<Exit> {
        if self.answer {
            wireshark::answer(settings)?;
            return Ok(Exit::Done);
        }

        let program = std::env::current_exe().context("cannot find this program's own path")?;
        let plugin = wireshark::plugin(&program)?;

        let mut out = Out::new();
        if self.install {
            let home = std::env::home_dir().context("cannot find the home folder. Set HOME")?;
            let folder = home.join(PLUGIN_FOLDER);
            let name = escaped(&folder.join(PLUGIN_NAME).to_string_lossy());

            install(&plugin, &folder).with_context(|| format!("cannot write {name}"))?;
            out.say(format_args!("installed {name}. Wireshark loads it at its next start\n"));
            if rustix::process::geteuid().is_root() {
                warn("newer versions of Wireshark, such as 4.4, load no Lua plugin of root's");
            }
        } else {
            out.push(&plugin);
        }
        out.flush()?;
        Ok(Exit::Done)
    }
}

/// Replaces any earlier plugin in one step, so that Wireshark never reads half of one.
fn install(plugin: &str, folder: &Path) -> io::Result<()> {
    fs::create_dir_all(folder)?;

    let permissions = Permissions::from_mode(PLUGIN_MODE);
    let mut file = tempfile::Builder::new().permissions(permissions).tempfile_in(folder)?;
    file.write_all(plugin.as_bytes())?;
    file.persist(folder.join(PLUGIN_NAME))?;
    Ok(())
}

fn settings(options: &str) -> Result<Settings, String> {
    let options = PluginOptions::try_parse_from(options.split_whitespace()).map_err(|error| {
        let text = error.to_string();
        text.lines().next().unwrap_or_default().trim_start_matches("error: ").to_owned()
    })?;

    Ok(Settings {
        hints: options.decoding.hints(),
        policy: options.strictness.policy(None),
        view: View { show_secrets: options.show_secrets, stable: false },
    })
}
