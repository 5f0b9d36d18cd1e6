//! The suite for servers of RFC 114, with a file for each section.
//!
//! A server may implement any subset of the requests and data types, and may refuse at any point,
//! with or without a reason. So a refusal of a sound request is a skip, and what the cases judge is
//! the effect: a file must hold what it was given. That a refused request changes nothing is only
//! implied where the server has begun to write.
//!
//! `user` makes the requests, `answer` judges refusals, and `data` compares what was stored with
//! what comes back.

mod aborts;
mod answer;
mod data;
mod descriptor;
mod files;
mod names;
mod refusals;
mod requests;
mod sessions;
mod types;
mod user;

use super::{Section, Suite};

pub static SUITE: Suite = Suite {
    try_logins: user::try_logins,
    sections: &[
        Section::new("section 3B", requests::CASES),
        Section::new("section 2C.1", names::REQUEST_CASES),
        Section::new("section 2B.1", names::PATHNAME_CASES),
        Section::new("section 2B.4", refusals::CASES),
        Section::new("section 2C.3", files::CASES),
        Section::new("section 3C", aborts::CASES),
        Section::new("section 4B", types::CASES),
        Section::new("section 1B", descriptor::CASES),
        Section::new("section 5C", sessions::CASES),
        Section::untested("section 1C", "The cases of section 1B cover the counts."),
        Section::untested(
            "section 2A",
            "Any subset is allowed. Section 2B.4 has a case on refusing.",
        ),
        Section::untested("section 2B.2", "The rule judges every response that a case gets."),
        Section::untested("section 2C", "The rule judges every transaction that a case gets."),
        Section::untested("section 3A", "Its rule is for the user."),
        Section::untested(
            "section 4C",
            "It lets a server convert data. The cases of 4B allow that.",
        ),
        Section::untested(
            "section 5A",
            "It describes NCP's connection, which the transport makes.",
        ),
        Section::untested("section 5B", "The cases of section 3C cover a close."),
        Section::untested("section IV", "It only suggests extensions."),
    ],
};
