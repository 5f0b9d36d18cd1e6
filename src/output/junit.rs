//! JUnit XML, a suite at a time.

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
    /// The whole story, shown with a failure or as the case's output.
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
    out.say(format_args!("  <testsuite name=\"{name}\" tests=\"{}\" failures=\"{failures}\" errors=\"0\" skipped=\"{skipped}\">\n", cases.len()));
    for case in cases {
        out.say(format_args!(
            "    <testcase classname=\"{name}\" name=\"{}\">",
            markup(&case.name)
        ));
        let details = markup(&case.details);
        match &case.outcome {
            Outcome::Failed(reason) => {
                out.say(format_args!("<failure message=\"{}\">{details}</failure>", markup(reason)))
            }
            Outcome::Skipped(reason) => {
                out.say(format_args!("<skipped message=\"{}\"/>", markup(reason)))
            }
            Outcome::Passed if details.is_empty() => {}
            Outcome::Passed => out.say(format_args!("<system-out>{details}</system-out>")),
        }
        out.push("</testcase>\n");
    }
    out.push("  </testsuite>\n");
}

pub fn end(out: &mut Out) {
    out.push("</testsuites>\n");
}
