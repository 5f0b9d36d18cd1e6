//! Writes a made-up capture to standard output: `traffic KIND [SCALE]`. `captures.rs` has the kinds.

#[path = "captures.rs"]
mod captures;

const BUFFER_SIZE: usize = 1 << 20;

fn main() {
    let mut arguments = std::env::args().skip(1);
    let kind = arguments.next().expect("give the kind of capture");
    let scale = arguments.next().map_or(1.0, |scale| scale.parse().expect("the scale is a number"));

    let mut out = std::io::BufWriter::with_capacity(BUFFER_SIZE, std::io::stdout().lock());
    captures::write(&kind, scale, &mut out);
}
