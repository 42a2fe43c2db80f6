//! The hooks that bindings need: interruption, and the iterates.

use std::cell::Cell;

use mpcg::{Columns, ErrorKind, PreconditionerKind as Kind, SolveOptions, Solver};

use crate::support::*;

#[test]
fn a_handle_survives_an_interruption_at_any_point() {
    let a = poisson(&[40, 40]);
    let b = a.rhs();
    for kind in [Kind::Jacobi, Kind::Amg, Kind::Cholesky] {
        let attempt = |limit: usize| {
            let (mut solver, mut x) = (Solver::new(a.view(), &config(kind)).unwrap(), vec![0.0; a.n()]);
            let polls = Cell::new(0);
            let interrupt = || polls.replace(polls.get() + 1) == limit;
            let outcome = solver.solve_with(&b, &mut x, SolveOptions::default().interrupt(&interrupt));
            (solver, x, outcome, polls.get())
        };
        let (_, x, outcome, polls) = attempt(usize::MAX);
        let report = outcome.unwrap();
        assert!(polls > iterations(&report) + report.check_iterations);
        assert_eq!(x, attempt(polls).1);
        for limit in (0..polls).step_by(1 + polls / 20).chain([polls - 1]) {
            let (mut solver, mut x, outcome, _) = attempt(limit);
            assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Interrupted);
            assert!(x.iter().all(|&x| x == 0.0));
            let report = solver.solve(&b, &mut x).unwrap();
            a.assert_solved(&b, &x, &report);
        }
    }
}

#[test]
fn an_interruption_ends_all_columns() {
    let (a, polls) = (poisson(&[10, 10]), Cell::new(0));
    let interrupt = || polls.replace(polls.get() + 1) < usize::MAX;
    let (mut solver, b) = (Solver::new(a.view(), &config(Kind::Auto)).unwrap(), a.rhs().repeat(3));
    let options = SolveOptions::default().interrupt(&interrupt);
    let outcome = solver.solve_many(&b, &mut [0.0; 300], Columns::packed(100, 3), options);
    assert_eq!((outcome.unwrap_err().kind(), polls.get()), (ErrorKind::Interrupted, 1));
}

#[test]
fn an_iterate_is_what_a_solve_capped_there_returns() {
    let a = poisson(&[30, 30]);
    let (b, config, mut x, mut seen) = (a.rhs(), config(Kind::Jacobi), vec![0.0; a.n()], Vec::new());
    let mut record = |x: &[f64]| seen.push(x.to_vec());
    let report = solve_with(&a, &b, &mut x, &config, SolveOptions::default().iterates(&mut record));
    assert_eq!(x, a.solved(&b, &config).1);
    assert_eq!((seen.len(), seen.last()), (iterations(&report), Some(&x)));
    assert!(largest_difference(&seen[4], &a.solve(&b, &config.with_max_iterations(5)).1) < 1e-12);
}
