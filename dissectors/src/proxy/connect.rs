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
        if headers.is_chunked {
            skip_chunks(&mut response)?;
        } else {
            response.take(headers.content_length)?;
        }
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
    is_chunked: bool,
    /// From the first byte of any credentials to the last.
    credentials: Option<Range<usize>>,
}

/// Reads up to the empty line. A value may be in any character set.
fn headers(cursor: &mut Cursor<'_>) -> Scanned<Headers> {
    let mut headers = Headers::default();
    loop {
        let start = cursor.at;
        let line = cursor.bytes_until(b'\n')?.trim_ascii_end();
        if line.is_empty() {
            return Ok(headers);
        }

        let Some(colon) = memchr::memchr(b':', line) else { continue };
        let name = line[..colon].to_ascii_lowercase();
        let value = &line[colon + 1..];

        if name == b"content-length" {
            let digits = String::from_utf8_lossy(value.trim_ascii());
            headers.content_length = digits.parse().map_err(|_| Absence::Never)?;
        } else if name == b"transfer-encoding" {
            headers.is_chunked = value.to_ascii_lowercase().ends_with(b"chunked");
        } else if name.ends_with(b"authorization") {
            let end = start + line.len();
            let first = headers.credentials.map_or(end - value.len(), |earlier| earlier.start);
            headers.credentials = Some(first..end);
        }
    }
}

/// Each chunk starts with its size in hex. Headers follow the last, which is empty (RFC 9112,
/// section 7.1).
fn skip_chunks(cursor: &mut Cursor<'_>) -> Scanned {
    loop {
        let digits = cursor.line()?.split(';').next().unwrap_or_default();
        let size = usize::from_str_radix(digits.trim(), 16).map_err(|_| Absence::Never)?;
        if size == 0 {
            return headers(cursor).map(drop);
        }

        cursor.take(size)?;
        require(cursor.line()?.is_empty())?;
    }
}
