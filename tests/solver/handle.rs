//! The handle: many solves, and new values.

use mpcg::{ErrorKind, PreconditionerKind as Kind, Report, Reuse, SolveOptions, Solver, Status};

use crate::support::*;

fn solved(solver: &mut Solver, a: &Csr) -> Report {
    let mut x = vec![0.0; a.n()];
    let report = solver.solve(&a.rhs(), &mut x).unwrap();
    a.assert_solved(&a.rhs(), &x, &report);
    assert!(largest_difference(&x, &solution(a.n())) < 1e-5);
    report
}

#[test]
fn updates_may_change_coefficients_sign_and_fixed_rows() {
    let first = poisson(&[50, 40]);
    let fixing =
        |a: &Csr, every: usize| a.map(|i, j, value| if i % every == 0 { f64::from(i == j) } else { value });
    let second = diffusion(&[50, 40], true, |cell, _| 1.0 + 0.1 * cell[0] as f64);
    let steps =
        [second.clone(), fixing(&second, 17), fixing(&first, 23).map(|_, _, value| -value), first.clone()];
    for (kind, policy) in
        PRECONDITIONERS.into_iter().chain([Kind::None]).flat_map(|kind| [(kind, "adaptive"), (kind, "fixed")])
    {
        for reuse in [Reuse::Nothing, Reuse::Aggregates, Reuse::Preconditioner] {
            // The tolerance is for the free rows, whose right-hand side is the larger one.
            let mut solver = Solver::new(
                first.clone().view(),
                &config(kind).with_policy(policy).with_tolerances(5e-11, 0.0),
            )
            .unwrap();
            solved(&mut solver, &first);
            for a in &steps {
                solver.update(&a.values, None, reuse).unwrap();
                assert!(!solved(&mut solver, a).fell_back);
            }
        }
    }
}

#[test]
fn every_layout_takes_new_values() {
    for (first, second) in one_pair_for_each_layout(200_000) {
        for threads in [1, 3] {
            let mut solver = Solver::new(first.view(), &config(Kind::Jacobi).with_threads(threads)).unwrap();
            for a in [&second, &first, &second] {
                solver.update(&a.values, None, Reuse::Nothing).unwrap();
                assert_as_fast_as_a_new_solver(&solved(&mut solver, a), a);
            }
        }
    }
}

#[test]
fn reused_aggregates_serve_as_well_as_new_ones() {
    let (first, second) =
        (poisson(&[100, 100]), diffusion(&[100, 100], true, |cell, _| 1.0 + 0.1 * cell[0] as f64));
    let [new, reused] = [Reuse::Nothing, Reuse::Aggregates].map(|reuse| {
        let mut solver = Solver::new(first.view(), &config(Kind::Amg)).unwrap();
        solved(&mut solver, &first);
        solver.update(&second.values, None, reuse).unwrap();
        iterations(&solved(&mut solver, &second))
    });
    assert!(reused <= new + 3, "{reused} for {new}");
}

/// Large enough to be renumbered, which nothing that the caller sees may show.
#[test]
fn a_mesh_in_random_order_keeps_the_callers_numbering() {
    let (grid, n) = (poisson(&[460, 450]), 460 * 450);
    let mut number: Vec<usize> = (0..n).collect();
    (1..n).for_each(|k| number.swap(k, (uniform(k) * (k + 1) as f64) as usize));
    let a = Csr::new(n, grid.entries().map(|(i, j, value)| (number[i], number[j], value)));
    let mut solver = Solver::new(a.view(), &config(Kind::Auto)).unwrap();
    let report = solved(&mut solver, &a);
    assert!(report.preconditioner == Kind::Amg && iterations(&report) <= 30, "{report:#?}");
    let [one, three] = [1, 3].map(|threads| a.solved(&a.rhs(), &config(Kind::Amg).with_threads(threads)).1);
    assert!(one == three);

    let heavier = a.map(|i, j, value| if i == j { value + uniform(i) } else { value });
    solver.update(&heavier.values, None, Reuse::Nothing).unwrap();
    solved(&mut solver, &heavier);
    let mut x = solution(n);
    x[777] += 1.0;
    let report =
        solver.solve_with(&heavier.rhs(), &mut x, SolveOptions::default().max_iterations(0)).unwrap();
    assert_eq!((report.worst_row, x[777]), (Some(777), solution(n)[777] + 1.0));

    let broken = a.map(|i, j, value| if (i, j) == (4321, 4321) { 0.0 } else { value });
    assert!(
        solver.update(&broken.values, None, Reuse::Nothing).unwrap_err().to_string().contains("row 4321 ")
    );
}

#[test]
fn rows_that_become_free_get_aggregates() {
    let wet = poisson(&[100, 100]);
    let dry = wet.map(|i, j, value| if i.max(j) >= 3000 { f64::from(i == j) } else { value });
    let mut solver = Solver::new(dry.view(), &config(Kind::Amg)).unwrap();
    solved(&mut solver, &dry);
    solver.update(&wet.values, None, Reuse::Aggregates).unwrap();
    assert!(iterations(&solved(&mut solver, &wet)) <= 30);
}

#[test]
fn a_refused_update_leaves_the_old_values() {
    let a = poisson(&[20, 20]);
    let mut solver = Solver::new(a.view(), &config(Kind::Amg)).unwrap();
    for (value, kind) in [(f64::NAN, ErrorKind::NotFinite), (5.0, ErrorKind::Unsymmetric)] {
        let bad = a.map(|i, j, old| if (i, j) == (300, 301) { value } else { 2.0 * old });
        assert_eq!(solver.update(&bad.values, None, Reuse::Nothing).unwrap_err().kind(), kind);
        solved(&mut solver, &a);
    }
    assert_eq!(
        solver.update(&a.values[1..], None, Reuse::Nothing).unwrap_err().kind(),
        ErrorKind::InvalidArgument
    );
}

#[test]
fn options_hold_for_one_call_and_the_oracle_remembers() {
    let a = poisson(&[30, 30]);
    let mut solver =
        Solver::new(a.view(), &config(Kind::Jacobi).with_policy("oracle").with_recycle(false)).unwrap();
    let first = solved(&mut solver, &a);
    let mut x = vec![0.0; 900];
    assert_eq!(
        solver.solve_with(&a.rhs(), &mut x, SolveOptions::default().max_iterations(2)).unwrap().status,
        Status::IterationLimit
    );
    solver.solve_with(&a.rhs(), &mut x, SolveOptions::default().rtol(1e-3)).unwrap();
    assert!((1e-5..1e-3).contains(&a.relative_residual(&a.rhs(), &x)));
    let again = solved(&mut solver, &a);
    assert!(first.trial_single_iterations > 0 && again.trial_single_iterations == 0);
    assert_eq!((again.switch_tolerance, iterations(&again)), (first.switch_tolerance, iterations(&first)));
}
