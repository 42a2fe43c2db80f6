//! `mpcg.h` against the Rust source, and `mpcg.f90` against `mpcg.h`.

use std::fmt::Write;
use std::fs;

use crate::toolchain::{command, compiler, limited, run, scratch, source};

fn header() -> String {
    fs::read_to_string(source("include/mpcg.h")).unwrap()
}

/// The header without its comments.
fn declarations() -> String {
    header().split("/*").map(|piece| piece.split_once("*/").map_or(piece, |(_, code)| code)).collect()
}

fn last_word(text: &str) -> &str {
    text.rsplit(|letter: char| !letter.is_alphanumeric() && letter != '_').next().unwrap()
}

/// The header's functions, sorted.
pub fn functions() -> Vec<String> {
    let declarations = declarations();
    let names = declarations.split('(').map(last_word).filter(|name| name.starts_with("mpcg_"));
    let mut names: Vec<String> = names.map(String::from).collect();
    names.sort();
    assert!(names.iter().any(|name| name == "mpcg_solve"));
    names
}

fn field_name(declaration: &str) -> &str {
    match declaration.split_once("(*") {
        Some((_, function)) => function.split(')').next().unwrap(),
        None => last_word(declaration.split('[').next().unwrap()),
    }
}

#[test]
fn is_what_cbindgen_generates() {
    let config = cbindgen::Config::from_file(source("cbindgen.toml")).unwrap();
    let bindings =
        cbindgen::Builder::new().with_config(config).with_src(source("src/ffi/mod.rs")).generate().unwrap();
    let mut fresh = Vec::new();
    bindings.write(&mut fresh);
    if std::env::var_os("MPCG_UPDATE_HEADER").is_some() {
        fs::write(source("include/mpcg.h"), &fresh).unwrap();
    }
    assert!(header().as_bytes() == fresh, "include/mpcg.h is stale; run this test with MPCG_UPDATE_HEADER=1");
}

/// Prints every constant, struct size, field offset and field size from both languages.
#[test]
fn fortran_has_the_constants_and_layouts_of_c() {
    let declarations = declarations();
    let (mut c, mut variables, mut fortran) = (String::new(), String::new(), String::new());
    let mut compare = |label: &str, in_c: &str, in_fortran: &str| {
        writeln!(c, "printf(\"{label} %ld\\n\", (long)({in_c}));").unwrap();
        writeln!(fortran, "print '(a, 1x, i0)', '{label}', {in_fortran}").unwrap();
    };
    for (name, _) in declarations.lines().filter_map(|line| line.strip_prefix("#define ")?.split_once(' ')) {
        compare(name, name, name);
    }
    for definition in declarations.split("typedef struct ").skip(1) {
        let Some((name, body)) = definition.split_once(" {").filter(|(name, _)| !name.contains(';')) else {
            continue;
        };
        writeln!(variables, "type({name}), target :: a_{name}").unwrap();
        compare(name, &format!("sizeof({name})"), &format!("c_sizeof(a_{name})"));
        for field in body.split_once("\n}").unwrap().0.split_terminator(';').map(field_name) {
            let (label, member) = (format!("{name}.{field}"), format!("a_{name}%{field}"));
            compare(&label, &format!("offsetof({name}, {field})"), &format!("loc({member}) - loc(a_{name})"));
            compare(&label, &format!("sizeof((({name} *)0)->{field})"), &format!("sizeof({member})"));
        }
    }

    let folder = scratch("layouts");
    let c = format!("#include <stdio.h>\n#include <mpcg.h>\nint main(void) {{\n{c}return 0;\n}}\n");
    fs::write(folder.join("layouts.c"), c).unwrap();
    run(compiler("layouts.c", None).arg("-I").arg(source("include")).arg("layouts.c").current_dir(&folder));
    let expected = run(&mut limited(folder.join("a.out"))).stdout;
    assert!(expected.contains("mpcg_report.relative_residual 8") && expected.contains("MPCG_STAGNATED 2"));

    // With its private types made public, and without procedures, so that it needs no library.
    let module = fs::read_to_string(source("include/mpcg.f90")).unwrap();
    let types = module.split_once("  !> A copy of a matrix with its set-up").unwrap().0;
    let types = types.lines().filter(|line| *line != "  private" && !line.starts_with("  public ::"));
    let types = types.collect::<Vec<_>>().join("\n");
    let program = format!("{types}\nend module\nuse mpcg\nimplicit none\n{variables}{fortran}end\n");
    fs::write(folder.join("layouts.f90"), program).unwrap();
    let flags = ["-ffree-line-length-none", "-fdefault-integer-8", "layouts.f90"];
    run(command("gfortran").args(flags).current_dir(&folder));
    let found = run(&mut limited(folder.join("a.out"))).stdout;
    assert_eq!(found.lines().count(), expected.lines().count());
    found.lines().zip(expected.lines()).for_each(|(fortran, c)| assert_eq!(fortran, c));
}
