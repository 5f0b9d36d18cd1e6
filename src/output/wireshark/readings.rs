//! Reads a capture twice at once, since Wireshark asks two questions.
//!
//! In its first pass it wants each frame dissected before it hands over the next. But the analyzer
//! holds a reply back in case more lines follow, and segments in case missing ones do. So the hurried
//! reading is made to yield all it can after each frame. What it learns only later, such as what a
//! connection's first bytes were, is shown with the frame that reveals it.
//!
//! Later, Wireshark comes back to frames. The patient reading answers that, exactly as `dissect`
//! would. Nothing tells a plugin that a capture has ended, so the first such question is taken to
//! mean it. If frames still come, the capture is live, and the hurried reading answers from then on.

use std::io;
use std::rc::Rc;

use rjescope_dissectors::describe::View;
use rjescope_dissectors::stream::Stamp;

use super::collect::Collector;
use super::link;
use super::store::Store;
use crate::analyzer::capture::pcapng::Options;
use crate::analyzer::capture::{Packet, link_type};
use crate::analyzer::check::{Checking, Policy};
use crate::analyzer::reassembly::Reassembler;
use crate::analyzer::session::{Hints, Tracker};

/// What the user has asked for in the plugin's preferences.
pub struct Settings {
    pub hints: Hints,
    pub policy: Policy,
    pub view: View,
}

/// A frame as Wireshark knows it.
pub struct Frame {
    pub number: u64,
    pub nanos: i64,
    /// The source and the destination port, or zeros.
    pub ports: [u16; 2],
    /// Its length on the wire.
    pub length: usize,
    pub data: Rc<[u8]>,
}

/// What to show of a frame.
pub struct Answer {
    /// The frame's number in `lines`.
    pub frame: u64,
    pub lines: Vec<u8>,
}

struct Reading {
    reassembler: Reassembler,
    tracker: Tracker<Checking<Collector>>,
}

impl Reading {
    fn new(settings: &Settings) -> Self {
        let Settings { hints, policy, view } = settings;
        let checking = Checking::new(Collector::new(*view), Some(policy.clone()), *view);
        Self { reassembler: Reassembler::default(), tracker: Tracker::new(hints.clone(), checking) }
    }

    fn collector(&mut self) -> &mut Collector {
        &mut self.tracker.observer.inner
    }

    fn read(&mut self, packet: &Packet<'_>, data: &Rc<[u8]>) {
        self.collector().active.clear();
        self.collector().locator.add_frame(packet.stamp.frame, Rc::clone(data));
        self.reassembler.packet(packet, &mut self.tracker);
    }

    /// Reads a packet, and returns the lines of all that is known with it.
    fn read_hurriedly(&mut self, packet: &Packet<'_>, data: &Rc<[u8]>) -> Vec<u8> {
        self.collector().fresh = Some(Vec::new());
        self.read(packet, data);

        self.reassembler.hurry(&mut self.tracker);
        while let Some(slot) = self.collector().active.pop() {
            self.tracker.hurry(slot);
        }

        self.collector().commit();
        self.collector().fresh.take().unwrap_or_default()
    }

    fn finish(&mut self) -> Store {
        self.reassembler.finish(&mut self.tracker);
        self.tracker.finish();
        self.collector().commit();
        std::mem::take(&mut self.collector().store)
    }
}

enum Patient {
    Reading(Box<Reading>),
    Finished(Store),
    /// It was finished too early.
    Outdated,
}

/// Turns Wireshark's frame numbers into ours. They differ after a frame that `tshark -R` has
/// dropped, whose number it gives to the next frame again.
#[derive(Default)]
struct Numbering {
    latest: u64,
    /// From each of Wireshark's numbers on, ours are higher by so much.
    shifts: Vec<(u64, u64)>,
}

impl Numbering {
    fn ours(&self, theirs: u64) -> u64 {
        let applying = &self.shifts[..self.shifts.partition_point(|&(from, _)| from <= theirs)];
        theirs + applying.last().map_or(0, |&(_, shift)| shift)
    }

    /// Our number for the next frame.
    fn assign(&mut self, theirs: u64) -> u64 {
        if self.ours(theirs) <= self.latest {
            self.shifts.truncate(self.shifts.partition_point(|&(from, _)| from < theirs));
            self.shifts.push((theirs, self.latest + 1 - theirs));
        }
        self.latest = self.ours(theirs);
        self.latest
    }
}

pub struct Readings {
    hurried: Reading,
    patient: Patient,
    numbering: Numbering,
    /// The link type of the latest frame.
    link: u16,
}

impl Readings {
    pub fn new(settings: &Settings) -> Self {
        Self {
            hurried: Reading::new(settings),
            patient: Patient::Reading(Box::new(Reading::new(settings))),
            numbering: Numbering::default(),
            link: link_type::ETHERNET,
        }
    }

    /// Takes the next frame of the first pass.
    pub fn first_look(&mut self, frame: &Frame) -> Answer {
        let number = self.numbering.assign(frame.number);
        let mut packet = Packet {
            stamp: Stamp { frame: number, nanos: frame.nanos },
            link: self.link,
            data: &frame.data,
            length: frame.length.max(frame.data.len()),
            interface: 0,
            options: Options::NONE,
        };
        self.link = link::with_ports(&packet, frame.ports).unwrap_or(self.link);
        packet.link = self.link;

        match &mut self.patient {
            Patient::Reading(reading) => reading.read(&packet, &frame.data),
            Patient::Finished(_) | Patient::Outdated => self.patient = Patient::Outdated,
        }
        Answer { frame: number, lines: self.hurried.read_hurriedly(&packet, &frame.data) }
    }

    /// Answers for a frame that has been seen before.
    pub fn later_look(&mut self, number: u64) -> io::Result<Answer> {
        if let Patient::Reading(reading) = &mut self.patient {
            self.patient = Patient::Finished(reading.finish());
        }

        let store = match &self.patient {
            Patient::Finished(store) => store,
            Patient::Reading(_) | Patient::Outdated => &self.hurried.collector().store,
        };
        let frame = self.numbering.ours(number);
        Ok(Answer { frame, lines: store.get(frame)? })
    }
}
