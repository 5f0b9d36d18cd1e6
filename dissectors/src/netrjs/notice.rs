//! What the server's console messages mean.
//!
//! RFC 740 gives no texts for them. CCN's server began each with an id such as `RJS534I`. The
//! numbers here come from the sessions printed in RFC 307 and 325, and from MIT's client.
//!
//! One table gives each number its [`Topic`]. Code that acts on a message asks for the topic, or
//! uses the functions at the end, which also understand a server that sends no numbers.

use std::fmt;

use nom::Parser;
use nom::branch::alt;
use nom::bytes::complete::{tag, take_while_m_n};
use nom::character::complete::satisfy;
use nom::combinator::consumed;

/// What a message tells the terminal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    Greeting,
    SignedOn,
    SignOnRefused,
    /// The server acknowledges SIGNOFF.
    SignOff,
    JobAccepted,
    JobDiscarded,
    OutputReady,
    /// The operator's alert, or that there is none. It answers ALERT, and may also come unasked.
    Alert,
    /// Anything else that a server may send or leave out, as it likes.
    Information,
    /// Any other answer, and any number that is not in the table.
    Other,
}

impl Topic {
    /// The topic of a line. None if the server words it in a way of its own.
    pub fn of(line: &str) -> Option<Self> {
        let number = Notice::parse(line)?.number.current();
        number.is_known().then(|| number.topic())
    }
}

/// The number in a message's id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Number(pub u16);

/// Makes a constant of each row: its name, its number, its topic, and what CCN meant by it.
macro_rules! numbers {
    ($($constant:ident $number:literal $topic:ident $meaning:expr;)*) => {
        impl Number {
            $(pub const $constant: Self = Self($number);)*

            pub fn topic(self) -> Topic {
                match self.current().0 {
                    $($number => Topic::$topic,)*
                    _ => Topic::Other,
                }
            }

            /// Whether it is in the table.
            pub fn is_known(self) -> bool {
                [$($number),*].contains(&self.0)
            }

            /// What CCN meant by it.
            pub fn meaning(self) -> Option<&'static str> {
                match self.0 {
                    $($number => $meaning,)*
                    _ => None,
                }
            }
        }
    };
}

numbers! {
    UNKNOWN_TERMINAL 307 SignOnRefused Some("sign-on refused");
    SIGNON_REFUSED   308 SignOnRefused Some("sign-on refused");
    OUTPUT_READY     481 OutputReady   Some("output ready");
    JOB_DISCARDED    501 JobDiscarded  Some("input failed: try again");
    JOB_ACCEPTED     534 JobAccepted   Some("job accepted");
    BAD_COMMAND      580 Other         Some("command not understood");
    ALERT            652 Alert         Some("the operator's alert");
    NO_ALERT         660 Alert         Some("no alert");
    SIGNED_ON        750 SignedOn      Some("signed on");
    SIGNOFF_ASKED    751 SignOff       Some("signing off");
    STATUS_CHANGED   783 Information   Some("terminal's state changed");
    JOB_COUNT        802 Other         Some("count of jobs");
    NO_JOBS          804 Other         Some("no jobs");
    JOB_LIST         810 Other         Some("list of jobs");
    JOB_STATUS       812 Other         Some("status of a job");
    READY            876 Greeting      Some("greeting");
    SIGNED_OFF       898 SignOff       Some("signed off");

    // The texts of CCN's other messages are in no RFC, so these numbers are rjescope's own.
    // MIT's client gives up at 106, 110 and 111.
    NOTHING_TO_DO    102 Other         None;
    DONE             103 Other         None;
    MESSAGE          104 Information   None;
    CHANNEL_REFUSED  107 Other         None;
    CLOSING          108 Other         None;
    OUTPUT_ENDED     109 Information   None;
}

impl Number {
    /// From here on the messages are the network's own, and their ids have `NRJ` for `RJS`.
    const FIRST_OF_NETWORK: u16 = 850;

    /// The number that our server gives today to what its first release numbered so.
    pub fn current(self) -> Self {
        match self.0 {
            101 => Self::BAD_COMMAND,
            105 => Self::JOB_DISCARDED,
            106 => Self::OUTPUT_ENDED,
            _ => self,
        }
    }

    /// Whether a server may send it or leave it out, as it likes.
    pub fn is_informative(self) -> bool {
        matches!(self.topic(), Topic::Alert | Topic::Information)
    }

    /// Whether it comes in the server's own time, and answers no command.
    pub fn is_news(self) -> bool {
        self.is_informative() || matches!(self.topic(), Topic::OutputReady | Topic::JobAccepted)
    }
}

/// Writes the whole id.
impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let prefix = if self.0 >= Self::FIRST_OF_NETWORK { "NRJ" } else { "RJS" };
        write!(f, "{prefix}{:03}I", self.0)
    }
}

/// A line from the server that starts with a message id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Notice<'a> {
    /// Such as `RJS534I`.
    pub id: &'a str,
    pub number: Number,
    pub text: &'a str,
}

impl<'a> Notice<'a> {
    pub fn parse(line: &'a str) -> Option<Self> {
        let prefix = alt((tag("RJS"), tag("NRJ")));
        let digits = take_while_m_n::<_, _, ()>(3, 3, |c: char| c.is_ascii_digit());
        let suffix = satisfy(|c| c.is_ascii_alphanumeric());
        let mut id = consumed((prefix, digits.map_res(str::parse), suffix));
        let (text, (id, (_, number, _))) = id.parse(line).ok()?;

        if !text.is_empty() && !text.starts_with(' ') {
            return None;
        }
        Some(Self { id, number: Number(number), text: text.trim_start_matches(' ') })
    }

    /// Whether a message about output is about the punch.
    pub fn is_about_punch(&self) -> bool {
        self.text.starts_with("PUNCH ")
    }

    /// The name after the word JOB.
    pub fn job(&self) -> Option<&'a str> {
        let mut words = self.text.split([' ', ',']);
        words.find(|word| *word == "JOB")?;
        words.next().filter(|name| !name.is_empty())
    }
}

/// The line `old` with the id of `new`, if our first release gave that message the other number.
pub fn renumbered(old: &str, new: &str) -> Option<String> {
    let notice = Notice::parse(old)?;
    let current = notice.number.current();

    let is_renumbered = current != notice.number && Notice::parse(new)?.number == current;
    is_renumbered.then(|| old.replacen(notice.id, &current.to_string(), 1))
}

/// Whether a line has the word by which section C knows the server's greeting.
pub fn is_greeting(line: &str) -> bool {
    line.contains("READY")
}

/// The server's answer to SIGNON.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SignOnAnswer {
    Accepted,
    Refused,
    /// The server has answered in words of its own. Only the channels can show what it meant.
    Unclear,
}

/// What a line that follows SIGNON says of it. None if the answer is still to come.
pub fn sign_on_answer(line: &str) -> Option<SignOnAnswer> {
    match Topic::of(line) {
        Some(Topic::SignedOn) => Some(SignOnAnswer::Accepted),
        Some(Topic::SignOnRefused) => Some(SignOnAnswer::Refused),
        Some(_) => None,
        // A server without CCN's numbers may still have RFC 599's words.
        None if line.contains("INVALID SIGNON") => Some(SignOnAnswer::Refused),
        None if line.trim().is_empty() => None,
        None => Some(SignOnAnswer::Unclear),
    }
}

/// What follows the name in our server's message about a job that did not come to its own end.
const STOPPED: &str = " DID NOT COMPLETE: ";

/// The text of that message, whose number is [`Number::MESSAGE`].
pub fn stop_message(job: &str, reason: &str) -> String {
    format!("JOB {job}{STOPPED}{}", reason.to_uppercase())
}

/// The job that a line names, if it is a [`stop_message`].
pub fn stopped_job(line: &str) -> Option<&str> {
    let notice = Notice::parse(line).filter(|notice| notice.number == Number::MESSAGE)?;
    let (job, _reason) = notice.text.strip_prefix("JOB ")?.split_once(STOPPED)?;
    Some(job)
}

/// Whether a line seems to say that the server has discarded a job, as section D words it.
pub fn discards_input(line: &str) -> bool {
    match Topic::of(line) {
        Some(topic) => topic == Topic::JobDiscarded,
        None => line.to_ascii_uppercase().contains("DISCARDED"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sign_on_is_answered_by_number_or_by_word() {
        assert_eq!(sign_on_answer("RJS750I SIGNED ON"), Some(SignOnAnswer::Accepted));
        assert_eq!(sign_on_answer("RJS307I WHO?"), Some(SignOnAnswer::Refused));
        assert_eq!(sign_on_answer("RJS652I INVALID DECKS ARE DROPPED"), None);
        assert_eq!(sign_on_answer("INVALID SIGNON"), Some(SignOnAnswer::Refused));
        assert_eq!(sign_on_answer("HELLO"), Some(SignOnAnswer::Unclear));
    }

    #[test]
    fn only_an_old_number_is_renumbered_and_only_to_its_successor() {
        assert_eq!(renumbered("RJS106I A ENDED", "RJS109I B").unwrap(), "RJS109I A ENDED");
        assert_eq!(renumbered("RJS106I A", "RJS106I A"), None);
        assert_eq!(renumbered("RJS106I A", "RJS580I A"), None);
        assert_eq!(renumbered("RJS109I A", "RJS106I A"), None);
    }

    #[test]
    fn a_discard_is_known_by_number_or_by_word() {
        assert!(discards_input(&format!("{} JOB A IS GONE", Number::JOB_DISCARDED)));
        assert!(discards_input("job a was discarded"));
        assert!(!discards_input("RJS652I OLD OUTPUT IS DISCARDED TONIGHT"));
    }
}
