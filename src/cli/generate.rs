//! `completions` and `man`. Both are generated from the definitions of the commands, as `--help` is.

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::{Args, CommandFactory};

use super::{Cli, Exit};
use crate::output::Out;

/// Print the completions for a shell
#[derive(Args)]
#[command(after_help = "Examples:
  rjescope completions bash > ~/.local/share/bash-completion/completions/rjescope
  rjescope completions fish > ~/.config/fish/completions/rjescope.fish")]
pub struct Completions {
    shell: clap_complete::Shell,
}

impl Completions {
    pub fn run(self) -> Result<Exit> {
        let mut out = Out::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "rjescope", &mut out.buffer);
        out.flush()?;
        Ok(Exit::Done)
    }
}

/// Print the man page, or write one for each command
#[derive(Args)]
#[command(after_help = "Examples:
  rjescope man | man -l -
  rjescope man -o ~/.local/share/man/man1")]
pub struct Man {
    /// The folder to write all the pages to
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
}

impl Man {
    pub fn run(self) -> Result<Exit> {
        match self.output {
            Some(folder) => write_man_pages(&folder)
                .with_context(|| format!("cannot write to {}", folder.display()))?,
            None => print_man_page()?,
        }
        Ok(Exit::Done)
    }
}

fn write_man_pages(folder: &Path) -> io::Result<()> {
    std::fs::create_dir_all(folder)?;
    clap_mangen::generate_to(Cli::command(), folder)
}

fn print_man_page() -> io::Result<()> {
    let mut out = Out::new();
    clap_mangen::Man::new(Cli::command()).render(&mut out.buffer)?;
    out.flush()
}
