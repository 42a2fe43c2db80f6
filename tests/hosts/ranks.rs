//! Programs under a real `mpirun`, on this machine's shared memory and loopback.

use std::path::Path;
use std::sync::{Mutex, OnceLock, PoisonError};

use crate::toolchain::{Output, Program, limited, run};

/// An MPI, under the names that Debian gives its wrappers when several are installed.
pub struct Mpi {
    suffix: &'static str,
    launch_flags: &'static str,
}

pub const OPEN_MPI: Mpi = Mpi {
    suffix: ".openmpi",
    launch_flags: "--allow-run-as-root --oversubscribe --bind-to none --mca mpi_yield_when_idle 1 --mca pml ob1 \
                   --mca btl self,vader --mca btl_vader_single_copy_mechanism none --mca oob_tcp_if_include lo",
};

const MPICH: Mpi = Mpi {
    suffix: ".mpich",
    launch_flags: "-launcher fork -hosts 127.0.0.1 -iface lo -genv UCX_TLS self,posix",
};

impl Mpi {
    pub fn suffix(&self) -> &'static str {
        self.suffix
    }

    fn build(&self, name: &str, file: &str, flags: &[&str]) -> Program {
        Program::build_with(&format!("{name}{}", self.suffix), file, flags, Some(self.suffix))
    }

    #[track_caller]
    pub fn run(&self, ranks: usize, program: &Path, arguments: &[&str]) -> Output {
        // Ranks spin while they wait, so two jobs at once would starve each other.
        static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
        let _turn = ONE_AT_A_TIME.lock().unwrap_or_else(PoisonError::into_inner);
        let mut launcher = limited(format!("mpirun{}", self.suffix));
        launcher.args(self.launch_flags.split_whitespace()).args(["-n", &ranks.to_string()]);
        run(launcher.arg(program).args(arguments).current_dir(program.parent().unwrap()))
    }
}

fn every_case_on(ranks: usize) {
    static PROGRAM: OnceLock<Program> = OnceLock::new();
    let program = PROGRAM.get_or_init(|| OPEN_MPI.build("ranks-c", "tests/hosts/programs/ranks.c", &[]));
    OPEN_MPI.run(ranks, program.path(), &[]);
}

#[test]
fn one_rank() {
    every_case_on(1);
}

#[test]
fn two_ranks() {
    every_case_on(2);
}

#[test]
fn three_ranks() {
    every_case_on(3);
}

#[test]
fn eight_ranks() {
    every_case_on(8);
}

#[test]
fn cpp() {
    // Open MPI's own C++ bindings do not compile without warnings.
    let program = OPEN_MPI.build("ranks-cpp", "tests/hosts/programs/ranks.cpp", &["-DOMPI_SKIP_MPICXX"]);
    OPEN_MPI.run(3, program.path(), &[]);
}

#[test]
fn fortran() {
    for (name, flags) in [("ranks-fortran", &[][..]), ("ranks-fortran-8", &["-fdefault-integer-8"])] {
        OPEN_MPI.run(3, OPEN_MPI.build(name, "tests/hosts/programs/ranks.f90", flags).path(), &[]);
    }
}

#[test]
fn the_examples_run_under_mpich_with_the_same_library() {
    for (name, file) in [("heat-c", "examples/mpi/heat.c"), ("heat-fortran", "examples/mpi/heat.f90")] {
        assert_eq!(MPICH.run(2, MPICH.build(name, file, &[]).path(), &[]).number("ranks"), 2.0);
    }
}

#[test]
fn a_communicator_may_come_from_a_session() {
    for (name, file) in [("session-c", "session.c"), ("session-fortran", "session.f90")] {
        MPICH.run(2, MPICH.build(name, &format!("tests/hosts/programs/{file}"), &[]).path(), &[]);
    }
}
