//! Null spaces: what is solved, what is kept of the guess, and what is out of balance.

use mpcg::{Config, PreconditionerKind as Kind, Report, Reuse, Solver, Status};

use crate::direct::largest;
use crate::support::*;

fn each_kind(test: impl Fn(Config)) {
    for kind in [Kind::Auto, Kind::Jacobi, Kind::Amg, Kind::Cholesky] {
        println!("{kind:?}");
        test(Config::default().with_preconditioner(kind).with_threads(1));
    }
}

fn closed_box(side: usize) -> Csr {
    diffusion(&[side, side], false, |cell, _| 20f64.powf(uniform(cell[0] + side * cell[1])))
}

fn mean(vector: &[f64]) -> f64 {
    vector.iter().sum::<f64>() / vector.len() as f64
}

/// The known solution, moved to this mean.
fn at_level(rows: usize, level: f64) -> Vec<f64> {
    let (x, shift) = (solution(rows), level - mean(&solution(rows)));
    x.iter().map(|x| x + shift).collect()
}

/// Two matrices on the diagonal.
pub fn side_by_side(a: &Csr, other: &Csr) -> Csr {
    Csr::new(
        a.n() + other.n(),
        a.entries().chain(other.entries().map(|(i, j, value)| (i + a.n(), j + a.n(), value))),
    )
}

fn from_guess(a: &Csr, b: &[f64], guess: &[f64], config: &Config) -> (Report, Vec<f64>) {
    let mut x = guess.to_vec();
    (mpcg::solve(a.view(), b, &mut x, config).unwrap(), x)
}

/// An elastic body without supports, and its coordinates.
fn free_body(shape: &[usize]) -> (Csr, Vec<f64>) {
    let (a, coordinates) = truss(shape);
    let is_tied = |row: usize| coordinates[row - row % shape.len()] == 0.0;
    (a.map(|i, j, value| if i == j && is_tied(i) { value - 10.0 } else { value }), coordinates)
}

#[test]
fn each_part_keeps_the_level_of_its_guess() {
    let floating = side_by_side(&closed_box(20), &closed_box(25));
    for a in [side_by_side(&floating, &poisson(&[15, 15])), floating] {
        let guess: Vec<f64> = (0..a.n()).map(|row| if row < 400 { 101_325.0 } else { -3.0 }).collect();
        let right = [at_level(400, 101_325.0), at_level(625, -3.0), solution(a.n() - 1025)].concat();
        let b = a.times(&[solution(400), solution(625), solution(a.n() - 1025)].concat());
        each_kind(|config| {
            let (report, x) = from_guess(&a, &b, &guess, &config);
            assert!(
                report.status == Status::Converged && largest_difference(&x, &right) < 1e-4,
                "{report:#?}"
            );
        });
    }
}

#[test]
fn an_imbalance_within_the_tolerance_is_solved() {
    let a = closed_box(40);
    let excess = 5e-9 * norm(&a.rhs()) / 40.0;
    let b: Vec<f64> = a.rhs().iter().map(|b| b + excess).collect();
    each_kind(|config| {
        let (report, x) = a.solve(&b, &config);
        assert!(report.status == Status::Converged && a.relative_residual(&b, &x) <= 1e-8, "{report:#?}");
        assert!(largest_difference(&x, &at_level(1600, 0.0)) < 1e-4);
    });
}

#[test]
fn an_unbalanced_part_is_named_and_all_parts_get_the_least_squares_solution() {
    for healthy in [poisson(&[20, 20]), closed_box(20)] {
        let a = side_by_side(&healthy, &closed_box(20));
        let right = [at_level(400, 0.0), at_level(400, 0.0)].concat();
        let b: Vec<f64> =
            a.times(&right).iter().enumerate().map(|(row, b)| b + 0.5 * f64::from(row >= 400)).collect();
        each_kind(|config| {
            let (report, x) = a.solve(&b, &config);
            assert!(
                report.status == Status::Inconsistent && report.message.contains("1.00e1"),
                "{report:#?}"
            );
            let row: usize =
                report.message.split("row ").nth(1).unwrap().split(',').next().unwrap().parse().unwrap();
            assert!(
                row >= 400 && largest_difference(&x, &right) < 1e-4 && (report.residual - 10.0).abs() < 1e-6
            );
        });
    }
}

#[test]
fn a_matrix_that_was_stored_as_floats_is_still_singular() {
    let (exact, right) = (closed_box(40), at_level(1600, 0.0));
    let a = exact.map(|_, _, value| f64::from(value as f32));
    each_kind(|config| {
        for config in [config.clone().with_tolerances(1e-6, 0.0), config] {
            let (report, x) = a.solve(&exact.times(&right), &config);
            assert!(
                report.status == Status::Converged && largest_difference(&x, &right) < 1e-3,
                "{report:#?}"
            );
        }
    });
}

#[test]
fn an_empty_row_keeps_its_guess_unless_it_has_a_source() {
    let a = Csr::dense([[1.0, -1.0, 0.0], [-1.0, 1.0, 0.0], [0.0; 3]]);
    each_kind(|config| {
        for (source, status) in [(0.0, Status::Converged), (2.0, Status::Inconsistent)] {
            let (report, x) = from_guess(&a, &[1.0, -1.0, source], &[0.0, 0.0, 7.0], &config);
            assert!(
                report.status == status && largest_difference(&x, &[0.5, -0.5, 7.0]) < 1e-8,
                "{report:#?}"
            );
            assert_eq!(report.message.contains("row 2 "), source != 0.0);
        }
    });
}

#[test]
fn a_free_body_is_solved_if_its_load_balances_and_keeps_its_rigid_motion() {
    for shape in [&[30, 8][..], &[12, 4, 4]] {
        let (a, coordinates) = free_body(shape);
        let (b, dimensions) = (a.rhs(), shape.len());
        let turn = |row: usize| match row % dimensions {
            0 => -coordinates[row + 1],
            1 => coordinates[row - 1],
            _ => 5.0,
        };
        each_kind(|config| {
            let mut solver = Solver::new(a.view(), &config.clone().with_recycle(false)).unwrap();
            solver.set_coordinates(dimensions, &coordinates).unwrap();
            let (mut still, mut turned) = (vec![0.0; a.n()], Vec::from_iter((0..a.n()).map(turn)));
            for x in [&mut still, &mut turned] {
                let report = solver.solve(&b, x).unwrap();
                assert!(
                    report.status == Status::Converged && a.relative_residual(&b, x) <= 1.01e-8,
                    "{report:#?}"
                );
            }
            assert!(
                largest(&Vec::from_iter((0..a.n()).map(|row| turned[row] - still[row] - turn(row)))) < 1e-4
            );
            let pushed: Vec<f64> = b.iter().enumerate().map(|(row, b)| b + f64::from(row == 0)).collect();
            assert_eq!(solver.solve(&pushed, &mut still).unwrap().status, Status::Inconsistent);

            // Without coordinates the rotations are not known beforehand.
            let (report, x) = a.solve(&b, &config);
            assert!(
                report.status == Status::Converged && a.relative_residual(&b, &x) <= 1.01e-8,
                "{report:#?}"
            );
            assert_eq!(a.solve(&pushed, &config).0.status, Status::Inconsistent);
        });
    }
}

#[test]
fn a_null_vector_that_the_caller_gives_is_kept() {
    let null: Vec<f64> = (0..900).map(|row| if row % 3 == 0 { -1.0 } else { 1.0 + uniform(row) }).collect();
    let a = closed_box(30).map(|i, j, value| value / (null[i] * null[j]));
    let along = |x: &[f64]| x.iter().zip(&null).map(|(x, w)| x * w).sum::<f64>();
    each_kind(|config| {
        let (mut solver, mut x) = (Solver::new(a.view(), &config).unwrap(), vec![4.0; 900]);
        solver.set_near_null_space(1, 1, &null).unwrap();
        let report = solver.solve(&a.rhs(), &mut x).unwrap();
        assert!(
            report.status == Status::Converged && a.relative_residual(&a.rhs(), &x) <= 1.01e-8,
            "{report:#?}"
        );
        assert!((along(&x) / along(&[4.0; 900]) - 1.0).abs() < 1e-10);
    });
}

#[test]
fn an_update_may_make_a_matrix_singular_and_definite_again() {
    let floating = closed_box(30);
    let held = floating.map(|i, j, value| value + 1e-3 * f64::from(i == 0 && j == 0));
    each_kind(|config| {
        for reuse in [Reuse::Auto, Reuse::Preconditioner, Reuse::Aggregates] {
            let mut solver = Solver::new(held.view(), &config).unwrap();
            for (a, right) in
                [(&held, solution(900)), (&floating, at_level(900, 0.0)), (&held, at_level(900, 9.0))]
            {
                solver.update(&a.values, None, reuse).unwrap();
                let mut x = vec![0.0; 900];
                let report = solver.solve(&a.times(&right), &mut x).unwrap();
                assert!(
                    report.status == Status::Converged && largest_difference(&x, &right) < 2e-4,
                    "{report:#?}"
                );
            }
        }
    });
}

#[test]
fn new_conductances_in_a_closed_box_keep_its_level_until_it_leaks() {
    let with_lens =
        |k: f64| diffusion(&[30, 30], false, |cell, _| if cell[0] < 12 && cell[1] < 9 { k } else { 1.0 });
    let leaking = with_lens(5.0).map(|i, j, value| value + 1e-3 * f64::from(i == 0 && j == 0));
    each_kind(|config| {
        let mut solver = Solver::new(with_lens(1.0).view(), &config).unwrap();
        for (a, level) in
            [1.0, 30.0, 1e-3, 5.0].map(|k| (with_lens(k), 3.0)).into_iter().chain([(leaking.clone(), 9.0)])
        {
            solver.update(&a.values, None, Reuse::Auto).unwrap();
            let (right, mut x) = (at_level(900, level), vec![3.0; 900]);
            let report = solver.solve(&a.times(&right), &mut x).unwrap();
            assert!(
                report.status == Status::Converged && largest_difference(&x, &right) < 2e-4,
                "{report:#?}"
            );
        }
    });
}
