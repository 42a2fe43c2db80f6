//! The CMake build, and hosts outside the source tree that use what it installs.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use crate::header::functions;
use crate::ranks::OPEN_MPI;
use crate::toolchain::{
    C_FLAGS, CXX_FLAGS, FORTRAN_FLAGS, cargo_output, cmake_cargo_options, command, compiler, limited, run,
    scratch, source, symbols,
};

/// Each simulation's folder under `examples`, and its file.
const SIMULATIONS: [(&str, &str); 3] =
    [("c", "poisson.c"), ("cpp", "elasticity.cpp"), ("fortran", "heat.f90")];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Linking {
    Shared,
    Static,
}

/// Configures and builds `project` in `folder/build`.
fn cmake(project: &Path, folder: &Path, options: &[String], targets: &[&str]) -> PathBuf {
    let build = folder.join("build");
    let mut configure = command("cmake");
    configure.env("CFLAGS", C_FLAGS).env("CXXFLAGS", CXX_FLAGS).env("FFLAGS", FORTRAN_FLAGS);
    run(configure.arg("-S").arg(project).arg("-B").arg(&build).args(options));
    run(command("cmake").arg("--build").arg(&build).arg("--target").args(targets));
    build
}

/// An installation that has been moved, and whose build folder is gone.
pub fn prefix() -> &'static Path {
    static PREFIX: OnceLock<PathBuf> = OnceLock::new();
    PREFIX.get_or_init(|| {
        cargo_output();
        let folder = scratch("install");
        let mpi = format!("-DMPI_C_COMPILER=mpicc{}", OPEN_MPI.suffix());
        let own = ["-DCMAKE_INSTALL_LIBDIR=lib64".into(), "-DMPCG_PETSC=ON".into(), mpi];
        let options = [cmake_cargo_options(), own].concat();
        let build = cmake(&source(""), &folder, &options, &["all"]);
        run(command("cmake").arg("--install").arg(&build).arg("--prefix").arg(folder.join("first")));
        fs::remove_dir_all(build).unwrap();
        fs::rename(folder.join("first"), folder.join("prefix")).unwrap();
        folder.join("prefix")
    })
}

fn copy_of_example(example: &str, purpose: &str) -> PathBuf {
    let folder = scratch(&format!("{example}-{purpose}"));
    for file in fs::read_dir(source("examples").join(example)).unwrap().map(Result::unwrap) {
        if file.path().is_file() {
            fs::copy(file.path(), folder.join(file.file_name())).unwrap();
        }
    }
    folder
}

fn check_linking(program: &Path, linking: Linking) {
    let needed = run(command("readelf").arg("--dynamic").arg(program)).stdout;
    assert_eq!(needed.contains("[libmpcg.so.0]"), linking == Linking::Shared, "{needed}");
    assert!(!needed.contains("[libmpcg.so]"), "{needed}");
}

fn by_cmake(linking: Linking) {
    let options = [
        format!("-Dmpcg_DIR={}/lib64/cmake/mpcg", prefix().display()),
        format!("-DMPCG_USE_STATIC={}", linking == Linking::Static),
    ];
    for (example, file) in SIMULATIONS {
        let (folder, name) =
            (copy_of_example(example, &format!("cmake-{linking:?}")), file.split('.').next().unwrap());
        let program = cmake(&folder, &folder, &options, &[name]).join(name);
        check_linking(&program, linking);
        run(&mut limited(program));
    }
}

fn pkg_config(arguments: &[&str]) -> Vec<String> {
    let mut command = command("pkg-config");
    let output =
        run(command.env("PKG_CONFIG_PATH", prefix().join("lib64/pkgconfig")).args(arguments).arg("mpcg"));
    output.stdout.split_whitespace().map(String::from).collect()
}

fn by_pkg_config(linking: Linking) {
    for (example, file) in SIMULATIONS {
        let (folder, mut compiler) =
            (copy_of_example(example, &format!("pc-{linking:?}")), compiler(file, None));
        if example == "fortran" {
            compiler.args(pkg_config(&["--variable=fortran_source"]));
        }
        compiler.current_dir(&folder).arg(file).args(pkg_config(&["--cflags"]));
        match linking {
            Linking::Shared => run(compiler.args(pkg_config(&["--libs"])).arg("-lm")),
            Linking::Static => {
                let libraries = pkg_config(&["--static", "--libs"]);
                run(compiler.args(libraries.iter().map(|flag| flag.replace("-lmpcg", "-l:libmpcg.a"))))
            }
        };
        check_linking(&folder.join("a.out"), linking);
        run(limited(folder.join("a.out")).env("LD_LIBRARY_PATH", prefix().join("lib64")));
    }
}

#[test]
fn find_package_shared() {
    by_cmake(Linking::Shared);
}

#[test]
fn find_package_static() {
    by_cmake(Linking::Static);
}

#[test]
fn pkg_config_shared() {
    by_pkg_config(Linking::Shared);
}

#[test]
fn pkg_config_static() {
    by_pkg_config(Linking::Static);
}

#[test]
fn find_package_with_mpi() {
    let folder = copy_of_example("mpi", "cmake");
    let options = [
        format!("-Dmpcg_DIR={}/lib64/cmake/mpcg", prefix().display()),
        format!("-DMPI_EXECUTABLE_SUFFIX={}", OPEN_MPI.suffix()),
        // CMake's own probes of MPI do not pass as strict Fortran.
        "-DCMAKE_Fortran_FLAGS=-ffpe-trap=invalid,zero,overflow".into(),
    ];
    let build = cmake(&folder, &folder, &options, &["all"]);
    for program in ["heat_c", "heat_fortran"] {
        assert_eq!(OPEN_MPI.run(3, &build.join(program), &[]).number("ranks"), 3.0);
    }
}

#[test]
fn add_subdirectory() {
    cargo_output();
    let options = [&cmake_cargo_options()[..], &[format!("-DMPCG_SOURCE={}", source("").display())]].concat();
    let build =
        cmake(&source("tests/hosts/programs/subdirectory"), &scratch("subdirectory"), &options, &["all"]);
    run(&mut limited(build.join("poisson")));
    run(&mut limited(build.join("heat")));
}

#[test]
fn the_program_and_the_package_have_the_crates_version() {
    let version = env!("CARGO_PKG_VERSION");
    assert_eq!(pkg_config(&["--modversion"]), [version]);
    assert!(run(limited(prefix().join("bin/mpcg")).arg("--version")).stdout.contains(version));
}

#[test]
fn both_libraries_export_only_the_headers_functions() {
    assert_eq!(symbols(&prefix().join("lib64/libmpcg.so"), &["--dynamic", "--defined-only"]), functions());
    assert_eq!(symbols(&prefix().join("lib64/libmpcg.a"), &["--extern-only", "--defined-only"]), functions());
}

#[test]
fn the_static_library_of_each_linker_links_beside_another_rust_library() {
    cargo_output();
    let (folder, programs) = (scratch("neighbour"), source("tests/hosts/programs"));
    // Link-time optimisation puts the neighbour's standard library where the linker cannot skip it.
    let flags = ["--edition=2024", "--crate-type=staticlib", "-Clto"];
    run(command("rustc").args(flags).arg(programs.join("neighbour.rs")).current_dir(&folder));
    for linker in ["ld.bfd", "ld.gold", "ld.lld"] {
        let options = [&cmake_cargo_options()[..], &[format!("-DCMAKE_LINKER=/usr/bin/{linker}")]].concat();
        let library = cmake(&source(""), &scratch(linker), &options, &["all"]).join("libmpcg.a");
        assert_eq!(symbols(&library, &["--extern-only", "--defined-only"]), functions(), "{linker}");
        let mut compiler = compiler("neighbour.c", None);
        compiler.current_dir(&folder).arg("-I").arg(source("include")).arg(programs.join("neighbour.c"));
        run(compiler.arg(library).args(["libneighbour.a", "-lm", "-lpthread", "-ldl"]));
        assert!(run(&mut limited(folder.join("a.out"))).stderr.contains("the neighbour's own panic"));
    }
}
