//! What the first lines of a connection suggest about its protocol.
//!
//! The client's lines are read first, then the server's. Nothing is decided here.

use super::answers::Answer;
use crate::ftp;
use crate::netrjs::console::{self, Notice};
use crate::reply::{Code, Codes, Meaning};
use crate::rje::{self, Dialects, Parsed, Syntax, Verb};

/// A line this long or longer is no SIGNON command.
const SIGNON_LIMIT: usize = 64;

/// The codes that show which of RJE's two lists a server uses.
const CLASSIC_CODES: Codes =
    Codes::new("000-099,160,161,203,204,231,232,240,300,330,400,401,430-445,460-467,505-512");
const RFC725_CODES: Codes = Codes::new("120,125,211-226,331,332,421,530,563,564");

#[derive(Default)]
pub(super) struct Clues {
    /// The client's lines.
    pub commands: usize,
    /// Those that are commands of RJE or FTP.
    pub known_commands: usize,
    /// Those that are commands of the NETRJS console.
    pub console_commands: usize,
    /// Those that FTP has and RJE lacks. Mail and news share some.
    pub ftp_hints: usize,
    pub has_signon: bool,
    pub has_user: bool,
    pub has_bye: bool,
    /// An RJE command that FTP lacks.
    pub has_rje_verb: bool,
    /// A correct command that nothing but RJE has.
    pub has_rje_proof: bool,
    /// RJE commands that the server did not know, and that therefore suggest nothing.
    pub denied_rje_commands: usize,
    /// The latest command is RJE's, and the server has yet to show whether it knows it.
    awaits_answer: bool,
    /// A command that no other protocol with coded replies has.
    pub has_ftp_verb: bool,
    /// One of those that POP lacks too.
    pub has_verb_beyond_pop: bool,
    pub has_ftp_transfer: bool,

    /// The server's lines.
    pub replies: usize,
    /// Those that start with a code.
    pub coded_replies: usize,
    /// Those that end a reply.
    pub last_lines: usize,
    /// Those that deny knowing the command.
    pub denials: usize,
    pub first_code: Option<Code>,
    /// The server's very first line has a code.
    pub starts_with_code: bool,
    /// A reply speaks of a job, in RJE's codes.
    pub has_job_reply: bool,
    pub greeting_names_rje: bool,
    /// A numbered message of the NETRJS console.
    pub has_notice: bool,
    /// The server's first line says READY.
    pub is_ready: bool,

    /// The RJE dialects that a command or a code belongs to.
    pub dialects: Option<Dialects>,
    /// A reply code has set `dialects`.
    pub server_decided: bool,
}

impl Clues {
    pub fn command(&mut self, line: &str, answer: Answer) {
        // What follows the proof may be a deck.
        if self.has_rje_proof || self.awaits_answer {
            return;
        }
        self.commands += 1;

        // `User-Agent:` is no USER.
        let after_word = line.trim_start().trim_start_matches(|c: char| c.is_ascii_alphabetic());
        if after_word.starts_with(|c| !" =,".contains(c)) {
            return;
        }

        if let Some(verb) = console::Command::parse(line).and_then(|command| command.verb()) {
            self.console_commands += 1;
            self.has_signon |= verb == console::Verb::Signon && line.trim().len() < SIGNON_LIMIT;
        }

        let ftp_verb = ftp::Command::parse(line).and_then(|command| command.known_verb());
        if let Some(verb) = ftp_verb.filter(|verb| !verb.is_shared()) {
            self.has_ftp_verb = true;
            self.has_ftp_transfer |= verb.moves_file();
            self.has_verb_beyond_pop |= !matches!(verb, ftp::Verb::Retr | ftp::Verb::Dele);
        }

        self.rje_command(line, ftp_verb, answer);
    }

    /// Tries `line` in both of RJE's command languages.
    fn rje_command(&mut self, line: &str, ftp_verb: Option<ftp::Verb>, answer: Answer) {
        let parse = |syntax| rje::parse(line, syntax).filter(|parsed| parsed.command.is_some());
        let standard = parse(Syntax::Standard);
        let rfc725 = parse(Syntax::Rfc725);
        let is_ftp = ftp_verb.is_some();

        let Some(verb) = standard.as_ref().or(rfc725.as_ref()).and_then(Parsed::verb) else {
            self.known_commands += usize::from(is_ftp);
            self.ftp_hints += usize::from(is_ftp);
            return;
        };
        self.known_commands += 1;
        self.has_user |= verb == Verb::User;

        let has_equals = standard.as_ref().is_some_and(|parsed| parsed.tail.starts_with('='));
        let is_in_rfc959 = ftp_verb.is_some_and(|verb| verb.belongs_to(ftp::Era::Rfc959));
        if answer != Answer::Known && (!is_in_rfc959 || has_equals) {
            self.denied_rje_commands += usize::from(answer == Answer::Denied);
            self.awaits_answer = answer == Answer::Awaited;
            return;
        }

        self.has_bye |= verb == Verb::Bye;
        let is_standard = standard.is_some_and(|parsed| parsed.error.is_none());
        let is_rfc725 = rfc725.is_some_and(|parsed| parsed.error.is_none());
        self.has_rje_verb |= !is_ftp || has_equals;
        self.has_rje_proof |= (is_standard || is_rfc725) && is_only_in_rje(verb);

        if is_standard && (!is_rfc725 || has_equals) {
            self.dialects.get_or_insert(Dialects::CLASSIC);
        } else if is_rfc725 && !is_standard && !is_ftp {
            self.dialects.get_or_insert(Dialects::RFC725);
        }
    }

    pub fn reply(&mut self, line: &str) {
        self.replies += 1;
        self.has_notice |=
            Notice::parse(line).is_some() && (self.replies <= 2 || self.console_commands > 0);
        self.is_ready |= self.replies == 1 && line.contains("READY");

        if let Some((code, text)) = Code::split(line)
            && (text.is_empty() || text.starts_with([' ', '-']))
        {
            self.coded_reply(code, text);
        }
    }

    fn coded_reply(&mut self, code: Code, text: &str) {
        let meaning = Dialects::CLASSIC.meaning(code);
        self.coded_replies += 1;
        self.last_lines += usize::from(!text.starts_with('-'));
        self.denials += usize::from(meaning.is_some_and(Meaning::is_malformed));
        self.first_code.get_or_insert(code);
        self.starts_with_code |= self.replies == 1;

        let says = |word: &str| {
            text.split(|c: char| !c.is_ascii_alphabetic())
                .any(|said| said.eq_ignore_ascii_case(word))
        };
        let all_were_coded = self.coded_replies == self.replies;
        self.greeting_names_rje |=
            meaning == Some(Meaning::Greeting) && all_were_coded && (says("RJE") || says("RJS"));
        self.has_job_reply |=
            rje::means_in_any_dialect(code, is_about_job) && (says("JOB") || says("JOBID"));

        // The server's word counts for more than the client's, and its first word most.
        if self.server_decided {
            return;
        }
        if CLASSIC_CODES.contains(code) {
            self.dialects = Some(Dialects::CLASSIC);
            self.server_decided = true;
        } else if RFC725_CODES.contains(code) {
            self.dialects = Some(Dialects::RFC725);
            self.server_decided = true;
        }
    }
}

fn is_only_in_rje(verb: Verb) -> bool {
    use Verb::*;
    matches!(
        verb,
        Inid | Inuser | Inpass | Inpath | Outuser | Outpass | Outpath | Sched | Indef | Outdef
    )
}

fn is_about_job(meaning: Meaning) -> bool {
    use Meaning::*;
    matches!(
        meaning,
        JobStatus
            | InputStarted
            | JobAccepted
            | JobCompleted
            | JobCancelled
            | JobAltered
            | JobUnknown
    )
}
