//! Imports between the library's modules run one way.

use std::fs;
use std::path::{Path, PathBuf};

/// From the top. A module may import only from later layers.
const LAYERS: [&[&str]; 14] = [
    &["ffi", "interop"],
    &["study"],
    &["solver"],
    &["policy", "krylov"],
    &["precond"],
    &["matrix"],
    &["kernel"],
    &["operator"],
    &["report"],
    &["config"],
    &["parallel"],
    &["text"],
    &["host"],
    &["error"],
];

fn layer(module: &str) -> Option<usize> {
    LAYERS.iter().position(|layer| layer.contains(&module))
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|letter: char| !letter.is_alphanumeric() && letter != '_').filter(|word| !word.is_empty())
}

/// The files at or under `path`, without those of unit tests.
fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        _ if path.file_stem().unwrap() == "tests" => Vec::new(),
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => Vec::from_iter(path.extension().is_some_and(|end| end == "rs").then(|| path.into())),
    }
}

/// The first name of each path from the crate's root, in a file that lies `depth` modules below it.
fn names_from_root(source: &str, depth: usize) -> Vec<String> {
    let code = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let code: String = code.lines().flat_map(|line| [line.split("//").next().unwrap(), " "]).collect();
    let code = code.replace(&"super::".repeat(depth), "crate::");
    let mut names = Vec::new();
    for path in code.split("crate::").skip(1) {
        let Some(group) = path.strip_prefix('{') else {
            names.extend(words(path).next());
            continue;
        };
        let mut nesting = 0;
        let items = group.split(';').next().unwrap().split(|letter| {
            nesting += i32::from(letter == '{') - i32::from(letter == '}');
            letter == ',' && nesting == 0
        });
        names.extend(items.filter_map(|item| words(item).next()));
    }
    names.into_iter().map(String::from).collect()
}

#[test]
fn the_reader_of_imports_sees_every_form() {
    let source = "use crate::{A, b::{C, D},\n E};\n// crate::F\nuse super::G;\nfn h() { super::super::i::J; crate::K }";
    assert_eq!(names_from_root(source, 2), ["A", "b", "E", "i", "K"]);
}

#[test]
fn imports_run_one_way() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let library = fs::read_to_string(root.join("lib.rs")).unwrap();
    let exports: Vec<_> =
        library.split("\npub use ").skip(1).map(|rest| rest.split(';').next().unwrap()).collect();
    let mut faults = Vec::new();
    for file in sources(&root) {
        let path = file.strip_prefix(&root).unwrap().with_extension("");
        let own = path.iter().next().unwrap().to_str().unwrap();
        if ["lib", "bin"].contains(&own) {
            continue;
        }
        let own_layer = layer(own).unwrap_or_else(|| panic!("`{own}` is in no layer"));
        let depth = path.iter().filter(|&part| part != "mod").count();
        for name in names_from_root(&fs::read_to_string(&file).unwrap(), depth) {
            let export = exports.iter().find(|export| words(export).skip(1).any(|word| word == name));
            let module = export.and_then(|export| words(export).next()).unwrap_or(&name);
            if module != own && layer(module).is_some_and(|layer| layer <= own_layer) {
                faults.push(format!("{}.rs imports `{name}` from `{module}`", path.display()));
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}
