//! The PETSc plug-in as CMake installs it, under programs that know nothing of mpcg.

use std::path::{Path, PathBuf};

use crate::install::prefix;
use crate::ranks::OPEN_MPI;
use crate::toolchain::{Output, command, compiler, run, scratch, source};

/// Where Debian's libpetsc3.18-dev-examples puts PETSc's tutorials, under its version.
const TUTORIALS: &str = "share/petsc/examples/src";

fn pkg_config(arguments: &[&str]) -> String {
    run(command("pkg-config").args(arguments).arg("PETSc")).stdout
}

fn build(name: &str, file: &Path, flags: &[&str]) -> PathBuf {
    let folder = scratch(name);
    let petsc = pkg_config(&["--cflags", "--libs"]).replace(" -I", " -isystem");
    let mut compiler = compiler("program.c", Some(OPEN_MPI.suffix()));
    run(compiler.current_dir(&folder).args(flags).arg(file).args(petsc.split_whitespace()).arg("-lm"));
    folder.join("a.out")
}

fn with_plugin(ranks: usize, program: &Path, options: &str) -> Output {
    // The installation is under the checkout's target folder, so it moves once more.
    let outside = tempfile::tempdir().unwrap();
    for file in ["libmpcg_petsc.so", "libmpcg.so.0"] {
        std::fs::copy(prefix().join("lib64").join(file), outside.path().join(file)).unwrap();
    }
    let plugin = outside.path().join("libmpcg_petsc.so");
    let arguments = ["-dll_append", plugin.to_str().unwrap()].into_iter().chain(options.split_whitespace());
    OPEN_MPI.run(ranks, program, &arguments.collect::<Vec<_>>())
}

fn tutorial(name: &str, file: &str) -> PathBuf {
    let version = pkg_config(&["--modversion"]);
    let series = Path::new("/usr/share/petsc").join(version.rsplit_once('.').unwrap().0);
    build(name, &series.join(TUTORIALS).join(file), &["-w"])
}

fn number_after(output: &Output, label: &str) -> f64 {
    let rest =
        output.stdout.split_once(label).unwrap_or_else(|| panic!("no {label} in:\n{}", output.stdout)).1;
    rest.split([' ', ',', '\n']).next().unwrap().parse().unwrap()
}

#[test]
fn matrix_types_options_null_spaces_and_changes() {
    let program = build("petsc", &source("tests/hosts/programs/petsc.c"), &[]);
    for ranks in [1, 2] {
        assert!(with_plugin(ranks, &program, "").stdout.contains("converged due to CONVERGED_RTOL"));
    }
}

#[test]
fn newtons_method_finds_a_manufactured_solution() {
    let program = tutorial("petsc-bratu", "snes/tutorials/ex5.c");
    for ranks in [1, 2] {
        let output = with_plugin(ranks, &program, "-mms 1 -par 1 -da_refine 3 -ksp_type mpcg");
        assert!(number_after(&output, " inf ") < 1e-9);
    }
}

#[test]
fn elasticity_with_coordinates_and_with_rigid_body_modes() {
    let program = tutorial("petsc-elasticity", "ksp/ksp/tutorials/ex56.c");
    for (ranks, hints) in [(1, ""), (2, ""), (2, "-use_mat_nearnullspace")] {
        let output = with_plugin(ranks, &program, &format!("-ne 9 -two_solves -ksp_type mpcg {hints}"));
        assert!(number_after(&output, "|b-Ax|/|b|=") <= 1e-8);
    }
}
