//! Keeps the source in layers, as `docs/architecture.md` describes them.
//!
//! Each file is cut into tokens, without its comments and literals. Every path that starts with
//! `crate`, `super` or `self`, in a `use` or anywhere else, is then made absolute. Its first name
//! tells which top-level module the file depends on.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use regex_lite::Regex;

/// Each may import only those before it.
const LAYERS: [&str; 8] =
    ["base", "job", "analyzer", "transport", "output", "peer", "harness", "cli"];

const MAX_ENTRIES: usize = 10;

/// Matches the next token. The comments and literals come first, and are not captured.
const TOKEN: &str = r###"(?xs)
    //[^\n]* | /\*.*?\*/
    | [bc]?r\#\#".*?"\#\# | [bc]?r\#".*?"\# | [bc]?r"[^"]*"
    | "(?:\\.|[^"\\])*"
    | '(?:\\.[^']*|[^'\\])'
    | (\w+ | :: | \S)
"###;

struct Scanner(Regex);

impl Scanner {
    fn new() -> Self {
        Self(Regex::new(TOKEN).unwrap())
    }

    /// The top-level names that `source` refers to. `module` is the path of the file's own module.
    fn imports<'a>(&self, source: &'a str, module: &[&'a str]) -> BTreeSet<&'a str> {
        let tokens: Vec<_> =
            self.0.captures_iter(source).filter_map(|found| Some(found.get(1)?.as_str())).collect();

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
                ["mod", name, "{", after @ ..] => {
                    braces.push(Some(*name));
                    after
                }
                ["{", after @ ..] => {
                    braces.push(None);
                    after
                }
                ["}", after @ ..] => {
                    braces.pop().expect("the braces are balanced");
                    after
                }
                [_, after @ ..] => after,
            };
        }
    }

    /// Describes each import in `folder`, under the crate's `root`, that is not `allowed`.
    fn forbidden_imports(&self, root: &Path, folder: &str, allowed: &[&str]) -> Vec<String> {
        let files = rust_files(&root.join(folder));
        assert!(!files.is_empty(), "{folder} has no source");

        let mut forbidden = Vec::new();
        for file in files {
            let stem = file.strip_prefix(root).unwrap().with_extension("");
            let names = stem.iter().map(|name| name.to_str().unwrap());
            let module: Vec<_> = names.filter(|name| *name != "mod").collect();

            let source = fs::read_to_string(&file).unwrap();
            for import in self.imports(&source, &module) {
                if !allowed.contains(&import) {
                    forbidden.push(format!("{} imports {import}", file.display()));
                }
            }
        }
        forbidden
    }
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
            ["}", after @ ..] => return after,
            [",", after @ ..] | ["as", _, after @ ..] => after,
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

    let expected = LAYERS.into_iter().chain(["lib.rs", "main.rs"]).map(String::from).collect();
    assert_eq!(entries, expected);
}

#[test]
fn each_layer_imports_only_those_before_it() {
    let scanner = Scanner::new();
    let mut forbidden = Vec::new();
    for (index, layer) in LAYERS.iter().enumerate() {
        forbidden.extend(scanner.forbidden_imports(Path::new("src"), layer, &LAYERS[..=index]));
    }
    assert!(forbidden.is_empty(), "the layers are {LAYERS:?}, but {forbidden:#?}");
}

#[test]
fn the_codecs_know_no_protocol() {
    let root = Path::new("dissectors/src");
    let forbidden = Scanner::new().forbidden_imports(root, "codec", &["codec"]);
    assert!(forbidden.is_empty(), "{forbidden:#?}");
}

#[test]
fn every_way_to_write_an_import_is_seen() {
    let scanner = Scanner::new();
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
        let imports = Vec::from_iter(scanner.imports(source, &["job", "batch", "store"]));
        assert_eq!(imports.join(" "), expected, "{source}");
    }
}
