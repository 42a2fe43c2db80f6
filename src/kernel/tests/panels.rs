//! The layouts of small irregular matrices. `Case::check` covers panels only where the processor has AVX-512.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::strips::{in_squares, with_columns};
use super::{Case, below, noise, unscaled, vector};
use crate::kernel::panelled::Panelled;
use crate::kernel::strips::Strips;
use crate::kernel::{Isa, Rows};

/// Up to `most` random columns in each row, and the diagonal. One row is full.
fn scattered(rows: usize, width: usize, most: usize, seed: u64) -> Case {
    let columns = move |row: usize| {
        let seed = seed + 2003 * row as u64;
        let others = (0..below(most, seed) as u64).map(move |k| below(width, seed + 1 + k));
        others.chain((row < width).then_some(row)).chain(0..if row == 18 { width } else { 0 })
    };
    Case::new(
        rows,
        width,
        (0..rows).flat_map(|i| columns(i).map(move |j| (i, j, noise((31 * i + j) as u64)))),
    )
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn small_matrices_match_the_plain_product(
        rows in prop_oneof![1..70usize, 70..400usize, 1020..1050usize],
        width in prop_oneof![Just(None), (1..1027usize).prop_map(Some)],
        most in prop_oneof![Just(2usize), Just(12), Just(60)],
        seed in 0..1000u64,
        unit_diagonal: bool,
        scaled: bool,
    ) {
        let width = width.unwrap_or(rows);
        scattered(rows, width, most, seed).check_both(false, unit_diagonal && width >= rows, scaled);
    }
}

/// As on multigrid's coarse levels over MPI. The last panel ends among the ghosts.
#[test]
fn unsorted_rows_in_single_precision_lose_their_ghosts_and_nothing_else() {
    let (mut case, width) = (scattered(90, 120, 25, 1), 100);
    for span in case.offsets.windows(2) {
        let own = case.columns[span[0]..span[1]].iter_mut().filter(|column| **column < 100);
        own.for_each(|column| *column = *column * 37 % 100);
    }
    let (values, x): (Vec<f32>, Vec<f32>) = (vector(case.values.len(), 2), vector(width, 3));
    let rows = Rows { offsets: &case.offsets, columns: &case.columns, values: &values, width };
    let check = |multiply: &dyn Fn(&mut [f32])| {
        let mut y = [f32::NAN; 90];
        multiply(&mut y);
        for (row, &y) in y.iter().enumerate() {
            let own = rows.pairs(row).filter(|&(column, _)| column < width);
            let expected: f64 = own.map(|(column, value)| value * f64::from(x[column])).sum();
            assert!((f64::from(y) - expected).abs() < 1e-5, "row {row}: {y} for {expected}");
        }
    };
    for isa in Isa::available() {
        check(&|y| Strips::new(&unscaled(rows)).unwrap().multiply(isa, 0..90, &x, y));
        let panels = Panelled::new(isa, &unscaled(rows));
        assert_eq!(panels.is_some(), isa.name() == "avx512");
        panels.inspect(|panels| check(&|y| panels.multiply(isa, 0..90, &x, y)));
    }
}

fn is_chosen(case: &Case) -> bool {
    Panelled::<f32>::if_faster(Isa::active(), &unscaled(case.rows())).is_some()
}

#[test]
fn panels_are_chosen_where_their_layers_fill_and_fit_the_cache() {
    let can = Isa::active().name() == "avx512";
    let at_random =
        [(100, 12), (1000, 12), (500, 200)].map(|(size, most)| is_chosen(&scattered(size, size, most, 0)));
    assert_eq!(at_random, [can, false, can]);
    assert_eq!([3000, 40_000].map(|size| is_chosen(&in_squares(size, 48, 12))), [can, false]);
}

#[test]
fn only_small_transfers_get_panels() {
    let transfer = |rows: usize| Case::new(rows, rows / 8, (0..rows).map(|row| (row, row / 8, 1.0)));
    assert_eq!([800, 8000].map(|rows| is_chosen(&transfer(rows))), [Isa::active().name() == "avx512", false]);
}

#[test]
fn panels_are_given_up_if_the_sample_misses_the_scattered_rows() {
    let far =
        |row: usize| (0..if row < 320 { 10 } else { 0 }).map(move |k| below(3000, (row * 997 + k) as u64));
    let near = |row: usize| (0..if row.is_multiple_of(16) { 5 } else { 0 }).map(|k| 100 * k);
    let case = with_columns(3000, |row| far(row).chain(near(row)));
    let can = Isa::active().name() == "avx512";
    assert_eq!(is_chosen(&with_columns(3000, near)), can);
    assert_eq!(Panelled::<f32>::new(Isa::active(), &unscaled(case.rows())).is_some(), can);
    assert!(!is_chosen(&case));
}

/// The builder reads entries in pairs, and a panel is as wide as two vectors of x.
#[test]
fn the_last_entry_and_the_last_columns_are_read_once() {
    for (width, length) in (31..50).flat_map(|width| (1..4).map(move |length| (width, length))) {
        let last = (width - length..width).map(|column| (16, column, noise(column as u64)));
        Case::new(17, width, last.chain([(0, 0, 0.5)])).check_both(false, false, true);
    }
}
