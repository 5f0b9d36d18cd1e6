//! Keeps the source in layers, as `docs/architecture.md` describes them.
//!
//! Each file is cut into tokens, without its comments and literals. Every path that starts with
//! `crate`, `super` or `self`, in a `use` or anywhere else, is then made absolute. Its first name
//! tells which top-level module the file depends on.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

/// Each may import only those before it.
const LAYERS: [&str; 9] =
    ["base", "job", "analyzer", "transport", "output", "peer", "harness", "library", "cli"];

const MAX_ENTRIES: usize = 10;

/// Cuts source into words, `::` and single marks. Comments and literals are left out.
fn tokenize(source: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    let mut rest = source.trim_start();
    while !rest.is_empty() {
        if let Some(after) = skip_comment_or_literal(rest) {
            rest = after.trim_start();
            continue;
        }

        let length = match rest.find(|c: char| !c.is_alphanumeric() && c != '_') {
            Some(0) if rest.starts_with("::") => 2,
            Some(0) => rest.chars().next().unwrap().len_utf8(),
            Some(word_length) => word_length,
            None => rest.len(),
        };
        tokens.push(&rest[..length]);
        rest = rest[length..].trim_start();
    }
    tokens
}

/// If `text` starts with a comment or a literal, returns what follows that.
fn skip_comment_or_literal(text: &str) -> Option<&str> {
    match text.as_bytes() {
        [b'/', b'/', ..] => Some(after(text, "\n")),
        [b'/', b'*', ..] => Some(after(text, "*/")),
        [b'r', b'"' | b'#', ..] => skip_raw_string(&text[1..]),
        [b'b' | b'c', b'r', b'"' | b'#', ..] => skip_raw_string(&text[2..]),
        [b'"', ..] => skip_string(&text[1..]),
        [b'\'', b'\\', ..] => Some(after(&text[3..], "'")),
        // Without a second quote after one character, this is a lifetime.
        [b'\'', ..] => text[1..].strip_prefix(|_: char| true)?.strip_prefix('\''),
        _ => None,
    }
}

/// `text` starts after the `r`.
fn skip_raw_string(text: &str) -> Option<&str> {
    let quoted = text.trim_start_matches('#');
    let hashes = &text[..text.len() - quoted.len()];
    Some(after(quoted.strip_prefix('"')?, &format!("\"{hashes}")))
}

/// `text` starts after the opening quote.
fn skip_string(text: &str) -> Option<&str> {
    let mut characters = text.chars();
    loop {
        match characters.next()? {
            '"' => return Some(characters.as_str()),
            '\\' => _ = characters.next(),
            _ => {}
        }
    }
}

fn after<'a>(text: &'a str, end: &str) -> &'a str {
    text.split_once(end).map_or("", |(_, rest)| rest)
}

/// The top-level names that `source` refers to. `module` is the path of the file's own module.
fn imports<'a>(source: &'a str, module: &[&'a str]) -> BTreeSet<&'a str> {
    let tokens = tokenize(source);
    let mut imports = BTreeSet::new();
    // For each brace that is open, the name of the module that it began, if any.
    let mut braces = Vec::new();
    let mut rest = &tokens[..];
    loop {
        rest = match rest {
            [] => return imports,
            ["crate" | "super" | "self", "::", ..] => {
                let here = module.iter().chain(braces.iter().flatten()).copied().collect();
                read_path(rest, here, &mut imports)
            }
            ["mod", name, "{", tail @ ..] => {
                braces.push(Some(*name));
                tail
            }
            ["{", tail @ ..] => {
                braces.push(None);
                tail
            }
            ["}", tail @ ..] => {
                braces.pop().expect("the braces are balanced");
                tail
            }
            [_, tail @ ..] => tail,
        };
    }
}

/// Describes each import in `folder`, under the crate's `root`, that is not `allowed`.
fn forbidden_imports(root: &Path, folder: &str, allowed: &[&str]) -> Vec<String> {
    let files = rust_files(&root.join(folder));
    assert!(!files.is_empty(), "{folder} has no source");

    let mut forbidden = Vec::new();
    for file in files {
        let stem = file.strip_prefix(root).unwrap().with_extension("");
        let names = stem.iter().map(|name| name.to_str().unwrap());
        let module: Vec<_> = names.filter(|name| *name != "mod").collect();

        let source = fs::read_to_string(&file).unwrap();
        for import in imports(&source, &module) {
            if !allowed.contains(&import) {
                forbidden.push(format!("{} imports {import}", file.display()));
            }
        }
    }
    forbidden
}

/// Reads one path from `place` on, with any groups in it, and notes the top-level names that it
/// leads to. Returns the tokens after it.
fn read_path<'t, 'a>(
    mut tokens: &'t [&'a str],
    mut place: Vec<&'a str>,
    imports: &mut BTreeSet<&'a str>,
) -> &'t [&'a str] {
    loop {
        match tokens[0] {
            "{" => return read_group(&tokens[1..], &place, imports),
            "crate" => place.clear(),
            "super" => place.truncate(place.len() - 1),
            "self" => {}
            name => place.push(name),
        }

        if tokens[1] != "::" {
            // The root itself, under another name, would give access to every layer.
            imports.insert(place.first().copied().unwrap_or("crate"));
            return &tokens[1..];
        }
        tokens = &tokens[2..];
    }
}

/// Reads the paths of a group, through its closing brace.
fn read_group<'t, 'a>(
    mut tokens: &'t [&'a str],
    place: &[&'a str],
    imports: &mut BTreeSet<&'a str>,
) -> &'t [&'a str] {
    loop {
        tokens = match tokens {
            ["}", tail @ ..] => return tail,
            [",", tail @ ..] | ["as", _, tail @ ..] => tail,
            _ => read_path(tokens, place.to_vec(), imports),
        };
    }
}

fn rust_files(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            files.extend(rust_files(&path));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.push(path);
        }
    }
    files
}

#[test]
fn src_holds_the_layers_and_nothing_else() {
    let entries: BTreeSet<_> = fs::read_dir("src")
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .filter(|name| !name.starts_with('.'))
        .collect();
    assert!(entries.len() <= MAX_ENTRIES, "{entries:?}");

    let expected = LAYERS.into_iter().chain(["lib.rs"]).map(String::from).collect();
    assert_eq!(entries, expected);
}

#[test]
fn each_layer_imports_only_those_before_it() {
    let mut forbidden = Vec::new();
    for (index, layer) in LAYERS.iter().enumerate() {
        forbidden.extend(forbidden_imports(Path::new("src"), layer, &LAYERS[..=index]));
    }
    assert!(forbidden.is_empty(), "the layers are {LAYERS:?}, but {forbidden:#?}");
}

#[test]
fn the_codecs_know_no_protocol() {
    let root = Path::new("dissectors/src");
    let forbidden = forbidden_imports(root, "codec", &["codec"]);
    assert!(forbidden.is_empty(), "{forbidden:#?}");
}

#[test]
fn the_formats_of_data_import_none_of_the_protocols_that_use_them() {
    let shared = ["codec", "describe", "dialect", "event", "message", "secret", "stream"];
    let allowed = [&shared[..], &["transfer", "Side"]].concat();

    let forbidden = forbidden_imports(Path::new("dissectors/src"), "transfer", &allowed);
    assert!(forbidden.is_empty(), "{forbidden:#?}");
}

#[test]
fn every_way_to_write_an_import_is_seen() {
    for (source, expected) in [
        ("use crate::cli::Options;", "cli"),
        ("use crate::{base::{a, b as c}, cli::{self, d},\n peer as p,};", "base cli peer"),
        ("use super::Job;", "job"),
        ("use super::super::super::cli;", "cli"),
        ("use super::{Job, super::{super::peer::X}};", "job peer"),
        ("mod tests { use super::super::super::Job; }", "job"),
        ("mod tests { fn f() {} } use super::super::super::cli;", "cli"),
        ("fn f<'a>(x: &'a u8) { crate::output::show::<u8>('\"', '{', '\\''); }", "output"),
        ("macro_rules! m { () => { $crate::cli::f() } }", "cli"),
        ("use crate::*;", "*"),
        ("use crate::{self as root};", "crate"),
        ("pub(crate) fn f() {} pub(super) fn g() {}", ""),
        ("// crate::a\n/* crate::b */ \"\\\" crate::c\" r#\"\" crate::d\"#", ""),
    ] {
        let imports = Vec::from_iter(imports(source, &["job", "batch", "store"]));
        assert_eq!(imports.join(" "), expected, "{source}");
    }
}

#[test]
fn the_architecture_page_names_only_files_that_exist() {
    let page = std::fs::read_to_string("docs/architecture.md").unwrap();
    let quoted = page.split('`').skip(1).step_by(2);
    let paths: Vec<_> = quoted
        .filter(|text| ["src/", "dissectors/", "tests/"].iter().any(|top| text.starts_with(top)))
        .collect();

    assert!(paths.len() > 20);
    for path in paths {
        assert!(std::path::Path::new(path).exists(), "{path}");
    }
}
