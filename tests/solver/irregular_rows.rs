//! Rows that are empty, have no diagonal, were divided by cell volumes, or are part of a larger matrix.

use mpcg::faer::sparse::{SparseRowMatRef, SymbolicSparseRowMatRef};
use mpcg::{ErrorKind, Matrix, PreconditionerKind as Kind, Reuse, Solver, Status};

use crate::support::*;

fn refusal(a: &Csr) -> (ErrorKind, String) {
    let error = Solver::new(a.view(), &config(Kind::Auto)).unwrap_err();
    (error.kind(), error.to_string())
}

#[test]
fn isolated_vertices_keep_their_guess_with_or_without_a_stored_diagonal() {
    let is_isolated = |row: usize| row % 97 == 5 || (800..830).contains(&row);
    for base in [poisson(&[45, 40]), network(1800, 3000, 0.1, 1), truss(&[30, 30]).0] {
        let zeroed = base.map(|i, j, value| if is_isolated(i) || is_isolated(j) { 0.0 } else { value });
        let without_diagonal = zeroed.filter(|i, j| i != j || !is_isolated(i));
        let empty = zeroed.filter(|i, j| !is_isolated(i) && !is_isolated(j));
        for (a, kind) in [&zeroed, &without_diagonal, &empty]
            .into_iter()
            .flat_map(|a| PRECONDITIONERS.map(|kind| (a, kind)))
        {
            let mut solver = Solver::new(a.view(), &config(kind)).unwrap();
            for a in [a.clone(), a.map(|i, j, value| if i == j { 1.5 * value } else { value })] {
                solver.update(&a.values, None, Reuse::Aggregates).unwrap();
                let mut x: Vec<f64> = solution(1800)
                    .iter()
                    .enumerate()
                    .map(|(row, &x)| x * f64::from(is_isolated(row)))
                    .collect();
                assert_eq!(solver.solve(&a.rhs(), &mut x).unwrap().status, Status::Converged);
                assert!(largest_difference(&x, &solution(1800)) < 1e-5, "{kind:?}");
            }
        }
    }
}

#[test]
fn the_message_for_a_zero_diagonal_names_its_cause() {
    let causes = [
        (Csr::dense([[2.0, -1.0, 1.0], [-1.0, 2.0, 1.0], [1.0, 1.0, 0.0]]), "Lagrange multipliers"),
        (poisson(&[4, 4]).filter(|i, j| i != j), "pass that as `diagonal`"),
        (poisson(&[4, 4]).filter(|i, j| i != j || i > 1), "needs one"),
        (poisson(&[4, 4]).filter(|i, _| i != 5), "row 5 is empty"),
    ];
    for (a, words) in causes {
        let (kind, message) = refusal(&a);
        assert!(kind == ErrorKind::ZeroDiagonal && message.contains(words), "{message}");
    }
}

#[test]
fn rows_divided_by_cell_volumes_are_solved() {
    let volume = |row: usize| 10f64.powf(6.0 * uniform(row) - 3.0);
    let walls = poisson(&[45, 40]).map(|i, j, value| if i % 45 == 0 { f64::from(i == j) } else { value });
    let two_parts = poisson(&[45, 40]).filter(|i, j| (i < 900) == (j < 900));
    // Couplings that should cancel, and are noise of either sign.
    let noise = (0..1700)
        .flat_map(|i| [(i, i + 46, 1e-16 * (uniform(i) - 0.3)), (i + 46, i, 1e-16 * uniform(7 * i))]);
    let noisy = Csr::new(1800, poisson(&[45, 40]).entries().chain(noise));
    for symmetric in [
        diffusion(&[1800], true, |_, _| 1.0).map(|i, j, value| value + f64::from(i == j)),
        walls,
        two_parts,
        noisy,
    ] {
        let a = symmetric.map(|i, _, value| value / volume(i));
        for kind in PRECONDITIONERS {
            let (report, x) = a.solve(&a.rhs(), &config(kind));
            assert_eq!(report.status, Status::Converged);
            assert!(largest_difference(&x, &solution(1800)) < 1e-6);

            let (mut solver, mut x) =
                (Solver::new(symmetric.view(), &config(kind)).unwrap(), vec![0.0; 1800]);
            solver.update(&a.values, None, Reuse::Nothing).unwrap();
            solver.solve(&a.rhs(), &mut x).unwrap();
            assert!(largest_difference(&x, &solution(1800)) < 1e-6);
        }
    }
}

#[test]
fn convection_is_still_refused_in_the_callers_own_numbers() {
    let shear = poisson(&[20, 20]).map(|i, j, value| if j == i + 1 { -7.0 - (i / 20) as f64 } else { value });
    let strong = poisson(&[200]).map(|i, j, value| if j == i + 1 { -7.0 } else { value / 100.0 });
    for a in [shear, strong] {
        let (kind, message) = refusal(&a);
        assert!(
            kind == ErrorKind::Unsymmetric && message.contains("row 0, column 1 holds -7e0"),
            "{message}"
        );
    }
}

#[test]
fn the_pointers_of_a_view_may_start_anywhere() {
    let (whole, config) = (poisson(&[9, 8]), config(Kind::Auto));
    for (given, skipped) in [whole.clone(), whole.filter(|i, j| j >= i)]
        .iter()
        .flat_map(|a| [0, 1, 40].map(|skipped| (a, skipped)))
    {
        let starts: Vec<usize> = given.row_ptr.iter().map(|&start| start as usize + skipped).collect();
        let columns: Vec<usize> =
            std::iter::repeat_n(999, skipped).chain(given.col_idx.iter().map(|&j| j as usize)).collect();
        let values = [&vec![f64::NAN; skipped][..], &given.values].concat();
        let of_faer = SparseRowMatRef::new(
            SymbolicSparseRowMatRef::new_checked(72, 72, &starts, None, &columns),
            &values,
        );
        let [starts_1, columns_1] =
            [&starts, &columns].map(|indices| indices.iter().map(|index| index + 1).collect::<Vec<_>>());
        for view in [of_faer.into(), Matrix::csr(&starts_1, &columns_1, &values).with_index_base(1)] {
            let mut x = [0.0; 72];
            mpcg::solve(view, &whole.rhs(), &mut x, &config).unwrap();
            assert!(largest_difference(&x, &solution(72)) < 1e-8);

            let mut solver = Solver::new(view, &config).unwrap();
            solver
                .update(&values.iter().map(|value| 0.5 * value).collect::<Vec<_>>(), None, Reuse::Nothing)
                .unwrap();
            solver.solve(&whole.rhs(), &mut x).unwrap();
            assert!(largest_difference(&x.map(|x| 0.5 * x), &solution(72)) < 1e-8);
        }
    }
}
