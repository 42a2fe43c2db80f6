//! Systems on which a small residual hides a wrong answer, or no answer has a small residual.

use mpcg::{Config, PreconditionerKind as Kind, Report, Solver, Status};

use crate::direct::{self, error, largest};
use crate::support::*;

const KINDS: [Kind; 5] = [Kind::Auto, Kind::Jacobi, Kind::Ic0, Kind::Amg, Kind::Cholesky];

fn defaults(kind: Kind) -> Config {
    Config::default().with_preconditioner(kind).with_threads(1)
}

fn with_springs(a: &Csr, stiffness: impl Fn(usize) -> f64) -> Csr {
    a.map(|i, j, value| if i == j { value + stiffness(i) } else { value })
}

/// Seven layers of conductivity 1 and `contrast` under a head of 1, so x = 1.
pub fn layers(side: usize, contrast: f64) -> (Csr, Vec<f64>) {
    let a =
        diffusion(&[side, side], false, |cell, _| if cell[1] * 7 / side % 2 == 1 { contrast } else { 1.0 });
    let top: Vec<f64> = (0..a.n()).map(|row| if row < side { 2.0 } else { 0.0 }).collect();
    (with_springs(&a, |row| top[row]), top)
}

/// A cantilever of cubic elements under a tip load, and its deflections and slopes.
fn beam(elements: usize) -> (Csr, Vec<f64>, Vec<f64>) {
    let h = 1.0 / elements as f64;
    let bending =
        [[12.0, 6.0, -12.0, 6.0], [6.0, 4.0, -6.0, 2.0], [-12.0, -6.0, 12.0, -6.0], [6.0, 2.0, -6.0, 4.0]];
    let entry = |element: usize, i: usize, j: usize| {
        let [row, column] = [i, j].map(|k| (2 * element + k).checked_sub(2));
        Some((row?, column?, bending[i][j] * h.powi((i % 2 + j % 2) as i32 - 3)))
    };
    let a = Csr::new(2 * elements, (0..16 * elements).filter_map(|k| entry(k / 16, k / 4 % 4, k % 4)));
    let b = (0..a.n()).map(|row| f64::from(row == a.n() - 2)).collect();
    let exact = (1..=elements).map(|k| k as f64 * h).flat_map(|s| [s * s * (3.0 - s) / 6.0, s - s * s / 2.0]);
    (a, b, exact.collect())
}

#[track_caller]
fn assert_right(a: &Csr, b: &[f64], right: &[f64], config: &Config, limit: f64) -> Report {
    let (report, x) = a.solve(b, config);
    assert!(
        report.status == Status::Converged && error(&x, right) <= limit,
        "{:e} {report:#?}",
        error(&x, right)
    );
    report
}

#[test]
fn two_unknowns_tied_by_a_penalty() {
    let p = 1e9;
    let (a, b) = (Csr::dense([[2.0 + p, -1.0 - p], [-1.0 - p, 2.0 + p]]), [1.0 - p, 1.0 + p]);
    for kind in KINDS {
        assert_right(&a, &b, &[0.5, 1.5], &defaults(kind), 1e-5);
    }
    let (report, x) = a.solve(&b, &defaults(Kind::Jacobi).with_check_error(false));
    assert!(
        report.status == Status::Converged && report.error_estimate.is_none() && error(&x, &[0.5, 1.5]) > 0.1
    );
}

#[test]
fn layers_behind_seals_reach_the_head_with_and_without_a_factor() {
    let (a, b) = layers(42, 1e-8);
    for kind in KINDS {
        for memory in [0, 1 << 30] {
            assert_right(&a, &b, &vec![1.0; a.n()], &defaults(kind).with_max_memory(memory), 1e-4);
        }
    }
}

#[test]
fn an_update_that_hardly_changes_the_diagonal_may_yet_hide_an_error() {
    let (sealed, top) = layers(42, 1e-9);
    let leaky = |leak: f64| with_springs(&sealed, |_| leak);
    let sealed_off = |seal: f64| {
        let is_seal = |i: usize, j: usize| i / 42 != j / 42 && i.min(j) / 42 == 20;
        let open = layers(42, 1.0).0;
        let cut = |row: usize| [20, 21].contains(&(row / 42));
        open.map(|i, j, value| match () {
            () if is_seal(i, j) => seal * value,
            () => value - (1.0 - seal) * f64::from(i == j && cut(i)),
        })
    };
    for (before, after) in [(leaky(1e-3), leaky(0.0)), (sealed_off(1e-2), sealed_off(1e-11))] {
        for kind in KINDS {
            let config = defaults(kind).with_recycle(false);
            let (mut solver, mut x) = (Solver::new(before.view(), &config).unwrap(), vec![0.0; top.len()]);
            solver.solve(&top, &mut x).unwrap();
            solver.update(&after.values, None, mpcg::Reuse::Auto).unwrap();
            x.fill(0.0);
            let report = solver.solve(&top, &mut x).unwrap();
            let wrong_by = error(&x, &direct::solve(&after, &top));
            assert!(report.status == Status::Converged && wrong_by < 1e-2, "{wrong_by:e} {report:#?}");
        }
    }
}

#[test]
fn a_bar_pushed_through_stiff_springs() {
    let (bar, coordinates) = truss(&[200, 3]);
    let spring = |row: usize| if row % 2 == 1 && coordinates[row - 1] == 199.0 { 1e5 } else { 0.0 };
    let (a, b) = (with_springs(&bar, spring), Vec::from_iter((0..bar.n()).map(spring)));
    // Numbered across the bar, for the direct solve.
    let across: Vec<usize> = (0..a.n()).map(|k| k / 6 * 2 + k % 6 / 2 * 400 + k % 2).collect();
    let (a, b) = (a.part(across.iter().copied()), Vec::from_iter(across.iter().map(|&row| b[row])));
    for kind in KINDS {
        assert_right(&a, &b, &direct::solve(&a, &b), &defaults(kind), 1e-5);
    }
}

#[test]
fn conductances_over_fifteen_decades_take_few_iterations() {
    let grid = diffusion(&[40, 40], false, |cell, _| 1e-15f64.powf(uniform(cell[0] + 40 * cell[1])));
    let a = grid.part(1..1600);
    let b: Vec<f64> = (0..a.n()).map(|row| f64::from(row == a.n() - 1)).collect();
    let report = assert_right(&a, &b, &direct::solve(&a, &b), &defaults(Kind::Auto), 1e-2);
    assert!(iterations(&report) < 2000, "{report:#?}");
}

#[test]
fn a_warm_start_gets_its_change_right_whatever_the_datum() {
    let a = with_springs(&diffusion(&[30, 30], false, smooth_field), |_| 1e-3);
    let well: Vec<f64> = (0..a.n()).map(|row| -1e-6 * f64::from(row == 465)).collect();
    let drawdown = direct::solve(&a, &well);
    for (kind, datum) in KINDS.into_iter().flat_map(|kind| [(kind, 1.0), (kind, 1000.0)]) {
        let mut x = vec![datum; a.n()];
        let b: Vec<f64> = a.times(&x).iter().zip(&well).map(|(held, well)| held + well).collect();
        let report = mpcg::solve(a.view(), &b, &mut x, &defaults(kind)).unwrap();
        let change: Vec<f64> = x.iter().map(|x| x - datum).collect();
        assert!(report.status == Status::Converged && error(&change, &drawdown) < 2e-3, "{report:#?}");
    }
}

#[test]
fn an_exact_guess_needs_no_iteration() {
    let a = poisson(&[40, 40]);
    for kind in KINDS {
        let mut x = solution(a.n());
        let report = mpcg::solve(a.view(), &a.rhs(), &mut x, &defaults(kind)).unwrap();
        assert!(report.status == Status::Converged && report.at_rounding_floor, "{report:#?}");
        assert!(
            error(&x, &solution(a.n())) < 1e-11 && (kind == Kind::Jacobi || iterations(&report) == 0),
            "{report:#?}"
        );
    }
}

#[test]
fn a_beam_is_solved_as_far_as_double_precision_goes_unless_more_was_asked() {
    let (a, b, exact) = beam(400);
    let report = assert_right(&a, &b, &exact, &defaults(Kind::Auto), 1e-4);
    assert!(
        report.at_rounding_floor && report.relative_residual > 1e-8 && report.error_estimate < Some(1e-2)
    );
    for config in
        [defaults(Kind::Auto).with_tolerances(1e-8, 0.0), defaults(Kind::Auto).with_error_tolerance(1e-14)]
    {
        let (report, x) = a.solve(&b, &config);
        assert!(report.status == Status::Stagnated && report.message.contains("attain"), "{report:#?}");
        assert!(report.at_rounding_floor && error(&x, &exact) < 1e-4);
    }
}

#[test]
fn a_matrix_that_is_singular_to_double_precision_is_named() {
    let (a, b) = layers(28, 1e-17);
    for kind in KINDS {
        let (report, _) = a.solve(&b, &defaults(kind));
        assert!(
            report.status == Status::Stagnated && report.message.contains("singular to double"),
            "{report:#?}"
        );
    }
}

#[test]
fn the_error_tolerance_is_met_and_the_estimate_bounds_the_error() {
    let a = poisson(&[60, 60]);
    for kind in KINDS {
        let config = defaults(kind).with_tolerances(1e-3, 0.0).with_error_tolerance(1e-9);
        let (report, x) = a.solve(&a.rhs(), &config);
        let estimate = report.error_estimate.unwrap();
        assert!(report.status == Status::Converged && estimate <= 1e-9, "{report:#?}");
        assert!(error(&x, &solution(a.n())) <= 2.0 * estimate, "{report:#?}");
    }
}

#[test]
fn every_capped_solve_lowers_the_energy_of_the_error() {
    let (a, b) = (layers(49, 0.1).0, vec![1.0; 49 * 49]);
    let (right, mut x) = (direct::solve(&a, &b), vec![0.0; a.n()]);
    let energy = |x: &[f64]| {
        a.residual(&b, x).iter().zip(right.iter().zip(x)).map(|(r, (u, x))| r * (u - x)).sum::<f64>()
    };
    let mut solver = Solver::new(a.view(), &defaults(Kind::Jacobi).with_max_iterations(5)).unwrap();
    for _ in 0..4 {
        let before = energy(&x);
        assert_eq!(solver.solve(&b, &mut x).unwrap().status, Status::IterationLimit);
        assert!(energy(&x) < 0.9999 * before);
    }
}

#[test]
fn an_indefinite_matrix_is_refused_by_every_preconditioner() {
    let a = with_springs(&poisson(&[20, 20]), |row| if row % 20 < 10 { -0.5 } else { 0.0 });
    for kind in KINDS {
        let refusal =
            mpcg::solve(a.view(), &vec![1.0; 400], &mut vec![0.0; 400], &defaults(kind)).unwrap_err();
        assert_eq!(refusal.kind(), mpcg::ErrorKind::Indefinite);
    }
}

/// Layers, random conductances, stiff islands, ties or constraints on a small grid that is held at one edge.
fn random_system(random: &mut fastrand::Rng) -> (Csr, Vec<f64>) {
    let (side, contrast, kind) = (random.usize(3..20), 1e-10f64.powf(random.f64()), random.usize(..5));
    let (n, salt) = (side * side, random.usize(..1 << 30));
    let grid = diffusion(&[side, side], false, |cell, _| match kind {
        0 if cell[1] * 5 / side % 2 == 1 => contrast,
        1 => contrast.powf(uniform(salt + cell[0] + side * cell[1])),
        2 if uniform(salt + cell[0] / 3 + side * (cell[1] / 3)) < 0.15 => contrast.recip(),
        _ => 1.0,
    });
    let mut entries: Vec<_> = with_springs(&grid, |row| f64::from(row < side)).entries().collect();
    let mut b: Vec<f64> = match random.usize(..3) {
        0 => (0..n).map(|row| f64::from(row < side)).collect(),
        1 => grid.rhs(),
        _ => (0..n).map(|_| random.f64() / n as f64).collect(),
    };
    for _ in 0..if kind > 2 { random.usize(2..6) } else { 0 } {
        let ends = [
            (random.usize(..n / 2), 1.0),
            (random.usize(n / 2..n), if kind == 3 { -1.0 } else { 0.5 + random.f64() }),
        ];
        for (i, u) in ends {
            entries.extend(ends.map(|(j, v)| (i, j, u * v / contrast)));
            b[i] += u / contrast;
        }
    }
    (Csr::new(n, entries), b)
}

#[test]
fn success_keeps_its_promise_over_contrasts_penalties_offsets_and_guesses() {
    let mut solved = 0;
    for seed in 0..600 {
        let random = &mut fastrand::Rng::with_seed(seed);
        let (a, mut b) = random_system(random);
        let (first, start) = (direct::solve(&a, &b), random.usize(..3));
        let (offset, noise) =
            (largest(&first) * 1e4f64.powf(random.f64()), largest(&first) * 1e-8f64.powf(random.f64()));
        let guess: Vec<f64> = first.iter().map(|x| [0.0, offset, x + noise * random.f64()][start]).collect();
        if start == 1 {
            b.iter_mut().zip(a.times(&guess)).for_each(|(b, held)| *b += held);
        }
        let mut config = defaults(KINDS[random.usize(..5)])
            .with_policy(["adaptive", "fixed", "double"][random.usize(..3)]);
        let rtol = [1e-8, 1e-8, 1e-5, 1e-10][random.usize(..4)];
        config = if rtol == 1e-8 { config } else { config.with_tolerances(rtol, 0.0) };
        config = if random.bool() { config } else { config.with_max_memory(0) };

        let (right, mut x) = (direct::solve(&a, &b), guess.clone());
        let report = mpcg::solve(a.view(), &b, &mut x, &config).unwrap();
        let of_change = (1e3 * rtol).max(1e-3) * error(&guess, &right);
        let promised = if report.at_rounding_floor {
            report.error_estimate.unwrap_or(0.0)
        } else {
            (1e3 * rtol).min(of_change)
        };
        let is_success = report.status == Status::Converged;
        assert!(
            !is_success || error(&x, &right) <= 10.0 * promised,
            "seed {seed}: {:e} {report:#?}",
            error(&x, &right)
        );
        solved += usize::from(is_success);
    }
    assert!(solved > 550, "{solved}");
}
