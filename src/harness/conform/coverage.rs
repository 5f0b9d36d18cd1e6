//! The table of an RFC's sections, each with the rules and the cases that rest on it.
//!
//! A suite lists the sections. Rules and client cases only cite theirs in words, as in
//! `RFC 740, appendix A.1 and A.3`, so the citations are taken apart and matched with the titles.

use rjescope_dissectors::Protocol;
use rjescope_dissectors::rje::{Dialect, Dialects};

use super::{clients, servers};

struct Row {
    title: String,
    rules: Vec<String>,
    cases: Vec<String>,
    why_untested: &'static str,
}

impl Row {
    fn new(title: &str, why_untested: &'static str) -> Self {
        Self { title: title.into(), rules: Vec::new(), cases: Vec::new(), why_untested }
    }
}

/// The table for `protocol`, in Markdown.
pub fn table(protocol: Protocol) -> String {
    let mut text = String::from("| Section | Rules | Cases |\n|---|---|---|\n");

    for row in rows(protocol) {
        let cases = if row.cases.is_empty() { row.why_untested.into() } else { list(&row.cases) };
        text += &format!("| {} | {} | {cases} |\n", row.title, list(&row.rules));
    }
    text
}

/// Ids without their protocol.
fn list(ids: &[String]) -> String {
    let short = |id: &String| format!("`{}`", id.split_once('.').map_or(&**id, |(_, rest)| rest));
    ids.iter().map(short).collect::<Vec<_>>().join(", ")
}

fn rows(protocol: Protocol) -> Vec<Row> {
    let mut rows: Vec<Row> = Vec::new();
    for section in servers::suite(protocol).map_or(&[][..], |suite| suite.sections) {
        if !rows.iter().any(|row| row.title == section.title) {
            rows.push(Row::new(section.title, section.why_untested));
        }
    }

    let for_servers = servers::cases(protocol).into_iter().map(|case| case.heading);
    let for_clients = clients::cases(protocol).into_iter().map(|case| case.heading);
    for heading in for_servers.chain(for_clients) {
        for index in cited_rows(&mut rows, &heading.cite) {
            rows[index].cases.push(heading.id.clone());
        }
    }

    // A rule of RJE that this dialect lacks cites the other dialects.
    let dialects = Dialect::of(protocol).map_or(Dialects::NONE, Dialects::only);
    let own_rfc = format!("RFC {},", protocol.name().trim_start_matches("rfc"));
    for rule in protocol.entry().rules {
        let cite = rule.cite(dialects);
        if cite.starts_with(&own_rfc) && !cite.contains("; RFC") {
            for index in cited_rows(&mut rows, &cite) {
                rows[index].rules.push(rule.id().into());
            }
        }
    }

    // A section that is shared between dialects may have nothing in this one.
    rows.retain(|row| {
        !(row.cases.is_empty() && row.rules.is_empty() && row.why_untested.is_empty())
    });
    for row in rows.iter_mut().filter(|row| row.why_untested.is_empty()) {
        row.why_untested = "Its rules judge the traffic of every case.";
    }
    if matches!(protocol, Protocol::Rfc740 | Protocol::Rfc114) {
        rows.sort_by_key(|row| (row.title.starts_with("appendix"), row.title.clone()));
    }
    rows
}

/// The rows of the sections that `cite` names. If it names none of them, it gets a new row.
fn cited_rows(rows: &mut Vec<Row>, cite: &str) -> Vec<usize> {
    let place = cite.split_once(", ").map_or(cite, |(_, place)| place);
    if let Some(index) = rows.iter().position(|row| row.title == place) {
        return vec![index];
    }

    let mut found = Vec::new();
    for part in parts(place) {
        let within = |row: &&Row| is_within(&part, &row.title);
        let closest = rows.iter().filter(within).map(|row| row.title.len()).max();
        found.extend(rows.iter().position(|row| within(&row) && Some(row.title.len()) == closest));
    }
    found.dedup();

    if found.is_empty() {
        rows.push(Row::new(place, ""));
        found.push(rows.len() - 1);
    }
    found
}

/// The places in a citation: `sections A and C` has `section A` and `section C`.
fn parts(place: &str) -> Vec<String> {
    let place = place.replacen("sections ", "section ", 1);
    let Some(noun) = ["section", "appendix"].into_iter().find(|noun| place.starts_with(noun))
    else {
        return vec![place];
    };

    let with_noun =
        |part: &str| if part.contains(' ') { part.into() } else { format!("{noun} {part}") };
    place.split(" and ").map(with_noun).collect()
}

/// Whether `part` is the section `title` or a piece of it, as `appendix A.3` is of `appendix A`.
fn is_within(part: &str, title: &str) -> bool {
    part.strip_prefix(title).is_some_and(|rest| !rest.starts_with(char::is_alphanumeric))
}
