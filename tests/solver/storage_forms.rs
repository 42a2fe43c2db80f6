//! Random systems in every storage form, whole and corrupted.

use mpcg::faer::sparse::{SparseColMat, SparseRowMat, Triplet};
use mpcg::{ErrorKind, Matrix, PreconditionerKind as Kind, Reuse, Solver, Storage};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::*;

type Corruption<'a> = &'a dyn Fn(&mut Csr);

#[test]
fn columns_are_not_taken_for_rows_where_that_would_show() {
    let (grid, config) = (poisson(&[40, 30]), config(Kind::Jacobi));
    let transpose = |a: &Csr| Csr::new(a.n(), a.entries().map(|(i, j, value)| (j, i, value)));
    let fixed = grid.map(|i, j, value| if i == 1100 { f64::from(i == j) } else { value });
    let (columns, b, mut x) = (transpose(&fixed), fixed.rhs(), vec![0.0; 1200]);
    let report =
        mpcg::solve(Matrix::csc(&columns.row_ptr, &columns.col_idx, &columns.values), &b, &mut x, &config);
    fixed.assert_solved(&b, &x, &report.unwrap());

    // A handle's later values need not be like its first.
    let mut solver = Solver::new(Matrix::csc(&grid.row_ptr, &grid.col_idx, &grid.values), &config).unwrap();
    solver.update(&columns.values, None, Reuse::Nothing).unwrap();
    x.fill(0.0);
    let report = solver.solve(&b, &mut x).unwrap();
    fixed.assert_solved(&b, &x, &report);

    let broken = transpose(&grid.map(|i, j, value| if (i, j) == (5, 6) { f64::NAN } else { value }));
    let error =
        mpcg::solve(Matrix::csc(&broken.row_ptr, &broken.col_idx, &broken.values), &b, &mut x, &config);
    assert!(error.unwrap_err().to_string().contains("row 5, column 6"));
}

/// The terms of an entry must add up in the caller's order, whichever thread takes them.
#[test]
fn threads_assemble_every_form_to_the_same_bits() {
    for a in [poisson(&[130, 120]), network(12_000, 30_000, 0.5, 3)] {
        let (n, b, config) = (a.n(), a.rhs(), config(Kind::Jacobi).with_max_iterations(5));
        let thirds = |(i, j, value): (usize, usize, f64)| [0.1, 0.7, 0.2].map(|share| (i, j, share * value));
        let expected = Csr::new(n, a.entries().flat_map(thirds)).solve(&b, &config).1;
        let check = |matrix: Matrix<'_>| {
            for threads in [1, 2, 3] {
                let (config, mut x) = (config.clone().with_threads(threads), [vec![0.0; n], vec![0.0; n]]);
                assert_eq!(
                    mpcg::solve(matrix, &b, &mut x[0], &config).unwrap().threads.min(2),
                    threads.min(2)
                );
                Solver::new(matrix, &config).unwrap().solve(&b, &mut x[1]).unwrap();
                assert!(x[0] == expected && x[1] == expected, "{threads} threads");
            }
        };
        for storage in [Storage::Full, Storage::Upper, Storage::Lower] {
            let is_stored = |i: usize, j: usize| {
                storage == Storage::Full || i == j || (j > i) == (storage == Storage::Upper)
            };
            let with_zeros = a.map(|i, j, value| if is_stored(i, j) { value } else { 0.0 });
            for part in [a.filter(is_stored), with_zeros] {
                let mut triplets: Vec<_> = part.entries().flat_map(thirds).collect();
                let rows = triplets.chunk_by(|a, b| a.0 == b.0);
                let lines =
                    Csr::of_rows(rows.map(|row| row.iter().map(|&(_, j, value)| (j, value)).collect()));
                check(lines.view().with_storage(storage));
                if storage == Storage::Full {
                    check(Matrix::csc(&lines.row_ptr, &lines.col_idx, &lines.values));
                }
                triplets.sort_by_key(|&(i, j, _)| uniform(i / 500 + j % 3).to_bits());
                let (rows, columns, values): (Vec<_>, Vec<_>, Vec<_>) = triplets.into_iter().collect();
                check(Matrix::coo(n, 0, &rows, &columns, &values).with_storage(storage));
            }
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn every_form_gives_the_same_bits(n in 3..300usize, density in 0..4usize, seed in 0..1000usize, base in 0..2i32, kind in 0..4usize) {
        let (a, config) = (network(n, density * n, 0.05, seed), config(PRECONDITIONERS[kind]));
        let b = a.rhs();
        let expected = a.solved(&b, &config).1;
        let check = |matrix: Matrix<'_>, values: &[f64], diagonal: Option<&[f64]>| {
            let mut x = vec![0.0; n];
            mpcg::solve(matrix, &b, &mut x, &config).unwrap();
            assert_eq!(x, expected);

            let mut solver = Solver::new(matrix, &config).unwrap();
            let twice = |values: &[f64]| values.iter().map(|value| 2.0 * value).collect::<Vec<_>>();
            solver.update(&twice(values), diagonal.map(twice).as_deref(), Reuse::Nothing).unwrap();
            x.fill(0.0);
            let report = solver.solve(&b, &mut x).unwrap();
            a.assert_solved(&b, &twice(&x), &report);
        };
        let diagonal: Vec<f64> = a.entries().filter(|(i, j, _)| i == j).map(|(.., value)| value).collect();
        for storage in [Storage::Full, Storage::Upper, Storage::Lower] {
            for separate in [None, Some(&diagonal[..])] {
                let wanted = |i: usize, j: usize| if i == j { separate.is_none() } else { storage == Storage::Full || (j > i) == (storage == Storage::Upper) };
                for part in [a.filter(wanted), untidy(&a.filter(wanted), seed)] {
                    let check = |matrix: Matrix<'_>| check(separate.map_or(matrix, |diagonal| matrix.with_diagonal(diagonal)), &part.values, separate);
                    let narrow = |indices: &[i32]| indices.iter().map(|index| index + base).collect::<Vec<_>>();
                    let wide = |indices: &[i32]| narrow(indices).into_iter().map(i64::from).collect::<Vec<_>>();
                    let rows: Vec<i32> = part.entries().map(|(row, ..)| row as i32).collect();
                    check(Matrix::csr(&narrow(&part.row_ptr), &narrow(&part.col_idx), &part.values));
                    check(Matrix::csr(&wide(&part.row_ptr), &wide(&part.col_idx), &part.values).with_storage(storage));
                    check(Matrix::csr(&wide(&part.row_ptr), &narrow(&part.col_idx), &part.values));
                    check(Matrix::csc(&narrow(&part.row_ptr), &narrow(&part.col_idx), &part.values));
                    check(Matrix::coo(n, base as usize, &narrow(&rows), &narrow(&part.col_idx), &part.values));
                }
            }
        }
        let triplets: Vec<_> = a.entries().map(|(row, column, value)| Triplet::new(row, column, value)).collect();
        check((&SparseColMat::try_new_from_triplets(n, n, &triplets).unwrap()).into(), &a.values, None);
        check((&SparseRowMat::try_new_from_triplets(n, n, &triplets).unwrap()).into(), &a.values, None);
    }

    #[test]
    fn corrupted_arrays_are_refused_with_x_untouched(n in 4..2500usize, seed in 0..1000usize, place in 0.0..1.0f64, tidy: bool) {
        let clean = network(n, n, 0.05, seed);
        let clean = if tidy { clean } else { untidy(&clean, seed) };
        let (k, row) = ((place * clean.values.len() as f64) as usize, 1 + (place * (n - 1) as f64) as usize);
        let coupling = clean.entries().position(|(i, j, _)| i == row && j != row).unwrap();
        let corruptions: [(ErrorKind, Corruption<'_>); 8] = [
            (ErrorKind::BadIndex, &|a| a.col_idx[k] = n as i32),
            (ErrorKind::BadIndex, &|a| a.col_idx[k] = -1),
            (ErrorKind::BadRowPointer, &|a| a.row_ptr[row] = a.row_ptr[row + 1] + 1),
            (ErrorKind::BadRowPointer, &|a| a.row_ptr[n] += 1),
            (ErrorKind::NotFinite, &|a| a.values[k] = f64::NAN),
            (ErrorKind::NotFinite, &|a| a.values[k] = f64::NEG_INFINITY),
            (ErrorKind::Unsymmetric, &|a| a.values[coupling] += 1e-6),
            (ErrorKind::ZeroDiagonal, &|a| *a = a.map(|i, j, value| if (i, j) == (row, row) { 0.0 } else { value })),
        ];
        for (kind, corrupt) in corruptions {
            let (mut a, mut x) = (clean.clone(), solution(n));
            corrupt(&mut a);
            assert_eq!(mpcg::solve(a.view(), &vec![1.0; n], &mut x, &config(Kind::Auto)).unwrap_err().kind(), kind);
            assert_eq!(x, solution(n));
        }
    }
}
