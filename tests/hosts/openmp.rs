//! The cores that mpcg takes in a host that uses OpenMP.

use std::process::Command;
use std::sync::OnceLock;

use crate::toolchain::{Program, limited, run};

fn program() -> &'static Program {
    static PROGRAM: OnceLock<Program> = OnceLock::new();
    PROGRAM.get_or_init(|| Program::build("openmp", "tests/hosts/programs/openmp.c", &["-fopenmp"]))
}

fn check(command: &mut Command) {
    assert_eq!(run(command.env("OMP_NUM_THREADS", "2").env_remove("OMP_THREAD_LIMIT")).stderr, "");
}

#[test]
fn a_pinned_main_thread_does_not_pin_the_workers() {
    check(program().command().arg("pinned").env("OMP_PROC_BIND", "true").env("OMP_PLACES", "threads"));
}

/// As when `mpirun` has bound the rank to one core.
#[test]
fn the_workers_keep_to_the_cores_that_the_process_was_given() {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let allowed = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:")).unwrap();
    let first = allowed.trim().split([',', '-']).next().unwrap();
    check(
        limited("taskset")
            .args(["-c", first])
            .arg(program().path())
            .arg("pinned")
            .env("OMP_PROC_BIND", "true"),
    );
}

#[test]
fn a_call_within_a_parallel_region_starts_no_threads() {
    check(program().command().arg("region"));
}
