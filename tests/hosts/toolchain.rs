//! Builds the library once, and compiles and runs programs against it.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

pub const C_FLAGS: &str = "-std=c99 -O1 -Wall -Wextra -pedantic -Werror";
pub const CXX_FLAGS: &str = "-std=c++17 -Wall -Wextra -pedantic -Werror";
pub const FORTRAN_FLAGS: &str =
    "-std=f2008 -O1 -Wall -Wextra -pedantic -Werror -fcheck=bounds,pointer -ffpe-trap=invalid,zero,overflow";

/// A path in the checkout.
pub fn source(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// An empty folder, which stays behind for a look after a failure.
pub fn scratch(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("hosts").join(name);
    let _ = fs::remove_dir_all(&folder);
    fs::create_dir_all(&folder).unwrap();
    folder
}

/// A command that the environment of the test run does not steer.
pub fn command(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    // cargo points LD_LIBRARY_PATH at its own libmpcg.so, which would hide the one under test.
    command.env_remove("LD_LIBRARY_PATH").env_remove("MPCG_LOG").env_remove("OMP_NUM_THREADS");
    command
}

/// A command that fails instead of hanging.
pub fn limited(program: impl AsRef<OsStr>) -> Command {
    let mut command = command("timeout");
    command.args(["--kill-after=10", "240"]).arg(program);
    command
}

pub struct Output {
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    /// What follows `label: ` on its line.
    pub fn field(&self, label: &str) -> &str {
        let value = self.stdout.lines().find_map(|line| line.strip_prefix(label)?.strip_prefix(": "));
        value.unwrap_or_else(|| panic!("no {label} in:\n{}", self.stdout))
    }

    pub fn number(&self, label: &str) -> f64 {
        self.field(label).trim().parse().unwrap()
    }
}

/// Runs a command that must succeed.
#[track_caller]
pub fn run(command: &mut Command) -> Output {
    let output = command.output().unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
    let [stdout, stderr] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    assert!(output.status.success(), "{command:?} ended with {}\n{stdout}\n{stderr}", output.status);
    Output { stdout, stderr }
}

fn profile() -> String {
    std::env::var("MPCG_TEST_PROFILE").unwrap_or_else(|_| "release".into())
}

fn target_dir() -> &'static Path {
    Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap()
}

/// Makes CMake share the checkout's own cargo build.
pub fn cmake_cargo_options() -> [String; 3] {
    [
        format!("-DMPCG_CARGO={}", env!("CARGO")),
        format!("-DMPCG_CARGO_PROFILE={}", profile()),
        format!("-DMPCG_CARGO_TARGET_DIR={}", target_dir().display()),
    ]
}

/// The folder with cargo's `libmpcg.so` and `libmpcg.a`.
pub fn cargo_output() -> &'static Path {
    static BUILT: OnceLock<PathBuf> = OnceLock::new();
    BUILT.get_or_init(|| {
        let mut cargo = command(env!("CARGO"));
        run(cargo
            .args(["build", "--profile", &profile(), "--target-dir"])
            .arg(target_dir())
            .current_dir(source("")));
        target_dir().join(profile().replace("dev", "debug"))
    })
}

/// The compiler for the language of `file`, with warnings as errors. `mpi` is the suffix of the
/// wrapper's name, which selects the MPI.
pub fn compiler(file: &str, mpi: Option<&str>) -> Command {
    let (plain, wrapper, flags) = match file.rsplit('.').next() {
        Some("c") => ("cc", "mpicc", C_FLAGS),
        Some("cpp") => ("c++", "mpicxx", CXX_FLAGS),
        _ => ("gfortran", "mpif90", FORTRAN_FLAGS),
    };
    let mut compiler = command(mpi.map_or(plain.into(), |suffix| format!("{wrapper}{suffix}")));
    compiler.args(flags.split(' '));
    compiler
}

/// A program in a folder of its own.
pub struct Program(PathBuf);

impl Program {
    /// Compiles a file of the checkout against cargo's shared library.
    pub fn build(name: &str, file: &str, flags: &[&str]) -> Self {
        Self::build_with(name, file, flags, None)
    }

    pub fn build_with(name: &str, file: &str, flags: &[&str], mpi: Option<&str>) -> Self {
        let (folder, mut compiler) = (scratch(name), compiler(file, mpi));
        compiler.current_dir(&folder).args(flags).arg("-I").arg(source("include"));
        if file.ends_with(".f90") {
            compiler.arg(source("include/mpcg.f90")).args(mpi.map(|_| source("include/mpcg_mpi.f90")));
        }
        compiler.arg(source(file)).arg("-L").arg(cargo_output()).args(["-lmpcg", "-lm", "-o", "program"]);
        run(compiler.arg(format!("-Wl,-rpath,{}", cargo_output().display())));
        Self(folder.join("program"))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn command(&self) -> Command {
        let mut command = limited(&self.0);
        command.current_dir(self.0.parent().unwrap());
        command
    }

    /// Fails on any invalid access, any use of uninitialised memory and any leak.
    pub fn under_valgrind(&self) -> Command {
        let mut command = limited("valgrind");
        command.args(["--quiet", "--error-exitcode=9", "--leak-check=full"]).arg(&self.0);
        command.current_dir(self.0.parent().unwrap());
        command
    }
}

/// The names that `nm` lists for a file under `flags`.
pub fn symbols(file: &Path, flags: &[&str]) -> Vec<String> {
    let listing = run(command("nm").arg("--format=posix").args(flags).arg(file)).stdout;
    let mut names: Vec<String> =
        listing.lines().filter_map(|line| Some(line.split_once(' ')?.0.into())).collect();
    names.sort();
    names
}
