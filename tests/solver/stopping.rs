//! Tolerances, limits, the monitor and the report.

use std::ops::ControlFlow;

use mpcg::{Iteration, Norm, PreconditionerKind as Kind, Reference, SolveOptions, Status};

use crate::support::*;

#[test]
fn each_norm_and_reference_is_met_without_much_overshoot() {
    let a = poisson(&[50, 50]);
    let (b, guess) = (
        a.rhs(),
        solution(2500).iter().enumerate().map(|(row, x)| x + 1e-2 * uniform(row)).collect::<Vec<_>>(),
    );
    type Measure = fn(&[f64]) -> f64;
    let norms: [(Norm, Measure); 3] = [
        (Norm::Two, norm),
        (Norm::One, |r| r.iter().map(|r| r.abs()).sum()),
        (Norm::Max, |r| r.iter().fold(0.0, |most, r| r.abs().max(most))),
    ];
    for (kind, measure) in norms {
        for (relative_to, reference) in
            [(Reference::Rhs, b.clone()), (Reference::InitialResidual, a.residual(&b, &guess))]
        {
            for (rtol, atol) in [(1e-6, 0.0), (0.0, 1e-5)] {
                let (config, mut x) = (
                    config(Kind::Jacobi)
                        .with_tolerances(rtol, atol)
                        .with_norm(kind, relative_to)
                        .with_check_error(false),
                    guess.clone(),
                );
                let report = mpcg::solve(a.view(), &b, &mut x, &config).unwrap();
                let (residual, goal) =
                    (measure(&a.residual(&b, &x)), f64::max(rtol * measure(&reference), atol));
                assert!(
                    report.status == Status::Converged && (0.2 * goal..=goal).contains(&residual),
                    "{residual:e} for {goal:e}"
                );
                assert!((report.residual / residual - 1.0).abs() < 1e-4);
                assert!((report.initial_residual / measure(&a.residual(&b, &guess)) - 1.0).abs() < 1e-9);
            }
        }
    }
}

#[test]
fn an_unreachable_tolerance_stagnates_soon_near_the_rounding_level() {
    let (a, b) = (poisson(&[50, 50]), solution(2500));
    for (kind, policy) in PRECONDITIONERS.into_iter().flat_map(|kind| POLICIES.map(|policy| (kind, policy))) {
        let ordinary = a.solved(&b, &config(kind).with_policy(policy)).0;
        let (report, x) = a.solve(&b, &config(kind).with_policy(policy).with_tolerances(0.0, 0.0));
        assert!(report.status == Status::Stagnated && report.message.contains("attain"), "{report:#?}");
        assert!(
            a.relative_residual(&b, &x) < 1e-12 && iterations(&report) < 4 * iterations(&ordinary),
            "{report:#?}"
        );
    }
}

#[test]
fn the_cap_returns_the_best_iterate_and_names_its_worst_row() {
    let (a, b) = (poisson(&[50, 50]), poisson(&[50, 50]).rhs());
    for (policy, cap) in POLICIES.into_iter().flat_map(|policy| [0, 3, 40].map(|cap| (policy, cap))) {
        let (report, x) = a.solve(&b, &config(Kind::Jacobi).with_policy(policy).with_max_iterations(cap));
        assert_eq!((report.status, iterations(&report)), (Status::IterationLimit, cap));
        let (residual, relative) = (a.residual(&b, &x), a.relative_residual(&b, &x));
        assert!((relative < 0.5 || cap == 0) && (relative / report.relative_residual - 1.0).abs() < 1e-9);
        assert_eq!(
            report.worst_row,
            (0..2500).max_by(|&i, &j| residual[i].abs().total_cmp(&residual[j].abs()))
        );
    }
}

#[test]
fn a_good_guess_is_kept_however_large() {
    let (a, b) = (poisson(&[3000]), vec![1.0; 3000]);
    let mut x = a.solve(&b, &config(Kind::Ic0).with_tolerances(1e-7, 0.0)).1;
    mpcg::solve(
        a.view(),
        &b,
        &mut x,
        &config(Kind::Jacobi).with_tolerances(1e-13, 0.0).with_max_iterations(3),
    )
    .unwrap();
    assert!(a.relative_residual(&b, &x) < 1.01e-7);
}

#[test]
fn a_minimum_count_improves_a_guess_that_already_passes() {
    let (a, b) = (poisson(&[30, 30]), poisson(&[30, 30]).rhs());
    for (policy, minimum) in POLICIES.into_iter().flat_map(|policy| [(policy, 7), (policy, 900)]) {
        let mut x = a.solve(&b, &config(Kind::Jacobi).with_tolerances(1e-4, 0.0)).1;
        let config = config(Kind::Jacobi)
            .with_policy(policy)
            .with_tolerances(1e-2, 0.0)
            .with_min_iterations(minimum)
            .with_check_error(false);
        let report = mpcg::solve(a.view(), &b, &mut x, &config).unwrap();
        assert_eq!((report.status, iterations(&report)), (Status::Converged, minimum));
        assert!(a.relative_residual(&b, &x) < report.initial_residual / norm(&b));
    }
}

#[test]
fn the_monitor_sees_each_iteration_changes_nothing_and_can_cancel() {
    let (a, b) = (poisson(&[30, 30]), poisson(&[30, 30]).rhs());
    for policy in POLICIES {
        let (config, mut x, mut seen) =
            (config(Kind::Jacobi).with_policy(policy), vec![f64::NAN; 900], Vec::new());
        let mut record = |iteration: &Iteration| {
            seen.push(*iteration);
            ControlFlow::Continue(())
        };
        let report =
            solve_with(&a, &b, &mut x, &config, SolveOptions::default().zero_guess().monitor(&mut record));
        assert_eq!(x, a.solved(&b, &config).1);
        assert!(seen.iter().map(|iteration| iteration.number).eq(1..=iterations(&report)));
        assert!((seen[seen.len() - 1].relative_residual / report.relative_residual - 1.0).abs() < 0.05);

        let mut cancel = |iteration: &Iteration| {
            if iteration.number == 3 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let report =
            solve_with(&a, &b, &mut x, &config, SolveOptions::default().zero_guess().monitor(&mut cancel));
        assert_eq!((report.status, iterations(&report)), (Status::Cancelled, 3));
        assert!((a.relative_residual(&b, &x) / seen[2].relative_residual - 1.0).abs() < 1e-4);
    }
}

#[test]
fn the_condition_estimate_is_that_of_the_scaled_matrix() {
    let a = graph(400, (1..400).map(|row| (row - 1, row, 1.0)), |row| f64::from(row % 399 == 0));
    let exact = (std::f64::consts::PI / 802.0).tan().powi(-2);
    for policy in ["adaptive", "double"] {
        let estimate =
            a.solved(&a.rhs(), &config(Kind::Jacobi).with_policy(policy)).0.condition_estimate.unwrap();
        assert!((0.9..1.05).contains(&(estimate / exact)), "{estimate} for {exact}");
    }
}
