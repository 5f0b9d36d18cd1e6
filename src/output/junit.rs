//! JUnit XML, for CI systems.
//!
//! A report is [`begin`], then [`suite`] any number of times, then [`end`]. Only one suite is in
//! memory at a time.

use std::time::Duration;

use rjescope_dissectors::codec::escape::is_unsafe;

use super::Out;

pub enum Outcome {
    Passed,
    /// With a short reason.
    Failed(String),
    Skipped(String),
}

pub struct Case {
    pub name: String,
    pub outcome: Outcome,
    pub time: Duration,
    /// The full text, shown with a failure or as the case's output.
    pub details: String,
}

/// Makes `text` safe inside an XML or HTML element or attribute.
pub fn markup(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '<' => safe.push_str("&lt;"),
            '>' => safe.push_str("&gt;"),
            '&' => safe.push_str("&amp;"),
            '"' => safe.push_str("&quot;"),
            '\n' => safe.push(c),
            _ if is_unsafe(c) => safe.extend(c.escape_default()),
            _ => safe.push(c),
        }
    }
    safe
}

pub fn begin(out: &mut Out, name: &str) {
    out.say(format_args!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites name=\"{}\">\n",
        markup(name)
    ));
}

pub fn suite(out: &mut Out, name: &str, cases: &[Case]) {
    let name = markup(name);
    let failures = cases.iter().filter(|case| matches!(case.outcome, Outcome::Failed(_))).count();
    let skipped = cases.iter().filter(|case| matches!(case.outcome, Outcome::Skipped(_))).count();
    let tests = cases.len();
    let time = cases.iter().map(|case| case.time).sum::<Duration>().as_secs_f64();

    out.say(format_args!(
        "  <testsuite name=\"{name}\" tests=\"{tests}\" failures=\"{failures}\" errors=\"0\" \
         skipped=\"{skipped}\" time=\"{time:.3}\">\n"
    ));
    for case in cases {
        write_case(out, &name, case);
    }
    out.push("  </testsuite>\n");
}

/// `suite_name` is already escaped.
fn write_case(out: &mut Out, suite_name: &str, case: &Case) {
    let name = markup(&case.name);
    let details = markup(&case.details);
    let time = case.time.as_secs_f64();

    out.say(format_args!(
        "    <testcase classname=\"{suite_name}\" name=\"{name}\" time=\"{time:.3}\">"
    ));
    match &case.outcome {
        Outcome::Failed(reason) => {
            out.say(format_args!("<failure message=\"{}\">{details}</failure>", markup(reason)));
        }
        Outcome::Skipped(reason) => {
            out.say(format_args!("<skipped message=\"{}\"/>", markup(reason)));
        }
        Outcome::Passed if details.is_empty() => {}
        Outcome::Passed => out.say(format_args!("<system-out>{details}</system-out>")),
    }
    out.push("</testcase>\n");
}

pub fn end(out: &mut Out) {
    out.push("</testsuites>\n");
}
