//! Writes a made-up capture to standard output: `traffic KIND [SCALE]`.

#[path = "captures.rs"]
mod captures;

fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let scale = arguments.get(1).map_or(1.0, |scale| scale.parse().expect("the scale is a number"));
    let mut out = std::io::BufWriter::with_capacity(1 << 20, std::io::stdout().lock());
    captures::write(arguments.first().expect("give the kind of capture"), scale, &mut out);
}
