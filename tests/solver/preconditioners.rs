//! Multigrid, IC(0), the automatic choice, and the fallback.

use mpcg::{PreconditionerKind as Kind, SolveOptions, Solver};

use crate::support::*;

type Own = Box<dyn FnMut(&[f64], &mut [f64]) + Send>;

fn amg_iterations(a: &Csr) -> usize {
    let report = a.solved(&a.rhs(), &config(Kind::Amg)).0;
    assert_eq!((report.preconditioner, report.fell_back), (Kind::Amg, false), "{report:#?}");
    iterations(&report)
}

#[test]
fn multigrid_hardly_slows_down_on_finer_grids() {
    for (coarse, fine) in [(&[60, 60][..], &[300, 300][..]), (&[15, 15, 15], &[45, 45, 45])] {
        let [coarse, fine] = [coarse, fine].map(|shape| amg_iterations(&poisson(shape)));
        assert!(fine <= 30 && fine <= coarse + 8, "{coarse} then {fine}");
    }
}

#[test]
fn multigrid_copes_with_anisotropy() {
    for weak_axis in 0..3 {
        let k = |cell: &[usize], axis: usize| {
            smooth_field(cell, axis) * if axis == weak_axis { 1e-3 } else { 1.0 }
        };
        assert!(amg_iterations(&diffusion(&[120, 120], true, k)) <= 35);
        assert!(amg_iterations(&diffusion(&[24, 24, 24], true, k)) <= 35);
    }
}

#[test]
fn multigrid_copes_with_anisotropic_bilinear_elements() {
    let stiffness = |i: usize, j: usize| if i == j { 2.0 } else { -1.0 };
    let mass = |i: usize, j: usize| if i == j { 4.0 } else { 1.0 };
    let pairs = || (0..120usize).flat_map(|i| (i.saturating_sub(1)..(i + 2).min(120)).map(move |j| (i, j)));
    let entry = |(i, j), (k, l)| {
        (120 * i + k, 120 * j + l, stiffness(i, j) * mass(k, l) + 1e-3 * mass(i, j) * stiffness(k, l))
    };
    let count = amg_iterations(&Csr::new(14_400, pairs().flat_map(|x| pairs().map(move |y| entry(x, y)))));
    assert!(count <= 40, "{count}");
}

/// The row count is a multiple of 2 and 3, which must not make the rows look like nodes.
#[test]
fn multigrid_copes_with_jumps() {
    let k = |cell: &[usize], _| {
        if uniform(cell[0] / 5 + 10 * (cell[1] / 5) + 100 * (cell[2] / 5)) < 0.2 { 1e6 } else { 1.0 }
    };
    let a = diffusion(&[36, 36, 36], true, k);
    assert!(amg_iterations(&a) <= 60);
    // This tolerance needs the level of each island, which the single-precision matrix has lost.
    let (report, x) =
        a.solve(&a.rhs(), &config(Kind::Amg).with_tolerances(1e-13, 0.0).with_check_error(false));
    assert!(
        a.relative_residual(&a.rhs(), &x) < 1.01e-13 && !report.fell_back && iterations(&report) <= 90,
        "{report:#?}"
    );
}

#[test]
fn multigrid_stays_bounded_on_graphs_that_are_no_mesh() {
    let positive_couplings =
        poisson(&[80, 80]).map(|i, j, value| value.abs() * if i == j { 1.1 } else { 1.0 });
    let hub = graph(20_000, (1..20_000).flat_map(|row| [(0, row, 1e-3), (row - 1, row, 1.0)]), |row| {
        f64::from(row == 1)
    });
    for a in [network(30_000, 60_000, 1e-3, 1), positive_couplings, hub] {
        let report = a.solved(&a.rhs(), &config(Kind::Amg)).0;
        let complexity: f64 = report.preconditioner_reason.rsplit(' ').next().unwrap().parse().unwrap();
        assert!(complexity <= 3.0 && iterations(&report) <= 60, "{report:#?}");
    }
}

#[test]
fn nodes_are_found_with_supports_eliminated_and_with_components_apart() {
    for shape in [&[90, 61][..], &[31, 14, 12]] {
        let [whole, ragged] = truss_on_rollers(shape);
        let (usual, split) = (amg_iterations(&whole), whole.part(by_component(0..whole.n(), shape.len())));
        for a in [ragged, split] {
            let without_zeros = Csr::new(a.n(), a.entries().filter(|entry| entry.2 != 0.0));
            assert!(without_zeros.entries().count() < a.entries().count());
            for count in [&a, &without_zeros, &a.map(|_, _, value| -value)].map(amg_iterations) {
                assert!(5 * count <= 6 * usual, "{count} for {usual} in {shape:?}");
            }
        }
    }
}

/// An even number of rows is missing, so that the nodes beyond that face start where whole ones would.
#[test]
fn nodes_are_found_with_supports_eliminated_on_the_first_or_last_face_alone() {
    let (a, coordinates) = truss(&[90, 62]);
    let across = |row: usize| coordinates[row | 1];
    for face in [across(0), across(a.n() - 1)] {
        let is_free = |row: usize| row.is_multiple_of(2) || across(row) != face;
        let [usual, count] = a.supported(is_free).each_ref().map(amg_iterations);
        assert!(5 * count <= 6 * usual, "{count} for {usual}");
    }
}

/// The two inner rows of a cubic element have the same columns, but are no components.
#[test]
fn rows_of_a_scalar_problem_that_look_like_nodes_are_not_taken_for_them() {
    let pairs = [(0, 1, 9.0), (1, 2, 9.0), (2, 3, 9.0), (0, 2, 1.0), (1, 3, 1.0), (0, 3, 1.0)];
    let edges =
        (0..6000).flat_map(|element| pairs.map(|(i, j, weight)| (3 * element + i, 3 * element + j, weight)));
    let a = graph(18_001, edges, |_| 1e-4);
    let (mut solver, mut x) = (Solver::new(a.view(), &config(Kind::Amg)).unwrap(), vec![0.0; a.n()]);
    solver.set_near_null_space(1, 1, &vec![1.0; a.n()]).unwrap();
    let declared = solver.solve(&a.rhs(), &mut x).unwrap();
    assert_eq!(amg_iterations(&a), iterations(&declared));
}

#[test]
fn ic0_is_exact_without_fill_and_shifts_on_breakdown() {
    let path = poisson(&[50]);
    assert!(iterations(&path.solved(&path.rhs(), &config(Kind::Ic0)).0) <= 3);
    // Kershaw's matrix is positive definite, but its incomplete factorisation has a negative pivot.
    let kershaw = Csr::dense([
        [3.0, -2.0, 0.0, 2.0],
        [-2.0, 3.0, -2.0, 0.0],
        [0.0, -2.0, 3.0, -2.0],
        [2.0, 0.0, -2.0, 3.0],
    ]);
    let report = kershaw.solved(&kershaw.rhs(), &config(Kind::Ic0)).0;
    assert!(
        report.preconditioner == Kind::Ic0 && report.preconditioner_reason.contains("shift 0."),
        "{report:#?}"
    );
}

#[test]
fn auto_takes_multigrid_for_a_large_mesh_and_jacobi_where_that_is_quick() {
    let stiff = poisson(&[300, 300]);
    let time_step = stiff.map(|i, j, value| 0.01 * value + f64::from(i == j));
    for (a, expected) in [
        (stiff, Kind::Amg),
        (time_step, Kind::Jacobi),
        (network(30_000, 60_000, 0.1, 1), Kind::Jacobi),
        (poisson(&[10, 10]), Kind::Jacobi),
    ] {
        let report = a.solved(&a.rhs(), &config(Kind::Auto)).0;
        assert!(
            report.preconditioner == expected && !report.preconditioner_reason.contains("mid-solve"),
            "{report:#?}"
        );
    }
}

#[test]
fn auto_tells_a_strip_held_at_its_end_from_one_held_all_round() {
    let closed = diffusion(&[20, 1000], false, |_, _| 1.0);
    let held_at_end = closed.map(|i, j, value| value + 2.0 * f64::from(i == j && i < 20));
    for (a, expected) in [(held_at_end, Kind::Amg), (diffusion(&[20, 1000], true, |_, _| 1.0), Kind::Jacobi)]
    {
        let report = a.solved(&a.rhs(), &config(Kind::Auto)).0;
        assert!(
            report.preconditioner == expected && !report.preconditioner_reason.contains("mid-solve"),
            "{report:#?}"
        );
    }
}

/// A clamped square of beams that bend out of their plane, with a deflection and two rotations at each joint,
/// and its three rigid motions.
fn grillage(side: usize) -> (Csr, Vec<f64>) {
    let bending =
        [[12.0, 6.0, -12.0, 6.0], [6.0, 4.0, -6.0, 2.0], [-12.0, -6.0, 12.0, -6.0], [6.0, 2.0, -6.0, 4.0]];
    let (joints, mut entries) = (side * side, Vec::new());
    for joint in 0..joints {
        let place = [joint % side, joint / side];
        if place.iter().any(|&along| along == 0 || along == side - 1) {
            entries.extend((3 * joint..3 * joint + 3).map(|row| (row, row, 12.0)));
        }
        for axis in (0..2).filter(|&axis| place[axis] + 1 < side) {
            let ends = [3 * joint, 3 * (joint + [1, side][axis])];
            let (bent, twisted) =
                ([ends[0], ends[0] + 1 + axis, ends[1], ends[1] + 1 + axis], ends.map(|end| end + 2 - axis));
            entries.extend((0..16).map(|k| (bent[k / 4], bent[k % 4], bending[k / 4][k % 4])));
            entries.extend((0..4).map(|k| (twisted[k / 2], twisted[k % 2], [1.0, -1.0, -1.0, 1.0][k])));
        }
    }
    let tilt = |axis: usize| {
        (0..joints).flat_map(move |joint| {
            [[joint % side, joint / side][axis], 1 - axis, axis].map(|entry| entry as f64)
        })
    };
    let motions = (0..joints).flat_map(|_| [1.0, 0.0, 0.0]).chain(tilt(0)).chain(tilt(1));
    (Csr::new(3 * joints, entries), motions.collect())
}

#[test]
fn beams_are_factorised_and_multigrid_needs_their_near_null_space() {
    let (a, motions) = grillage(60);
    let report = a.solved(&a.rhs(), &config(Kind::Auto)).0;
    assert_eq!(report.preconditioner, Kind::Cholesky, "{report:#?}");
    let report = a.solved(&a.rhs(), &config(Kind::Amg)).0;
    let (mut solver, mut x) = (Solver::new(a.view(), &config(Kind::Amg)).unwrap(), vec![0.0; a.n()]);
    solver.set_near_null_space(3, 3, &motions).unwrap();
    let helped = solver.solve(&a.rhs(), &mut x).unwrap();
    a.assert_solved(&a.rhs(), &x, &helped);
    assert!(
        helped.preconditioner == Kind::Amg && 2 * iterations(&helped) < iterations(&report),
        "{helped:#?}"
    );
}

#[test]
fn auto_upgrades_when_its_prediction_proves_wrong() {
    // Most rows are dominant, which hides a long chain.
    let a =
        graph(20_000, (1..20_000).map(|row| (row - 1, row, 1.0)), |row| if row < 18_900 { 1.0 } else { 0.0 });
    let report = a.solved(&a.rhs(), &config(Kind::Auto)).0;
    assert!(report.preconditioner != Kind::Jacobi && iterations(&report) < 500, "{report:#?}");
}

#[test]
fn a_users_preconditioner_is_used_and_a_bad_one_is_replaced() {
    let (a, b) = (poisson(&[30, 30]), poisson(&[30, 30]).rhs());
    for policy in ["adaptive", "double"] {
        let config = config(Kind::Auto).with_policy(policy);
        let solved = |own: Own| {
            let mut x = vec![0.0; 900];
            let report = Solver::builder(a.view(), &config)
                .preconditioner(own)
                .solve(&b, &mut x, SolveOptions::default())
                .unwrap();
            a.assert_solved(&b, &x, &report);
            report
        };
        let mut inner = Solver::new(a.view(), &config).unwrap();
        let report = solved(Box::new(move |r, z| {
            _ = inner.solve_with(r, z, SolveOptions::default().zero_guess()).unwrap()
        }));
        assert!(report.preconditioner == Kind::User && iterations(&report) <= 4, "{report:#?}");

        let faults: [fn(usize, f64) -> f64; 4] =
            [|_, r| -r, |_, _| 0.0, |_, _| f64::NAN, |row, r| if row % 2 == 0 { r } else { 0.0 }];
        for fault in faults {
            let report = solved(Box::new(move |r, z| (0..900).for_each(|row| z[row] = fault(row, r[row]))));
            assert!(
                report.fell_back
                    && report.preconditioner == Kind::Cholesky
                    && report.preconditioner_reason.contains("user"),
                "{report:#?}"
            );
        }
    }
}
