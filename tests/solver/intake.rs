//! Matrices as real codes hold them, and as they get them wrong.

use mpcg::{Config, ErrorKind, Matrix, PreconditionerKind as Kind, Status, Storage};

use crate::support::*;

/// Large enough for multigrid to have several levels.
fn mesh() -> Csr {
    poisson(&[45, 40])
}

fn each_setting(test: impl Fn(&Config)) {
    for kind in PRECONDITIONERS {
        for policy in ["adaptive", "fixed", "double"] {
            println!("{kind:?} {policy}");
            test(&config(kind).with_policy(policy));
        }
    }
}

#[track_caller]
fn assert_refused(matrix: Matrix<'_>, b: &[f64], kind: ErrorKind, words: &str) {
    for preconditioner in PRECONDITIONERS {
        let mut x = vec![0.25; b.len()];
        let error = mpcg::solve(matrix, b, &mut x, &config(preconditioner)).unwrap_err();
        assert!(error.kind() == kind && error.to_string().contains(words), "{error:?}");
        assert!(x.iter().all(|&x| x == 0.25));
    }
}

#[test]
fn one_triangle_is_mirrored() {
    let (a, b) = (mesh(), mesh().rhs());
    for (storage, half) in
        [(Storage::Upper, a.filter(|i, j| j >= i)), (Storage::Lower, a.filter(|i, j| j <= i))]
    {
        each_setting(|config| {
            let (report, x) = half.solve(&b, config);
            a.assert_solved(&b, &x, &report);
            assert_eq!(report.storage, storage);
        });
    }
}

#[test]
fn a_triangle_that_could_be_fixed_rows_needs_its_storage_declared() {
    let (a, b) = (Csr::dense([[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [-1.0, -1.0, 4.0]]), [1.0, 2.0, 5.0]);
    assert_refused(a.view(), &b, ErrorKind::AmbiguousStorage, "`storage`");
    for (storage, expected) in [(Storage::Full, [1.0, 2.0, 2.0]), (Storage::Lower, [5.0, 6.0, 4.0])] {
        let mut x = [0.0; 3];
        mpcg::solve(a.view().with_storage(storage), &b, &mut x, &config(Kind::Auto)).unwrap();
        assert!(largest_difference(&x, &expected) < 1e-9, "{x:?}");
    }
    assert_refused(a.view().with_storage(Storage::Upper), &b, ErrorKind::BadIndex, "row 2, column 0");
}

#[test]
fn a_negative_definite_matrix_is_solved() {
    let a = mesh().map(|_, _, value| -value);
    each_setting(|config| assert!(a.solved(&a.rhs(), config).0.negative_definite));
}

#[test]
fn fixed_rows_are_solved_directly_and_left_out_of_the_norms() {
    let (base, exact) = (mesh(), solution(1800));
    let is_fixed = |row: usize| row.is_multiple_of(45) || row % 101 == 7;
    type Edit = fn(bool, bool, f64) -> f64;
    let column_kept: Edit = |row_fixed, _, value| if row_fixed { 0.0 } else { value };
    let eliminated: Edit =
        |row_fixed, column_fixed, value| if row_fixed || column_fixed { 0.0 } else { value };
    let untouched: Edit = |_, _, value| value;
    let forms = [
        (column_kept, 1.0),
        (column_kept, -1.0),
        (eliminated, 1e9),
        (untouched, 1e30),
        (untouched, -1e30),
        (untouched, 1e13),
    ];
    for ((edit, diagonal), sign) in forms.into_iter().flat_map(|form| [(form, 1.0), (form, -1.0)]) {
        let a = base.map(|i, j, value| {
            if i == j && is_fixed(i) { diagonal } else { edit(is_fixed(i), is_fixed(j), sign * value) }
        });
        let b = a.times(&exact);
        each_setting(|config| {
            let (report, x) = a.solve(&b, config);
            assert_eq!(
                (report.status, report.fixed_rows),
                (Status::Converged, (0..1800).filter(|&row| is_fixed(row)).count())
            );
            let only_fixed: Vec<f64> =
                (0..1800).map(|row| if is_fixed(row) { x[row] } else { 0.0 }).collect();
            let free_norm = |x: &[f64]| {
                norm(
                    &a.residual(&b, x)
                        .into_iter()
                        .enumerate()
                        .filter(|(row, _)| !is_fixed(*row))
                        .map(|(_, r)| r)
                        .collect::<Vec<_>>(),
                )
            };
            let relative = free_norm(&x) / free_norm(&only_fixed);
            assert!(
                relative <= 1.01e-10 && (relative - report.relative_residual).abs() < 1e-14,
                "{relative:e} {report:?}"
            );
            assert!(largest_difference(&x, &exact) < 1e-6);
        });
    }
}

#[test]
fn inactive_cells_may_hold_huge_markers() {
    let inactive = |row: usize| row % 7 == 3;
    let a = mesh().map(|i, j, value| if inactive(i) || inactive(j) { f64::from(i == j) } else { -value });
    let exact: Vec<f64> = solution(1800)
        .into_iter()
        .enumerate()
        .map(|(row, x)| if inactive(row) { -1e30 } else { x })
        .collect();
    each_setting(|config| {
        let mut x: Vec<f64> = exact.iter().map(|x| x.min(0.0)).collect();
        assert_eq!(
            mpcg::solve(a.view(), &a.times(&exact), &mut x, config).unwrap().status,
            Status::Converged
        );
        assert!(largest_difference(&x, &exact) < 1e-7);
    });
}

#[test]
fn a_penalty_row_meets_its_own_equation() {
    each_setting(|config| {
        let a = Csr::dense([[1e30, -1.0, 0.0], [-1.0, 2.0, -1.0], [0.0, -1.0, 1e30]]);
        assert!(largest_difference(&a.solve(&[5e30, 0.0, 7e30], config).1, &[5.0, 6.0, 7.0]) < 1e-9);
        // Here the neighbour outweighs the penalty.
        let x = Csr::dense([[1e30, -1.0], [-1.0, 1.0]]).solve(&[1.0, 1e32], config).1;
        assert!((x[0] - 100.0).abs() < 1e-6 && (x[1] / 1e32 - 1.0).abs() < 1e-9, "{x:?}");
    });
}

#[test]
fn walls_of_zero_penalties_stay_fixed_whatever_their_sign() {
    let on_wall = |row: usize| [row % 12, row / 12 % 12, row / 144].iter().any(|&at| at == 0 || at == 11);
    let b: Vec<f64> = (0..1728).map(|row| f64::from(!on_wall(row))).collect();
    for penalty in [1e30, -1e30, 1e14] {
        let a = diffusion(&[12; 3], false, smooth_field)
            .map(|i, j, value| if i == j && on_wall(i) { penalty } else { value });
        each_setting(|config| assert_eq!(a.solved(&b, config).0.fixed_rows, 728));
    }
}

#[test]
fn a_penalty_row_that_cannot_be_left_out_rejoins_the_system() {
    // The coupling is weak, but the rest is so nearly singular that it matters.
    let (near_one, coupling) = (1.0 - 1e-10, 9.0);
    let a = Csr::dense([[1e12, -coupling, 0.0], [-coupling, 1.0, -near_one], [0.0, -near_one, 1.0]]);
    let b = [0.0, 1.0, 0.0];
    each_setting(|config| {
        let (report, x) = a.solve(&b, &config.clone().with_tolerances(1e-5, 0.0));
        assert_eq!((report.status, report.fixed_rows), (Status::Converged, 0));
        assert!((x[1] * (2e-10 - 81e-12) - 1.0).abs() < 1e-3, "{x:?}");

        let mut solver = mpcg::Solver::new(a.view(), &config.clone().with_tolerances(1e-5, 0.0)).unwrap();
        assert_eq!([b, [0.0; 3]].map(|b| solver.solve(&b, &mut [0.0; 3]).unwrap().fixed_rows), [0, 1]);
    });
}

#[test]
fn a_few_huge_rows_do_not_hide_the_others() {
    for penalty in [1e8, 1e10, 1e12] {
        let a = mesh().map(|i, j, value| if i == j && i < 45 { penalty } else { value });
        each_setting(|config| {
            let (report, x) = a.solve(&a.rhs(), &config.clone().with_tolerances(1e-8, 0.0));
            assert_eq!(report.status, Status::Converged);
            assert!(largest_difference(&x, &solution(1800)) < 1e-4);
        });
    }
}

#[test]
fn extreme_magnitudes_are_solved() {
    for (matrix_scale, rhs_scale) in
        [(1e150, 1e150), (1e-150, 1e-150), (1e150, 1e-150), (1e-150, 1e150), (1.0, 1e-150)]
    {
        let a = mesh().map(|_, _, value| matrix_scale * value);
        let b: Vec<f64> = mesh().rhs().iter().map(|b| rhs_scale * b).collect();
        each_setting(|config| _ = a.solved(&b, config));
        a.solved(&b, &config(Kind::None));
    }
}

#[test]
fn rows_in_mixed_units_are_solved_and_are_not_penalties() {
    let unit = |row: usize| 10f64.powf(20.0 * uniform(row) - 10.0);
    let a = mesh().map(|i, j, value| unit(i) * unit(j) * value);
    let exact: Vec<f64> = solution(1800).iter().enumerate().map(|(row, x)| x / unit(row)).collect();
    each_setting(|config| {
        let (report, x) = a.solved(&a.times(&exact), config);
        assert_eq!(report.fixed_rows, 0);
        assert!(x.iter().zip(&exact).all(|(x, exact)| (x / exact - 1.0).abs() < 1e-5));
        // An x of ones is lost in the rounding of the rows with large units.
        assert_eq!(a.solve(&a.rhs(), config).0.status, Status::Stagnated);
        a.solved(&a.rhs(), &config.clone().with_check_error(false));
    });
}

fn neumann_problems() -> [Csr; 4] {
    let two_parts = graph(900, (0..899).filter(|&row| row != 5).map(|row| (row, row + 1, 1.0)), |_| 0.0);
    [
        diffusion(&[60, 50], false, smooth_field),
        diffusion(&[14, 13, 12], false, |_, _| 1.0),
        diffusion(&[6], false, |_, _| 1.0),
        two_parts,
    ]
}

#[test]
fn a_singular_matrix_with_a_consistent_rhs_is_solved() {
    for a in neumann_problems() {
        each_setting(|config| assert!(!a.solved(&a.rhs(), config).0.fell_back));
        a.solved(&a.rhs(), &config(Kind::None));
    }
}

#[test]
fn an_inconsistent_rhs_stops_early_and_is_named() {
    for (a, excess) in neumann_problems().into_iter().flat_map(|a| [(a.clone(), 1.0), (a, 1e-6)]) {
        let b: Vec<f64> = a.rhs().iter().map(|b| b + excess).collect();
        each_setting(|config| {
            let (report, x) = a.solve(&b, config);
            assert!(
                report.status == Status::Inconsistent && report.message.contains("singular"),
                "{report:#?}"
            );
            assert!(iterations(&report) < 4000, "{report:#?}");
            let residual = a.relative_residual(&b, &x);
            assert!(
                residual <= (1e3 * excess).min(1.0)
                    && (residual / report.relative_residual - 1.0).abs() < 1e-3,
                "{residual:e} {report:#?}"
            );
        });
    }
}

/// Rounding can make such a matrix look regular, so that the running residual falls while the true one stays.
#[test]
fn a_tiny_inconsistent_system_does_not_chase_its_running_residual() {
    for rows in 3..24 {
        let a = diffusion(&[rows], false, |_, _| 1.0);
        let b: Vec<f64> = a.rhs().iter().map(|b| b + 1.0).collect();
        each_setting(|config| {
            let (report, _) = a.solve(&b, config);
            assert!(
                report.status == Status::Inconsistent && report.double_iterations < 600,
                "{rows}: {report:#?}"
            );
        });
    }
}

#[test]
fn trivial_systems_give_the_right_answer() {
    let (a, exact) = (mesh(), solution(1800));
    each_setting(|config| {
        let mut x = exact.clone();
        let report = mpcg::solve(a.view(), &vec![0.0; 1800], &mut x, config).unwrap();
        assert_eq!((report.status, report.relative_residual, norm(&x)), (Status::Converged, 0.0, 0.0));

        let mut x = exact.clone();
        let report = mpcg::solve(a.view(), &a.rhs(), &mut x, config).unwrap();
        assert_eq!((report.status, iterations(&report), &x), (Status::Converged, 0, &exact));

        assert_eq!(Csr::dense::<0>([]).solve(&[], config).0.status, Status::Converged);
        assert_eq!(Csr::dense([[-4.0]]).solve(&[2.0], config).1, [-0.5]);
    });
}

#[test]
fn a_wild_guess_does_no_harm() {
    for a in [mesh(), diffusion(&[30, 30], false, |_, _| 1.0)] {
        for wild in [1e20, -1e200, f64::MAX] {
            each_setting(|config| {
                let mut x = vec![wild; a.n()];
                let report = mpcg::solve(a.view(), &a.rhs(), &mut x, config).unwrap();
                a.assert_solved(&a.rhs(), &x, &report);
            });
        }
    }
}

#[test]
fn rounding_noise_in_the_symmetry_is_allowed_and_no_more() {
    let base = diffusion(&[45, 40], true, |_, _| 1.0);
    let noisy = Csr::new(
        1800,
        base.map(|i, j, value| value + 3e-10 * uniform(i * 1800 + j)).entries().chain([(3, 900, 1e-10)]),
    );
    each_setting(|config| _ = noisy.solved(&noisy.rhs(), config));
    for (i, j) in [(100, 101), (101, 100), (3, 900), (900, 3)] {
        let a = Csr::new(1800, base.entries().chain([(i, j, 1e-9)]));
        assert_refused(a.view(), &base.rhs(), ErrorKind::Unsymmetric, &format!("row {i}, column {j} holds"));
    }
}

#[test]
fn each_fault_has_its_code_and_names_the_entry_in_the_callers_base() {
    for base in [0, 1] {
        let (ptr, col) = ([0, 2, 5, 7].map(|k| k + base), [0, 1, 0, 1, 2, 1, 2].map(|k| k + base));
        let (values, b) = ([2.0, -1.0, -1.0, 2.0, -1.0, -1.0, 2.0], [1.0; 3]);
        let with = |k: usize, value: f64| {
            std::array::from_fn::<f64, 7, _>(|m| if m == k { value } else { values[m] })
        };
        let (row, entry) = (format!("row {}", 1 + base), format!("row {}, column {}", 1 + base, 2 + base));
        assert_refused(Matrix::csr(&ptr, &col, &with(4, f64::NAN)), &b, ErrorKind::NotFinite, &entry);
        assert_refused(Matrix::csr(&ptr, &col, &with(4, f64::INFINITY)), &b, ErrorKind::NotFinite, &entry);
        assert_refused(Matrix::csr(&ptr, &col, &with(4, 1.5)), &b, ErrorKind::Unsymmetric, &entry);
        assert_refused(Matrix::csr(&ptr, &col, &with(3, 0.0)), &b, ErrorKind::ZeroDiagonal, &row);
        assert_refused(Matrix::csr(&ptr, &col, &with(3, -2.0)), &b, ErrorKind::Indefinite, &row);
        assert_refused(Matrix::csr(&ptr, &col, &values), &[1.0, f64::NAN, 1.0], ErrorKind::NotFinite, &row);
        assert_refused(Matrix::csr(&ptr, &col, &values), &[1.0; 2], ErrorKind::InvalidArgument, "b has 2");
        assert_refused(
            Matrix::csr(&[0, 5, 2, 7].map(|k| k + base), &col, &values),
            &b,
            ErrorKind::BadRowPointer,
            &row,
        );
        assert_refused(
            Matrix::csr(&ptr.map(|k| k + 2), &col, &values),
            &b,
            ErrorKind::BadRowPointer,
            "starts at",
        );
        for wild in [-1, 3, i32::MIN, i32::MAX - 1] {
            let col = std::array::from_fn::<i32, 7, _>(|k| if k == 3 { wild + base } else { col[k] });
            assert_refused(Matrix::csr(&ptr, &col, &values), &b, ErrorKind::BadIndex, &row);
        }
    }
    assert_refused(Csr::dense([[0.0, 1.0], [1.0, 1.0]]).view(), &[1.0; 2], ErrorKind::ZeroDiagonal, "row 0");
}

#[test]
fn an_indefinite_matrix_gives_the_solution_or_an_error() {
    let shifted =
        diffusion(&[30, 30], true, |_, _| 1.0).map(|i, j, value| if i == j { value - 0.5 } else { value });
    for a in [Csr::dense([[1.0, 2.0], [2.0, 1.0]]), shifted] {
        each_setting(|config| {
            let (b, mut x) = (a.rhs(), vec![0.0; a.n()]);
            match mpcg::solve(a.view(), &b, &mut x, config) {
                Ok(report) => a.assert_solved(&b, &x, &report),
                Err(error) => assert_eq!((error.kind(), norm(&x)), (ErrorKind::Indefinite, 0.0)),
            }
        });
    }
}

#[test]
#[ignore = "reads 32 GiB of untouched zero pages, which takes a minute"]
fn more_entries_than_an_i32_can_count() {
    // Row 0 has 2³¹ stored zeros in column 0, so the entries that matter lie beyond them.
    let zeros = 1usize << 31;
    let (mut columns, mut values) = (vec![0i64; zeros + 4], vec![0.0; zeros + 4]);
    columns[zeros..].copy_from_slice(&[0, 1, 0, 1]);
    values[zeros..].copy_from_slice(&[2.0, -1.0, -1.0, 2.0]);
    let (row_ptr, mut x) = ([0, zeros + 2, zeros + 4], [0.0; 2]);
    mpcg::solve(Matrix::csr(&row_ptr, &columns, &values), &[0.0, 3.0], &mut x, &config(Kind::Auto)).unwrap();
    assert!(largest_difference(&x, &[1.0, 2.0]) < 1e-9);
}
