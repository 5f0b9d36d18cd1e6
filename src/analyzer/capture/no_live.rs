//! Stands in for live capture in a build without libpcap.

use anyhow::{Result, bail};

use super::{Interface, Live, Pacing};

const ADVICE: &str = "this build has no live capture. Build with the feature `live`, or pipe: tcpdump -U -w - | rjescope dissect -";

pub fn interfaces() -> Result<Vec<Interface>> {
    bail!(ADVICE)
}

pub fn open(_: &Live, _: Pacing) -> Result<std::io::Empty> {
    bail!(ADVICE)
}
