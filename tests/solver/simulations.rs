//! Runs of related systems on one handle: reuse, recycling, several right-hand sides, and the monitor's table.

use std::ops::ControlFlow;

use mpcg::{
    Columns, Config, ErrorKind, Iteration, PreconditionerKind as Kind, Report, Reuse, SolveOptions, Solver,
    Status,
};

use crate::direct::error;
use crate::support::*;

const SIDE: usize = 80;

/// A bump that travels across the grid.
fn bump(step: usize) -> Vec<f64> {
    let at = |row: usize| [(row % SIDE) as f64 - 20.0 - 0.3 * step as f64, (row / SIDE) as f64 - 40.0];
    (0..SIDE * SIDE).map(at).map(|[x, y]| (-(x * x + y * y) / 150.0).exp()).collect()
}

/// Solves for each step's bump from the last one, and returns the reports and the last x.
fn run(
    config: &Config,
    reuse: Reuse,
    steps: usize,
    matrix: impl Fn(usize) -> Csr,
) -> (Vec<Report>, Vec<f64>) {
    let (mut solver, mut x) = (Solver::new(matrix(0).view(), config).unwrap(), vec![0.0; SIDE * SIDE]);
    let solve = |step: usize| {
        let a = matrix(step);
        solver.update(&a.values, None, reuse).unwrap();
        let report = solver.solve(&a.times(&bump(step)), &mut x).unwrap();
        assert!(report.status == Status::Converged && error(&x, &bump(step)) < 1e-7, "{step}: {report:#?}");
        report
    };
    ((0..steps).map(solve).collect(), x)
}

fn total(reports: &[Report]) -> usize {
    reports.iter().map(iterations).sum()
}

#[test]
fn earlier_solutions_save_iterations_and_a_run_repeats_to_the_bit() {
    let a = poisson(&[SIDE, SIDE]);
    let changing = |step: usize| a.map(|i, j, value| if i == j { value + 1e-4 * step as f64 } else { value });
    for kind in [Kind::Jacobi, Kind::Amg] {
        let [with, threaded, without] =
            [config(kind), config(kind).with_threads(3), config(kind).with_recycle(false)]
                .map(|config| run(&config, Reuse::Auto, 20, changing));
        assert!(3 * total(&with.0) < 2 * total(&without.0), "{} for {}", total(&with.0), total(&without.0));
        assert!(with.1 == threaded.1);
    }
}

#[test]
fn automatic_reuse_keeps_through_small_changes_and_renews_after_large_ones() {
    let config = config(Kind::Amg).with_recycle(false);
    let field = |strength: f64| {
        diffusion(&[SIDE, SIDE], true, |cell, _| {
            (strength * (uniform(cell[0] / 4 + SIDE * (cell[1] / 4)) - 0.5)).exp()
        })
    };
    let is_kept = |report: &Report| report.preconditioner_reason.contains("kept from earlier");
    assert!(run(&config, Reuse::Auto, 6, |step| field(1.0 + 1e-3 * step as f64)).0[1..].iter().all(is_kept));

    let [auto, rebuilt, kept] = [Reuse::Auto, Reuse::Nothing, Reuse::Preconditioner]
        .map(|reuse| total(&run(&config, reuse, 10, |step| field(step as f64)).0));
    assert!(auto < 2 * rebuilt && 2 * auto < kept, "{auto} between {rebuilt} and {kept}");
}

#[test]
fn a_factor_follows_new_values_under_every_reuse() {
    let field = |step: usize| {
        diffusion(&[SIDE, SIDE], true, |cell, axis| smooth_field(cell, axis).powf(0.3 * step as f64))
    };
    for reuse in [Reuse::Auto, Reuse::Nothing, Reuse::Aggregates, Reuse::Preconditioner] {
        let reports = run(&config(Kind::Cholesky), reuse, 5, field).0;
        assert!(reports.iter().all(|report| report.preconditioner == Kind::Cholesky && !report.fell_back));
        assert!(reuse == Reuse::Preconditioner || total(&reports) < 40, "{reports:#?}");
    }
}

#[test]
fn many_loads_on_one_matrix_end_on_a_factor() {
    let a = truss(&[20, 8, 8]).0;
    let mut solver = Solver::new(a.view(), &config(Kind::Auto)).unwrap();
    let solve = |load: usize| {
        let (right, mut x) =
            (Vec::from_iter((0..a.n()).map(|row| uniform(load * a.n() + row))), vec![0.0; a.n()]);
        let report = solver.solve(&a.times(&right), &mut x).unwrap();
        assert!(report.status == Status::Converged && error(&x, &right) < 1e-6, "{report:#?}");
        report.preconditioner
    };
    assert_eq!((0..30).map(solve).last(), Some(Kind::Cholesky));
}

#[test]
fn a_factor_that_would_not_fit_is_not_begun() {
    let a = poisson(&[SIDE, SIDE]);
    let report = a.solved(&a.rhs(), &config(Kind::Cholesky).with_max_memory(100_000)).0;
    assert!(
        report.preconditioner == Kind::Amg
            && report.fell_back
            && report.preconditioner_reason.contains("max_memory")
    );
    for size in ["1e8", "'100 MB'", "'0.1GiB'", "'100m'"] {
        let config =
            Config::from_toml(&format!("[preconditioner]\nkind = 'cholesky'\nmax_memory = {size}")).unwrap();
        assert_eq!(a.solved(&a.rhs(), &config.with_tolerances(1e-10, 0.0)).0.preconditioner, Kind::Cholesky);
    }
    assert!(
        Config::from_toml("[preconditioner]\nmax_memory = '2 gigs'")
            .unwrap_err()
            .to_string()
            .contains("1.5 GB")
    );
}

#[test]
fn each_column_has_its_own_guess_status_and_padding() {
    let held = poisson(&[SIDE, SIDE]).map(|i, j, value| if i % 97 == 0 { f64::from(i == j) } else { value });
    let (n, count) = (held.n(), 19);
    let columns = Columns { count, b_stride: n + 3, x_stride: n + 1 };
    for kind in [Kind::Auto, Kind::Jacobi, Kind::Amg, Kind::Cholesky] {
        let mut b: Vec<f64> =
            (0..count).flat_map(|k| [held.times(&bump(9 * k)), vec![f64::NAN; 3]].concat()).collect();
        let mut x: Vec<f64> = (0..count).flat_map(|k| [vec![k as f64; n], vec![-7.0]].concat()).collect();
        b[4 * columns.b_stride + 5] = f64::INFINITY;
        let mut solver = Solver::new(held.view(), &config(kind)).unwrap();
        let outcomes = solver.solve_many(&b, &mut x, columns, SolveOptions::default()).unwrap();
        for (k, (outcome, x)) in outcomes.iter().zip(x.chunks(n + 1)).enumerate() {
            assert_eq!(x[n], -7.0);
            match outcome {
                Ok(report) => {
                    assert!(report.status == Status::Converged && error(&x[..n], &bump(9 * k)) < 1e-7)
                }
                Err(refusal) => assert!(refusal.kind() == ErrorKind::NotFinite && x[..n] == vec![4.0; n]),
            }
            assert_eq!(outcome.is_err(), k == 4);
        }
        // After the first, a factor has solved the columns together.
        assert!(
            kind != Kind::Cholesky || outcomes[1..].iter().flatten().all(|report| iterations(report) == 0)
        );
        let short = solver.solve_many(&b, &mut x[..count * n], columns, SolveOptions::default());
        assert_eq!(short.unwrap_err().kind(), ErrorKind::InvalidArgument);
    }
}

#[test]
fn the_monitor_has_the_largest_change_and_residual_with_their_rows() {
    for (a, kind) in
        [(poisson(&[110, 110]), Kind::Jacobi), (poisson(&[30, 30]).map(|_, _, value| -value), Kind::Amg)]
    {
        let (b, config, mut seen) = (a.rhs(), config(kind).with_policy("double"), Vec::new());
        let mut record = |iteration: &Iteration| {
            seen.push(*iteration);
            ControlFlow::Continue(())
        };
        solve_with(&a, &b, &mut vec![0.0; a.n()], &config, SolveOptions::default().monitor(&mut record));
        let [before, after] = [2, 3].map(|cap| a.solve(&b, &config.clone().with_max_iterations(cap)).1);
        let change: Vec<f64> = after.iter().zip(&before).map(|(after, before)| after - before).collect();
        for (shown, vector) in
            [(seen[2].largest_change, change), (seen[2].largest_residual, a.residual(&b, &after))]
        {
            let row = (0..a.n()).max_by(|&i, &j| vector[i].abs().total_cmp(&vector[j].abs())).unwrap();
            assert!(shown.row == row && (shown.value / vector[row] - 1.0).abs() < 1e-9, "{shown:?}");
        }
    }
}

#[test]
fn a_preconditioner_can_be_given_to_a_handle_and_taken_away() {
    let a = poisson(&[30, 30]);
    let (mut solver, inverse) =
        (Solver::new(a.view(), &config(Kind::Amg).with_recycle(false)).unwrap(), a.clone());
    let exact = move |r: &[f64], z: &mut [f64]| z.copy_from_slice(&crate::direct::solve(&inverse, r));
    for (own, kind) in
        [(Some(Box::new(exact) as Box<dyn mpcg::Preconditioner>), Kind::User), (None, Kind::Amg)]
    {
        solver.set_preconditioner(own).unwrap();
        let mut x = vec![0.0; 900];
        let report = solver.solve(&a.rhs(), &mut x).unwrap();
        assert!(report.preconditioner == kind && error(&x, &solution(900)) < 1e-7, "{report:#?}");
        assert_eq!(iterations(&report) <= 4, kind == Kind::User);
    }
}
