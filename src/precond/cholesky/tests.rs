use std::collections::BTreeMap;
use std::sync::Arc;

use super::graph::Graph;
use super::*;
use crate::kernel::{Real, Rows, Scaled};
use crate::parallel::Team;

pub(super) struct Example {
    offsets: Vec<usize>,
    columns: Vec<u32>,
    values: Vec<f64>,
    scale: Vec<f64>,
}

impl Example {
    /// Entries add up.
    fn new(count: usize, entries: impl IntoIterator<Item = (usize, usize, f64)>) -> Self {
        let mut rows = vec![BTreeMap::new(); count];
        entries
            .into_iter()
            .for_each(|(row, column, value)| *rows[row].entry(column as u32).or_insert(0.0) += value);
        let ends = rows.iter().scan(0, |end, row| {
            *end += row.len();
            Some(*end)
        });
        Self {
            offsets: std::iter::once(0).chain(ends).collect(),
            columns: rows.iter().flat_map(|row| row.keys().copied()).collect(),
            values: rows.iter().flat_map(|row| row.values().copied()).collect(),
            scale: (0..).zip(&rows).map(|(number, row)| f64::sqrt(row[&number]).recip()).collect(),
        }
    }

    pub fn laplacian(rows: usize, edges: &[(usize, usize)], shift: f64) -> Self {
        Self::new(
            rows,
            edges.iter().flat_map(|&(a, b)| spring(a, b, 1.0)).chain((0..rows).map(|row| (row, row, shift))),
        )
    }

    pub fn scaled(&self) -> Scaled<'_, f64> {
        let rows = Rows {
            offsets: &self.offsets,
            columns: &self.columns,
            values: &self.values,
            width: self.scale.len(),
        };
        Scaled { rows, row_scale: &self.scale, column_scale: &self.scale, factor: 1.0, unit_diagonal: true }
    }

    fn symbolic(&self, threads: usize) -> Arc<Symbolic> {
        Arc::new(Symbolic::new(self.scaled().rows, &Team::new(Some(threads)), None))
    }

    fn factor<T: Real>(&self) -> Result<Factor<T>, Breakdown> {
        Factor::new(&self.symbolic(1), &self.scaled())
    }

    fn times(&self, x: &[f64]) -> Vec<f64> {
        let off_diagonal = |row| {
            self.scaled()
                .pairs(row)
                .filter(|pair| pair.0 != row)
                .map(|(column, value)| value * x[column])
                .sum::<f64>()
        };
        (0..x.len()).map(|row| x[row] + off_diagonal(row)).collect()
    }

    /// The largest error in solving for a known x that is 0 in the pinned rows.
    fn error<T: Real>(&self, factor: &mut Factor<T>) -> f64 {
        let mut x = random_vector(self.scale.len(), 7);
        factor.pinned().iter().for_each(|&row| x[row as usize] = 0.0);
        let mut solved = vec![f64::NAN; x.len()];
        factor.solve(&self.times(&x), &mut solved);
        x.iter().zip(solved).map(|(x, solved)| (x - solved).abs()).max_by(f64::total_cmp).unwrap_or(0.0)
    }
}

fn spring(a: usize, b: usize, stiffness: f64) -> [(usize, usize, f64); 4] {
    [(a, a, stiffness), (b, b, stiffness), (a, b, -stiffness), (b, a, -stiffness)]
}

fn random_vector(length: usize, seed: u64) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..length).map(|_| random.f64() - 0.5).collect()
}

pub(super) fn grid([x, y, z]: [usize; 3]) -> Vec<(usize, usize)> {
    let edges = |at: usize| {
        [(at % x + 1 < x, 1), (at / x % y + 1 < y, x), (at / (x * y) + 1 < z, x * y)]
            .map(|(exists, step)| exists.then_some((at, at + step)))
    };
    (0..x * y * z).flat_map(edges).flatten().collect()
}

pub(super) fn random_edges(rows: usize, count: usize, random: &mut fastrand::Rng) -> Vec<(usize, usize)> {
    (0..count).map(|_| (random.usize(..rows), random.usize(..rows))).collect()
}

/// Bars between all the corners of each cell of a jittered grid. `row` numbers a node's components.
fn truss(side: usize, row: impl Fn(usize, usize) -> usize) -> Vec<(usize, usize, f64)> {
    let nodes = side.pow(3);
    let (jitter, cell) =
        (random_vector(3 * nodes, 8), |node: usize| [node % side, node / side % side, node / (side * side)]);
    let mut entries = Vec::new();
    for (a, b) in (0..nodes).flat_map(|a| (0..a).map(move |b| (a, b))) {
        if (0..3).all(|k| cell(a)[k].abs_diff(cell(b)[k]) <= 1) {
            let along = [0, 1, 2].map(|k| {
                cell(a)[k] as f64 - cell(b)[k] as f64 + 0.3 * (jitter[3 * a + k] - jitter[3 * b + k])
            });
            for (i, j) in (0..9).map(|k| (k / 3, k % 3)) {
                entries.extend(
                    spring(a, b, along[i] * along[j])
                        .map(|(from, to, value)| (row(from, i), row(to, j), value)),
                );
            }
        }
    }
    entries
}

#[test]
fn random_systems_are_solved_in_both_precisions() {
    let mut random = fastrand::Rng::with_seed(9);
    for rows in (0..40).chain([150, 400, 900]) {
        let example =
            Example::laplacian(rows, &random_edges(rows, random.usize(..=4 * rows), &mut random), 0.5);
        assert!(example.error(&mut example.factor::<f64>().unwrap()) < 1e-13);
        assert!(example.error(&mut example.factor::<f32>().unwrap()) < 1e-4);
    }
}

#[test]
fn the_rows_of_a_node_are_one_vertex_in_any_numbering_and_with_zeros_dropped() {
    let nodes = 125;
    let by_node = truss(5, |node, component| 3 * node + component);
    let by_component = truss(5, |node, component| component * nodes + node);
    let dropped = by_node
        .iter()
        .copied()
        .filter(|&(row, column, _)| (row + column) % 47 != 0 || row / 3 == column / 3)
        .collect();
    for entries in [by_node, by_component, dropped] {
        let example =
            Example::new(3 * nodes, entries.into_iter().chain((0..3 * nodes).map(|row| (row, row, 5.0))));
        assert_eq!(Graph::of(example.scaled().rows).0.len(), nodes);
        assert!(example.error(&mut example.factor::<f64>().unwrap()) < 1e-13);
    }
}

#[test]
fn a_stored_zero_needs_no_mirror_image() {
    let springs = grid([12, 12, 1]).into_iter().flat_map(|(a, b)| spring(a, b, 1.0));
    let example = Example::new(
        144,
        springs.chain((0..144).flat_map(|row| [(row, row, 1.0), (row, row * 37 % 144, 0.0)])),
    );
    assert!(example.error(&mut example.factor::<f64>().unwrap()) < 1e-13);
}

#[test]
fn a_dense_row_brings_no_fill_to_the_others() {
    let (rows, mut edges) = (3600, grid([60, 60, 1]));
    let plain = Example::laplacian(rows, &edges, 1.0).symbolic(1).cost();
    edges.extend((0..rows).map(|row| (row, 1234)));
    let example = Example::laplacian(rows, &edges, 1.0);
    assert!(example.symbolic(1).cost().entries < 1.3 * plain.entries);
    assert!(example.error(&mut example.factor::<f64>().unwrap()) < 1e-11);
}

#[test]
fn new_values_and_fixed_rows_are_refactorised_even_after_a_breakdown() {
    let mut example = Example::laplacian(900, &grid([30, 30, 1]), 0.1);
    let mut factor = example.factor::<f64>().unwrap();
    example.values.iter_mut().for_each(|value| *value *= 1e200);
    assert!(matches!(factor.refactorise(&example.scaled()), Err(Breakdown::Indefinite { .. })));
    example.values.iter_mut().for_each(|value| *value *= 0.9e-200);
    example.scale.iter_mut().step_by(7).for_each(|scale| *scale = 0.0);
    factor.refactorise(&example.scaled()).unwrap();
    assert!(factor.pinned().is_empty() && example.error(&mut factor) < 1e-13);
}

#[test]
fn threads_and_batches_change_no_bit() {
    let rows = 26 * 26 * 26;
    let example = Example::laplacian(rows, &grid([26; 3]), 0.1);
    let columns = random_vector(11 * rows, 10);
    let (mut alone, mut expected) = (example.factor::<f32>().unwrap(), columns.clone());
    assert!(example.error(&mut alone) < 1e-4);
    columns.chunks(rows).zip(expected.chunks_mut(rows)).for_each(|(r, z)| alone.solve(r, z));
    for threads in [1, 2, 5] {
        let (symbolic, mut solved) = (example.symbolic(threads), columns.clone());
        assert_eq!(symbolic.threads(), threads);
        Factor::<f32>::new(&symbolic, &example.scaled()).unwrap().solve_many(&mut solved, 11);
        assert!(solved == expected);
    }
}

#[test]
fn a_single_factor_solves_for_vectors_beyond_its_range() {
    let example = Example::laplacian(100, &grid([10, 10, 1]), 1.0);
    let (mut factor, x) = (example.factor::<f32>().unwrap(), random_vector(100, 11));
    for size in [1e-250, 1e250] {
        let mut solved: Vec<f64> = example.times(&x).iter().map(|b| size * b).collect();
        factor.solve_many(&mut solved, 1);
        assert!(solved.iter().zip(&x).all(|(solved, x)| (solved / size - x).abs() < 1e-5));
    }
}

#[test]
fn each_floating_part_has_one_row_pinned() {
    let conductances = random_vector(30_000, 12);
    for (shape, part) in [
        ([2, 1, 1], 2),
        ([5000, 1, 1], 5000),
        ([100, 100, 1], 10_000),
        ([20, 20, 20], 8000),
        ([6, 5, 300], 30),
    ] {
        for decades in [0.0, 4.0] {
            let edges = grid(shape).into_iter().filter(|(a, b)| a / part == b / part);
            let rows = shape.iter().product();
            let example = Example::new(
                rows,
                edges
                    .zip(&conductances)
                    .flat_map(|((a, b), power)| spring(a, b, 10f64.powf(decades * power))),
            );
            let mut factor = example.factor::<f64>().unwrap();
            assert!(factor.pinned().iter().map(|&row| row as usize / part).eq(0..rows / part), "{shape:?}");
            assert!(example.error(&mut factor) < 1e-5);
        }
    }
}

#[test]
fn a_free_body_has_six_rows_pinned() {
    for side in [2, 3, 6, 10] {
        let example =
            Example::new(3 * side * side * side, truss(side, |node, component| 3 * node + component));
        let mut factor = example.factor::<f64>().unwrap();
        assert_eq!(factor.pinned().len(), 6, "{side}");
        assert!(example.error(&mut factor) < 1e-5);
    }
}

#[test]
fn tiny_pivots_that_are_real_are_kept() {
    let ties = (0..300).flat_map(|pair| spring(2 * pair, 2 * pair + 1, 1e12));
    let tied = Example::new(
        600,
        grid([600, 1, 1])
            .into_iter()
            .flat_map(|(a, b)| spring(a, b, 1.0))
            .chain(ties)
            .chain((0..600).map(|row| (row, row, 1.0))),
    );
    // A clamped beam by second differences, whose condition is 1e14.
    let bend = |at: usize| {
        (0..9).filter_map(move |k| {
            Some((
                (at + k / 3).checked_sub(2)?,
                (at + k % 3).checked_sub(2)?,
                [1.0, -2.0, 1.0][k / 3] * [1.0, -2.0, 1.0][k % 3],
            ))
        })
    };
    let beam = Example::new(3000, (0..3000).flat_map(bend));
    for example in [&tied, &beam] {
        let mut factor = example.factor::<f64>().unwrap();
        assert!(factor.pinned().is_empty() && example.error(&mut factor) < 1e-2);
    }
    assert_eq!(tied.factor::<f32>().err(), Some(Breakdown::Precision));
}

#[test]
fn single_precision_replaces_a_lost_pivot_and_stays_definite() {
    let springs = grid([20, 20, 1]).into_iter().flat_map(|(a, b)| spring(a, b, 1.0));
    let example = Example::new(400, springs.chain(spring(210, 211, 1e12)).chain([(0, 0, 1.0)]));
    let mut factor = example.factor::<f32>().unwrap();
    assert_eq!((factor.replaced(), factor.pinned().len()), (1, 0));
    let (r, mut z) = (random_vector(400, 13), vec![0.0; 400]);
    factor.solve(&r, &mut z);
    assert!(r.iter().zip(&z).map(|(r, z)| r * z).sum::<f64>() > 0.0);
}

#[test]
fn a_negative_pivot_names_the_same_row_on_any_threads() {
    let springs = grid([26; 3]).into_iter().flat_map(|(a, b)| spring(a, b, 1.0));
    let faults =
        [4000, 9000, 15_000].into_iter().flat_map(|row| [(row, row + 1, -9.0), (row + 1, row, -9.0)]);
    let example = Example::new(26 * 26 * 26, springs.chain(faults));
    let breakdown = example.factor::<f64>().err();
    assert!(matches!(
        breakdown,
        Some(Breakdown::Indefinite { row: 4000 | 4001 | 9000 | 9001 | 15_000 | 15_001 })
    ));
    assert_eq!(Factor::<f64>::new(&example.symbolic(4), &example.scaled()).err(), breakdown);
    assert_eq!(example.factor::<f32>().err(), Some(Breakdown::Precision));
}

#[test]
fn the_estimate_is_near_the_count_on_meshes_and_trees() {
    let mut random = fastrand::Rng::with_seed(14);
    let tree = (1..20_000).map(|row| (row, random.usize(..row))).collect();
    for (rows, edges) in
        [(14_400, grid([120, 120, 1])), (13_824, grid([24; 3])), (12_800, grid([200, 8, 8])), (20_000, tree)]
    {
        let example = Example::laplacian(rows, &edges, 1.0);
        let (guess, count) = (estimate(example.scaled().rows), example.symbolic(1).cost());
        assert!(
            (0.25..4.0).contains(&(guess.multiply_adds / count.multiply_adds)),
            "{guess:?} for {count:?}"
        );
        assert!((0.4..2.5).contains(&(guess.entries / count.entries)), "{guess:?} for {count:?}");
    }
}
