//! Every layout and loop, on every instruction set of this machine, against plain versions.

mod coupling;
mod mesh;
mod wavefront;

use std::collections::BTreeMap;
use std::sync::Arc;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::banded::Banded;
use super::layout::Layout;
use super::operator::SparseOperator;
use super::plain::Plain;
use super::sliced::Sliced;
use super::tiled::Tiled;
use super::{Isa, Lanczos, Real, Rows, Scaled, Source, dense, jacobi_factors, mirror_hash, row_sums};
use crate::Kernels;
use crate::parallel::{Partition, Team};

/// A number in (−1, 1) that depends on nothing but `seed`.
fn noise(seed: u64) -> f64 {
    let mixed = (seed + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((mixed ^ mixed >> 31).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 11) as f64 / (1u64 << 52) as f64 - 1.0
}

fn below(limit: usize, seed: u64) -> usize {
    (noise(seed).abs() * limit as f64) as usize
}

fn vector<T: Real>(len: usize, seed: u64) -> Vec<T> {
    (0..len as u64).map(|k| T::of(noise(seed * 1_000_003 + k))).collect()
}

/// A source for one solve with the processor's best set.
fn source<'a>(matrix: Scaled<'a, f64>, symmetric: bool, partition: &'a Arc<Partition>) -> Source<'a, f64> {
    let (kernels, isa) = (Kernels::Auto, Isa::active());
    Source { matrix, symmetric, updatable: false, kernels, isa, partition, halo: None }
}

fn every_layout<T: Real>(source: &Source<'_, f64>) -> Vec<(&'static str, Layout<T>)> {
    let &Source { ref matrix, partition, .. } = source;
    let banded = source.symmetric.then(|| Banded::new(matrix, source.updatable, partition)).flatten();
    let mut layouts = vec![("sliced", Layout::Sliced(Sliced::new(matrix, partition)))];
    layouts.extend(Tiled::new(source).map(|tiled| ("tiled", Layout::Tiled(tiled))));
    layouts.extend(banded.map(|banded| ("banded", Layout::Banded(banded))));
    layouts
}

fn unscaled<V>(rows: Rows<'_, V>) -> Scaled<'_, V> {
    Scaled { rows, row_scale: &[], column_scale: &[], factor: 1.0, unit_diagonal: false }
}

struct Case {
    offsets: Vec<usize>,
    columns: Vec<u32>,
    values: Vec<f64>,
    width: usize,
}

impl Case {
    fn new(rows: usize, width: usize, entries: impl Iterator<Item = (usize, usize, f64)>) -> Self {
        let sorted: BTreeMap<_, _> = entries.map(|(row, column, value)| ((row, column), value)).collect();
        let mut offsets = vec![0; rows + 1];
        sorted.keys().for_each(|&(row, _)| offsets[row + 1] += 1);
        (0..rows).for_each(|row| offsets[row + 1] += offsets[row]);
        let columns = sorted.keys().map(|&(_, column)| column as u32).collect();
        Self { offsets, columns, values: sorted.into_values().collect(), width }
    }

    fn rows(&self) -> Rows<'_, f64> {
        Rows { offsets: &self.offsets, columns: &self.columns, values: &self.values, width: self.width }
    }

    /// A symmetric matrix on the given diagonals, with about `holes` of its entries missing.
    fn stencil(rows: usize, diagonals: &[usize], holes: f64, constant: bool) -> Self {
        let places =
            (0..rows).flat_map(|row| diagonals.iter().chain(&[0]).map(move |offset| (row, row + offset)));
        let is_hole =
            |row: usize, column: usize| row != column && noise((row * 7919 + column) as u64).abs() < holes;
        let kept = places.filter(|&(row, column)| column < rows && !is_hole(row, column));
        let value = |row: usize, column: usize| match constant {
            true => noise((column - row) as u64),
            false if row != column && (row + 3 * column).is_multiple_of(101) => 0.0,
            false => noise((row * 31 + column) as u64),
        };
        Self::new(rows, rows, kept.flat_map(|(i, j)| [(i, j, value(i, j)), (j, i, value(i, j))]))
    }

    /// Compares each layout with faer's product, and that with the definition.
    fn check<T: Real>(&self, symmetric: bool, unit_diagonal: bool, scaled: bool) {
        let rows = self.rows();
        let scale: Vec<f64> = vector(if scaled { self.width.max(rows.count()) } else { 0 }, 3);
        let matrix = Scaled { rows, row_scale: &scale, column_scale: &scale, factor: -1.0, unit_diagonal };
        let x: Vec<T> = vector(self.width, 5);
        let mut on_one_thread = BTreeMap::new();
        for threads in [1, 3] {
            let partition = Partition::new(&Team::new(Some(threads)), &self.offsets);
            let product = |layout: &Layout<T>, isa: Isa| {
                let mut y = vec![T::of(f64::NAN); rows.count()];
                layout.multiply((isa, &partition), &x, &mut y, &|_, _| 0.0);
                y
            };
            let assert_close = |y: &[T], expected: &dyn Fn(usize) -> f64, name: &str| {
                for (row, y) in y.iter().enumerate() {
                    let tolerance = 4.0 * T::EPSILON * rows.row(row).0.len() as f64;
                    assert!(
                        (y.wide() - expected(row)).abs() <= tolerance,
                        "{name}, row {row}: {} for {}",
                        y.wide(),
                        expected(row)
                    );
                }
            };
            let plain = product(&Layout::Plain(Plain::new(&matrix)), Isa::active());
            let terms =
                |row: usize| matrix.pairs(row).filter(move |&(column, _)| !(unit_diagonal && column == row));
            assert_close(
                &plain,
                &|row| terms(row).map(|(column, value)| value * x[column].wide()).sum(),
                "faer",
            );

            // Other values, with zeros in the same places, for the layouts that are then refilled.
            let earlier: Vec<f64> = self.values.iter().map(|value| 0.25 * value).collect();
            let earlier = Scaled { rows: Rows { values: &earlier, ..rows }, ..matrix };
            for isa in Isa::available() {
                let source =
                    |matrix, updatable| Source { updatable, isa, ..source(matrix, symmetric, &partition) };
                let fresh = every_layout(&source(matrix, false));
                let refilled = every_layout(&source(earlier, true)).into_iter().filter(|_| scaled);
                let refilled = refilled
                    .map(|(name, layout)| (name, layout.refilled(isa, &source(matrix, true)).unwrap()));
                for (name, layout) in fresh.into_iter().chain(refilled) {
                    let (y, name) = (product(&layout, isa), format!("{name} on {isa:?}"));
                    assert_close(&y, &|row| plain[row].wide(), &name);
                    assert!(
                        *on_one_thread.entry(name.clone()).or_insert_with(|| y.clone()) == y,
                        "{name}: other bits"
                    );
                }
            }
        }
    }

    fn check_both(&self, symmetric: bool, unit_diagonal: bool, scaled: bool) {
        self.check::<f32>(symmetric, unit_diagonal, scaled);
        self.check::<f64>(symmetric, unit_diagonal, scaled);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn stencils_match_the_plain_product(
        rows in prop_oneof![0..70usize, 1000..3300usize],
        diagonals in prop::collection::vec(prop_oneof![1..4usize, 1..1200usize], 0..12),
        holes in prop_oneof![Just(0.0), Just(0.1)],
        unit_diagonal: bool,
    ) {
        Case::stencil(rows, &diagonals, holes, false).check_both(true, unit_diagonal, true);
    }

    /// Groups of one to seven rows share their columns.
    #[test]
    fn nodes_match_the_plain_product(
        rows in prop_oneof![40..200usize, 1000..2100usize],
        reach in prop_oneof![Just(0usize), Just(70_000)],
        most in prop_oneof![Just(12usize), Just(150)],
        seed in 0..1000u64,
        unit_diagonal: bool,
    ) {
        let (mut entries, mut first) = (Vec::new(), 0);
        while first < rows {
            let seed = seed + 2003 * first as u64;
            let own = first..rows.min(first + 1 + below(7, seed));
            let others = (0..below(most, seed + 1) as u64).map(|k| below(rows + reach, seed + 2 + k));
            for column in others.chain(own.clone()) {
                entries.extend(own.clone().map(|row| (row, column, noise((row * 31 + column) as u64))));
            }
            first = own.end;
        }
        Case::new(rows, rows + reach, entries.into_iter()).check_both(false, unit_diagonal, true);
    }

    #[test]
    fn ragged_rectangles_match_the_plain_product(
        rows in prop_oneof![0..20usize, 1000..2100usize],
        width in prop_oneof![1..10usize, 600..2000usize, 70_000..140_000usize],
        seed in 0..1000u64,
    ) {
        let length = |row: usize| if row % 997 == 5 { 1500 } else { below(12, seed + row as u64).saturating_sub(2) };
        let entry = |row: usize, k: usize| (row, below(width, seed + (row * 2003 + k) as u64), noise((row + k) as u64));
        let entries = (0..rows).flat_map(|row| (0..length(row)).map(move |k| entry(row, k)));
        Case::new(rows, width, entries).check_both(false, false, true);
    }
}

/// As on multigrid's coarse levels over MPI.
#[test]
fn unsorted_rows_in_single_precision_lose_their_ghosts_and_nothing_else() {
    let entries = (0..90)
        .flat_map(|i| (0..below(25, i as u64)).map(move |k| (i, below(120, (99 * i + k) as u64), 1.0)));
    let (mut case, width) = (Case::new(90, 120, entries), 100);
    case.columns.iter_mut().filter(|column| **column < 100).for_each(|column| *column = *column * 37 % 100);
    let (values, x): (Vec<f32>, Vec<f32>) = (vector(case.values.len(), 2), vector(width, 3));
    let rows = Rows { offsets: &case.offsets, columns: &case.columns, values: &values, width };
    let sliced = Sliced::new(&unscaled(rows), &Partition::new(&Team::new(Some(1)), &case.offsets));
    for isa in Isa::available() {
        let mut y = [f32::NAN; 90];
        sliced.multiply(isa, 0..90, &x, &mut y);
        for (row, &y) in y.iter().enumerate() {
            let own = rows.pairs(row).filter(|&(column, _)| column < width);
            let expected: f64 = own.map(|(column, value)| value * f64::from(x[column])).sum();
            assert!((f64::from(y) - expected).abs() < 1e-5, "row {row}: {y} for {expected}");
        }
    }
}

#[test]
fn large_matrices_match_the_plain_product_on_several_threads_and_bands() {
    Case::stencil(70_001, &[1, 300, 33_000, 66_000], 0.01, false).check_both(true, true, true);
}

/// The first blocks have single rows, and the last nodes.
#[test]
fn a_mesh_of_single_rows_and_nodes_matches_the_plain_product() {
    let rows = 30_003;
    let first_of_node = |row: usize| if row < 20_000 { row } else { row - row % 5 % 3 };
    let entries = (0..rows).flat_map(|row| {
        let first = first_of_node(row);
        let column = move |k: usize| (first + below(500, (first * 997 + k) as u64)) % rows;
        (0..4 + first % 3).map(move |k| (row, column(k), noise((row * 31 + k) as u64)))
    });
    let case = Case::new(rows, rows, entries);
    case.check::<f32>(false, false, false);
}

/// The leads are shorter than a span, longer than a span, and longer than a thread's rows.
#[test]
fn a_wide_band_matches_the_plain_product_in_sweeps() {
    let diagonals = [1, 2, 3, 39, 40, 41, 42, 43, 1598, 1599, 1600, 1601, 1602, 9000, 9001, 17_000, 25_000];
    Case::stencil(41_003, &diagonals, 0.0, false).check_both(true, true, true);
}

#[test]
fn a_graph_of_several_squares_of_tiles_matches_the_plain_product() {
    let rows = 17 * 32_768 + 5;
    let edges = (0..rows).step_by(4).map(|row| (row, below(rows, row as u64)));
    let entries = edges.flat_map(|(i, j)| [(i, j), (j, i)]).chain((0..rows).map(|row| (row, row)));
    let case = Case::new(rows, rows, entries.map(|(i, j)| (i, j, noise((i + j) as u64))));
    case.check::<f32>(true, true, false);
    case.check::<f32>(false, true, false);
}

#[test]
fn a_dropped_zero_that_comes_alive_does_not_fit_the_slices() {
    for holes in [0.0, 0.3] {
        let case = Case::stencil(2000, &[1, 2, 40], holes, false);
        let (scale, partition) = (vec![1.0; 2000], Partition::new(&Team::new(Some(1)), &case.offsets));
        let scaled = |values| {
            let rows = Rows { offsets: &case.offsets, columns: &case.columns, values, width: 2000 };
            Scaled { rows, row_scale: &scale, column_scale: &scale, factor: 1.0, unit_diagonal: true }
        };
        let mut thinned = case.values.clone();
        (0..2000).for_each(|row| thinned[case.offsets[row + 1] - 1] *= f64::from(row > 1900));
        let mut sliced = Sliced::<f32>::new(&scaled(&thinned), &partition);
        assert!(sliced.refill(Isa::active(), &scaled(&thinned), &partition));
        assert!(!sliced.refill(Isa::active(), &scaled(&case.values), &partition));
    }
}

#[test]
fn the_row_sums_match_their_definition() {
    // Columns from 290 up count as ghosts.
    let mut case = Case::stencil(300, &[1, 2, 3, 50, 51, 52, 90], 0.4, false);
    (case.values[17], case.values[400], case.width) = (-0.0, 1e-320, 290);
    let rows = Rows { offsets: &case.offsets, columns: &case.columns, values: &case.values, width: 290 };
    let (mut hash, mut couplings) = (0u64, 0);
    for row in 1..300 {
        for (column, value) in rows.pairs(row).filter(|&(_, value)| value != 0.0) {
            let sign = if column < 290 { (column as i64 - row as i64).signum() } else { 0 };
            hash = hash.wrapping_add(mirror_hash(row as u32, column as u32, value).wrapping_mul(sign as u64));
            couplings += usize::from(column != row);
        }
    }
    for isa in Isa::available() {
        let [mut diagonals, mut others, mut factors] = [[0.0; 299]; 3];
        let sums = row_sums(isa, rows, 1, &mut diagonals, &mut others);
        assert_eq!((sums.hash, sums.couplings), (hash, couplings), "{}", isa.name());
        let shares = jacobi_factors(isa, &diagonals, &others, &mut factors);
        assert_eq!(shares.negative, diagonals.iter().filter(|&&diagonal| diagonal < 0.0).count());
        for row in 1..300 {
            let sum =
                |diagonal: bool| rows.pairs(row).filter(move |&(column, _)| (column == row) == diagonal);
            let diagonal: f64 = sum(true).map(|(_, value)| value).sum();
            let off: f64 = sum(false).map(|(_, value)| value.abs()).sum();
            assert_eq!((diagonals[row - 1], factors[row - 1]), (diagonal, 1.0 / diagonal.abs().sqrt()));
            assert!((others[row - 1] - off).abs() < 1e-14);
            assert!((0.999 * shares.lowest..=1.001 * shares.highest).contains(&(off / diagonal.abs())));
        }
    }
}

/// Differences that alternate in sign would cancel in a hash that is a polynomial of the indices.
#[test]
fn the_hash_tells_patterned_asymmetry_from_symmetry() {
    let hash = |skew: &dyn Fn(usize) -> f64| {
        let entries = (0..4096).flat_map(|i| [(i, i + 1, -1.0 + skew(i)), (i + 1, i, -1.0 - skew(i))]);
        let case = Case::new(4097, 4097, entries);
        let rows = case.rows();
        row_sums(Isa::active(), rows, 0, &mut [0.0; 4097], &mut [0.0; 4097]).hash
    };
    assert_eq!(hash(&|_| 0.0), 0);
    for mask in (0..4096usize).step_by(63) {
        assert_ne!(
            hash(&|i| if (i & mask).count_ones().is_multiple_of(2) { 0.5 } else { -0.5 }),
            0,
            "{mask}"
        );
    }
}

/// With gaps, other diagonals between the triples, and holes that scatter the identical runs over a block.
#[test]
fn diagonals_in_threes_match_the_plain_product() {
    for diagonals in [&[1, 2, 3][..], &[1, 29, 30, 31, 899, 900, 901], &[1, 7, 28, 30, 31, 32, 33, 34]] {
        for (constant, unit_diagonal) in [(true, true), (true, false), (false, true)] {
            Case::stencil(15_003, diagonals, 0.002, constant).check_both(true, unit_diagonal, !constant);
        }
    }
}

#[test]
fn grouped_runs_take_new_values_that_repeat_and_that_do_not() {
    let case = Case::stencil(15_003, &[1, 29, 30, 31], 0.002, true);
    let (scale, partition) = (vec![0.5; case.width], Partition::new(&Team::new(Some(1)), &case.offsets));
    let scaled = |values| {
        let rows = Rows { offsets: &case.offsets, columns: &case.columns, values, width: case.width };
        Scaled { rows, row_scale: &scale, column_scale: &scale, factor: 1.0, unit_diagonal: true }
    };
    let (x, varied): (Vec<f32>, Vec<f64>) = (vector(case.width, 1), vector(case.values.len(), 2));
    let product = |sliced: &Sliced<f32>| {
        let mut y = vec![f32::NAN; x.len()];
        Partition::blocks(0..x.len())
            .for_each(|rows| sliced.multiply(Isa::active(), rows.clone(), &x, &mut y[rows]));
        y
    };
    let mut sliced = Sliced::<f32>::new(&scaled(&case.values), &partition);
    for values in [&varied, &case.values] {
        assert!(sliced.refill(Isa::active(), &scaled(values), &partition));
        let fresh = Sliced::new(&scaled(values), &partition);
        assert!(product(&sliced) == product(&fresh) && sliced.bytes() == fresh.bytes());
    }
}

#[test]
fn identical_runs_are_stored_once() {
    let case = Case::stencil(40_000, &[1, 199, 200, 201], 0.0, true);
    case.check_both(true, true, false);
    let rows = case.rows();
    let matrix = Scaled { unit_diagonal: true, ..unscaled(rows) };
    let sliced = Sliced::<f32>::new(&matrix, &Partition::new(&Team::new(Some(1)), &case.offsets));
    assert!(sliced.bytes() < 2 * 40_000, "{} bytes", sliced.bytes());
}

/// As with trilinear elements on cubes, whose couplings along the axes cancel.
#[test]
fn noise_from_assembly_does_not_keep_runs_from_being_shared() {
    let rows = 300_000usize;
    let (mut offsets, mut columns, mut values) = (vec![0], vec![], vec![]);
    for row in 0..rows {
        for column in row.max(7) - 7..rows.min(row + 8) {
            let value = [1.0, 0.0, -0.1, -0.2, 0.0, -0.05, -0.03, -0.07][row.abs_diff(column)];
            columns.push(column as u32);
            values.push(value + 2e-15 * noise(values.len() as u64).round());
        }
        offsets.push(columns.len());
    }
    let matrix = Scaled {
        unit_diagonal: true,
        ..unscaled(Rows { offsets: &offsets, columns: &columns, values: &values, width: rows })
    };
    let partition = &Partition::new(&Team::new(Some(1)), &offsets);
    let source = source(matrix, true, partition);
    let single = SparseOperator::<f32>::new(source);
    assert!(single.bytes() < 2 * rows, "{} bytes", single.bytes());
    assert_eq!(SparseOperator::<f64>::new(source).layout_name(), "banded");
    let scale = vec![1.0; rows];
    let matrix = Scaled { row_scale: &scale, column_scale: &scale, ..matrix };
    assert!(Sliced::<f32>::new(&matrix, partition).refill(Isa::active(), &matrix, partition));
}

#[test]
fn a_node_fetches_x_once_for_its_rows_unless_it_is_mostly_zeros() {
    let fetches = |coupling: f64| {
        let neighbours = |node: usize| (0..10).map(move |k| (node * 7 + k * 29) % 320);
        let block = move |row: usize, node: usize| {
            (0..3).map(move |k| (row, 3 * node + k, if k == row % 3 { 1.0 } else { coupling }))
        };
        let entries = (0..960).flat_map(|row| neighbours(row / 3).flat_map(move |node| block(row, node)));
        let case = Case::new(960, 960, entries);
        let rows = case.rows();
        let matrix = unscaled(rows);
        let sliced = Sliced::<f32>::new(&matrix, &Partition::new(&Team::new(Some(1)), &case.offsets));
        (sliced.gathered_entries(), sliced.bytes())
    };
    let [full, mostly_zeros] = [0.5, 0.0].map(fetches);
    assert_eq!([full.0, mostly_zeros.0], [9600, 9600]);
    assert!(2 * mostly_zeros.1 < full.1, "the zeros are stored");
}

#[test]
fn a_band_skips_its_empty_diagonals_for_as_long_as_they_are_empty() {
    let full = Case::stencil(3001, &[1, 40, 41, 700, 741], 0.0, false);
    let (scale, partition) = (vec![1.0; 3001], Partition::new(&Team::new(Some(1)), &full.offsets));
    let thinned = |keeps_last: bool| {
        let stays = |i: usize, j: usize| {
            [0, 1, 40, 700].contains(&i.abs_diff(j)) || (keeps_last && (i.min(j), i.max(j)) == (2259, 3000))
        };
        let entries = (0..3001).flat_map(|i| full.rows().pairs(i).map(move |(j, value)| (i, j, value)));
        Case::new(3001, 3001, entries.map(|(i, j, value)| (i, j, if stays(i, j) { value } else { 0.0 })))
    };
    let (sparse, nearly) = (thinned(false), thinned(true));
    let scaled = |values| Scaled {
        row_scale: &scale,
        column_scale: &scale,
        unit_diagonal: true,
        ..unscaled(Rows { values, ..full.rows() })
    };
    let mut banded = Banded::<f32>::new(&scaled(&sparse.values), true, &partition).unwrap();
    let diagonal = banded.bytes() / 3;
    for (case, diagonals, reach) in [(&full, 5, 741), (&nearly, 4, 741), (&sparse, 3, 700)] {
        case.check_both(true, true, false);
        banded.refill(Isa::active(), &scaled(&case.values), &partition);
        assert_eq!((banded.bytes(), banded.reach()), (diagonals * diagonal, reach));
    }
}

#[test]
fn a_diagonal_that_the_sample_misses_is_found() {
    let entries = (0..5000)
        .flat_map(|row| [(row, row, 2.0), (row, (row + 1) % 5000, -1.0), ((row + 1) % 5000, row, -1.0)]);
    let case = Case::new(5000, 5000, entries.chain([(777, 780, 0.5), (780, 777, 0.5)]));
    let rows = case.rows();
    let matrix = Scaled { unit_diagonal: true, ..unscaled(rows) };
    assert!(
        Banded::<f32>::new(&matrix, false, &Partition::new(&Team::new(Some(1)), &case.offsets)).is_some()
    );
    case.check_both(true, true, false);
}

fn check_dense_loops<T: Real>(isa: Isa, len: usize) {
    let [x, y, w] = [1, 2, 3].map(|seed| vector::<T>(len, seed));
    let [a, b, c] = [0.5, -0.75, 0.25];
    let at = |k: usize| [x[k].wide(), y[k].wide(), w[k].wide()];
    let assert_entries = |actual: &[T], formula: &dyn Fn([f64; 3]) -> f64| {
        assert!(
            (0..len).all(|k| (actual[k].wide() - formula(at(k))).abs() <= 4.0 * T::EPSILON),
            "{} at length {len}",
            isa.name()
        );
    };
    let assert_sum = |actual: f64, formula: &dyn Fn([f64; 3]) -> f64| {
        let expected: f64 = (0..len).map(|k| formula(at(k))).sum();
        assert!((actual - expected).abs() <= 8.0 * T::EPSILON * len as f64, "{} at length {len}", isa.name());
    };
    assert_sum(dense::dot(isa, &x, &y), &|[x, y, _]| x * y);

    let mut out = y.clone();
    assert_sum(dense::add_and_square(isa, &mut out, T::of(a), &x), &|[x, y, _]| (y + a * x).powi(2));
    assert_entries(&out, &|[x, y, _]| y + a * x);

    let mut out = y.clone();
    assert_sum(dense::add_and_dot(isa, &mut out, T::of(a), &x), &|[x, y, _]| (y + a * x) * x);
    assert_entries(&out, &|[x, y, _]| y + a * x);

    let mut out = y.clone();
    dense::blend(isa, &mut out, T::of(a), T::of(b), &x);
    assert_entries(&out, &|[x, y, _]| a * y + b * x);

    let mut out = y.clone();
    dense::blend_two(isa, &mut out, T::of(a), T::of(b), &x, T::of(c), &w);
    assert_entries(&out, &|[x, y, w]| a * y + b * x + c * w);

    // Some scales are zero, as in fixed rows.
    let wide = |vector: &[T]| vector.iter().map(|entry| entry.wide()).collect::<Vec<_>>();
    let scale_of = |w: f64| if w < -0.3 { 0.0 } else { 1.0 + w.abs() };
    let scale: Vec<f64> = w.iter().map(|w| scale_of(w.wide())).collect();
    let narrow = |vector: &[f64]| vector.iter().map(|&entry| T::of(entry)).collect::<Vec<_>>();
    dense::scale_residual(isa, &mut out, a, &scale, &wide(&x));
    assert_entries(&out, &|[x, _, w]| a * scale_of(w) * x);

    let mut total = wide(&y);
    dense::scale_back(isa, &mut total, a, &scale, &x);
    assert_entries(&narrow(&total), &|[x, _, w]| if w < -0.3 { 0.0 } else { a * x / scale_of(w) });

    dense::unscale_correction(isa, &mut total, a, &scale, &x);
    assert_entries(&narrow(&total), &|[x, _, w]| a * scale_of(w) * x);

    dense::times_diagonal(isa, &mut total, &scale, &x);
    assert_entries(&narrow(&total), &|[x, _, w]| if w < -0.3 { 0.0 } else { x / scale_of(w).powi(2) });

    assert_eq!(dense::largest(isa, &x), x.iter().fold(0.0, |most, x| x.wide().abs().max(most)));
    for other in [&y[..], &[]] {
        let free = (0..x.len()).filter(|&k| scale[k] > 0.0);
        let differences = free.map(|k| (x[k] - other.get(k).copied().unwrap_or(T::ZERO)).wide().abs());
        assert_eq!(dense::largest_difference(isa, &x, other, &scale), differences.fold(0.0, f64::max));
    }

    for (power, sum) in dense::weighted_squares(isa, &x, &y).into_iter().enumerate() {
        assert_sum(sum.wide(), &|[x, y, _]| (x * y.powi(power as i32)).powi(2));
    }
}

#[test]
fn dense_loops_match_their_formulas_at_every_tail() {
    for isa in Isa::available() {
        for len in (0..50).chain([1023, 1024]) {
            check_dense_loops::<f32>(isa, len);
            check_dense_loops::<f64>(isa, len);
        }
    }
}

#[test]
fn the_residual_matches_its_definition() {
    let case = Case::stencil(300, &[1, 2, 3, 50, 51], 0.3, false);
    let rows = case.rows();
    let (x, b, mut r) = (vector::<f64>(300, 1), vector::<f64>(300, 2), vec![0.0; 290]);
    for residual in [Rows::residual, Rows::scattered_residual] {
        r.fill(f64::NAN);
        residual(&rows, 10..300, &x, &b[10..], &mut r);
        for row in 10..300 {
            let expected = b[row] - rows.pairs(row).map(|(column, value)| value * x[column]).sum::<f64>();
            assert!((r[row - 10] - expected).abs() < 1e-14);
        }
    }
}

#[test]
fn lanczos_finds_the_spectrum_of_the_second_difference() {
    // These coefficients give the matrix tridiag(1, 2, 1).
    let (mut lanczos, steps) = (Lanczos::new(), 100);
    (1..=steps).map(f64::from).for_each(|k| lanczos.record(k / (k + 1.0), ((k - 1.0) / k).powi(2)));
    let exact = (std::f64::consts::PI / (2.0 * f64::from(steps + 1))).tan().powi(-2);
    let estimate = lanczos.condition().unwrap();
    assert!((0.93 * exact..=exact).contains(&estimate), "{estimate} for {exact}");
}

#[test]
fn lanczos_finds_a_wide_spectrum_at_any_scale() {
    // With β = 0 the matrix is diagonal, with the entries 1/α.
    for scale in [1e-140, 1.0, 1e140] {
        let mut lanczos = Lanczos::new();
        (0..500).for_each(|k| {
            lanczos.record(scale * if k == 250 { 1.0 } else { 1e12 - 1e9 * f64::from(k) }, 0.0)
        });
        let estimate = lanczos.condition().unwrap();
        assert!((0.93e12..=1.0001e12).contains(&estimate), "{estimate} at {scale}");
    }
}
