//! HTTP's CONNECT (RFC 9110, section 9.3.6). The proxy may first ask for a password, with 407.

use std::ops::Range;

use super::{Absence, Cursor, Part, Scanned, Scanner, Target, require};
use crate::Side;

const HTTP: &str = "HTTP";
const AUTHENTICATION_REQUIRED: &str = "407";

pub(super) fn tunnel(scanner: &mut Scanner<'_>) -> Scanned {
    loop {
        let target = request(scanner)?;

        let mut response = scanner.cursor(Side::Server);
        response.expect(b"HTTP/1.")?;
        let (_, status) = response.line()?.split_once(' ').ok_or(Absence::Never)?;
        let headers = headers(&mut response)?;

        if status.starts_with('2') {
            scanner.add(response.part(HTTP, status))?;
            scanner.preamble.target = Some(target);
            return Ok(());
        }
        require(status.starts_with(AUTHENTICATION_REQUIRED))?;
        response.take(headers.content_length)?;
        scanner.add(response.part(HTTP, status))?;
    }
}

fn request(scanner: &mut Scanner<'_>) -> Scanned<Target> {
    let mut request = scanner.cursor(Side::Client);
    request.expect(b"CONNECT ")?;
    let (authority, _) = request.line()?.split_once(" HTTP/1.").ok_or(Absence::Never)?;
    let (host, port) = authority.rsplit_once(':').ok_or(Absence::Never)?;
    let port = port.parse().map_err(|_| Absence::Never)?;
    let target = Target::new(host.trim_matches(['[', ']']), port);

    let secret = headers(&mut request)?.credentials;
    let destination = Some(target.clone());
    scanner.add(Part { destination, secret, ..request.part(HTTP, "CONNECT") })?;
    Ok(target)
}

#[derive(Default)]
struct Headers {
    content_length: usize,
    /// From the first byte of any credentials to the last.
    credentials: Option<Range<usize>>,
}

/// Reads up to the empty line.
fn headers(cursor: &mut Cursor<'_>) -> Scanned<Headers> {
    let mut headers = Headers::default();
    loop {
        let start = cursor.at;
        let line = cursor.line()?;
        if line.is_empty() {
            return Ok(headers);
        }

        let Some((name, value)) = line.split_once(':') else { continue };
        if name.eq_ignore_ascii_case("content-length") {
            headers.content_length = value.trim().parse().map_err(|_| Absence::Never)?;
        } else if name.to_ascii_lowercase().ends_with("authorization") {
            let end = start + line.len();
            let first = headers.credentials.map_or(end - value.len(), |earlier| earlier.start);
            headers.credentials = Some(first..end);
        }
    }
}
