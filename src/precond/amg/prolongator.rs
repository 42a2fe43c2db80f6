//! The prolongator: the near-null vectors cut along the aggregates, then smoothed once.

use std::sync::Arc;

use super::aggregation::{Aggregates, Extremes, LEFT_OUT, dense_row_length};
use super::near_null::NearNull;
use super::nodes::Nodes;
use super::product::{Accumulator, build_rows};
use super::setup::Grid;
use crate::host::Buffer;
use crate::matrix::Csr;
use crate::parallel::{Halo, Ownership, Partition, Ranks};

/// A coarse level is gathered onto fewer ranks until each has this many rows.
const FEWEST_ROWS_ON_A_RANK: usize = 1500;

/// Smoothing follows the couplings that reach this share of their row's strongest.
const STRONG_PULL: f64 = 0.25;

/// The unsmoothed prolongator T. Row `i` has `columns[k][i]` in column `first_column[i] + k`.
pub(super) struct Tentative {
    /// With ghosts; [`LEFT_OUT`] for an empty row.
    first_column: Buffer<u32>,
    /// With ghosts.
    columns: Vec<Buffer<f64>>,
    /// Of the coarse unknowns.
    pub halo: Arc<Halo>,
    /// The coarse near-null vectors on this rank's coarse rows, before scaling.
    coarse_vectors: Vec<Buffer<f64>>,
    /// Each of this rank's coarse unknowns' squared length on the finest level.
    coarse_mass: Buffer<f64>,
}

/// Gives the unknowns of neighbouring ranks to the first of them. Global numbers do not change.
fn gathered(counts: &[usize]) -> Vec<usize> {
    let (mut owned, mut leader, mut remaining) = (vec![0; counts.len()], 0, counts.iter().sum::<usize>());
    for (rank, &count) in counts.iter().enumerate() {
        if owned[leader] >= FEWEST_ROWS_ON_A_RANK && remaining >= FEWEST_ROWS_ON_A_RANK && count > 0 {
            leader = rank;
        }
        owned[leader] += count;
        remaining -= count;
    }
    owned
}

/// The aggregate of each row.
struct Membership<'a> {
    of_row: &'a [u32],
    aggregates: usize,
    partition: &'a Partition,
}

impl Membership<'_> {
    /// Σ `term(row)` over each aggregate.
    fn sums(&self, term: impl Fn(usize) -> f64) -> Buffer<f64> {
        let mut sums = Buffer::zeroed(self.aggregates);
        let out = &mut *sums;
        for (row, &aggregate) in self.of_row.iter().enumerate() {
            if let Some(sum) = out.get_mut(aggregate as usize) {
                *sum += term(row);
            }
        }
        sums
    }

    /// Replaces each entry in an aggregate by `change(entry, row, factor of its aggregate)`.
    fn rework(&self, vector: &mut [f64], factors: &[f64], change: impl Fn(f64, usize, f64) -> f64 + Sync) {
        self.partition.for_each(vector, |rows, entries| {
            for ((row, entry), &aggregate) in rows.clone().zip(entries).zip(&self.of_row[rows]) {
                if let Some(&factor) = factors.get(aggregate as usize) {
                    *entry = change(*entry, row, factor);
                }
            }
        });
    }
}

/// Gram–Schmidt on all aggregates at once. Returns the triangular factors as coarse vectors. A
/// vector that depends on the earlier ones within an aggregate becomes zero there.
fn orthonormalise(vectors: &mut [Buffer<f64>], members: &Membership<'_>) -> Vec<Buffer<f64>> {
    let count = vectors.len();
    let factor = |k: usize| {
        let (done, [vector, ..]) = vectors.split_at_mut(k) else { unreachable!("k is below the count") };
        let mut coarse = Buffer::<f64>::zeroed(members.aggregates * count);
        for (m, earlier) in done.iter().enumerate() {
            let overlaps = members.sums(|row| earlier[row] * vector[row]);
            members.rework(vector, &overlaps, |entry, row, overlap| entry - overlap * earlier[row]);
            coarse.chunks_mut(count).zip(overlaps.iter()).for_each(|(node, &overlap)| node[m] = overlap);
        }
        let mut factors = members.sums(|row| vector[row] * vector[row]);
        for (node, factor) in coarse.chunks_mut(count).zip(factors.iter_mut()) {
            let independent = *factor > 1e-20 * node.iter().map(|overlap| overlap * overlap).sum::<f64>();
            node[k] = if independent && factor.is_finite() { factor.sqrt() } else { 0.0 };
            *factor = if node[k] > 0.0 { node[k].recip() } else { 0.0 };
        }
        members.rework(vector, &factors, |entry, _, factor| entry * factor);
        coarse
    };
    (0..count).map(factor).collect()
}

impl Tentative {
    /// Collective. `mass` is that of the fine unknowns; empty for all ones.
    pub fn new(
        grid: &Grid<'_>,
        near_null: NearNull,
        aggregates: &Aggregates,
        mass: &[f64],
        ranks: &Ranks,
    ) -> Self {
        let NearNull { nodes, vectors: mut columns, .. } = near_null;
        let width = columns.len();
        // This holds each row's aggregate until the coarse unknowns have their numbers.
        let mut first_column = Buffer::zeroed(grid.halo.len());
        grid.partition.for_each(&mut *first_column, |rows, out| match nodes {
            Nodes::Interleaved(1) => out.copy_from_slice(&aggregates.of_node[rows]),
            _ => rows.zip(out).for_each(|(row, out)| *out = aggregates.of_node[nodes.of_row(row) as usize]),
        });
        let own_rows = grid.halo.own_count();
        let members = Membership {
            of_row: &first_column[..own_rows],
            aggregates: aggregates.count,
            partition: grid.partition,
        };
        let coarse_vectors = orthonormalise(&mut columns, &members);
        let mut coarse_mass = Buffer::filled(aggregates.count * width, 1.0);
        for (k, column) in columns.iter().enumerate().filter(|_| !mass.is_empty()) {
            let masses = members.sums(|row| column[row] * column[row] * mass[row]);
            coarse_mass.chunks_mut(width).zip(masses.iter()).for_each(|(node, &mass)| node[k] = mass);
        }

        let counts = ranks.gather_counts(aggregates.count * width);
        let made = Ownership::new(&counts, ranks.rank()).own();
        let ownership = Ownership::new(&gathered(&counts), ranks.rank());
        let to_owner = |values: Buffer<f64>| {
            let mut outboxes = ranks.outboxes();
            if !made.is_empty() {
                outboxes[ownership.owner(made.start)] = values;
            }
            ranks.deliver(outboxes).0
        };
        let (coarse_vectors, coarse_mass) =
            (coarse_vectors.into_iter().map(to_owner).collect(), to_owner(coarse_mass));

        let global = |aggregate: u32| {
            if aggregate == LEFT_OUT { u64::MAX } else { made.start + u64::from(aggregate) * width as u64 }
        };
        let mut across = Buffer::<u64>::zeroed(if ranks.is_serial() { 0 } else { grid.halo.len() });
        grid.halo.exports().for_each(|(_, row)| across[row] = global(first_column[row]));
        if !ranks.is_serial() {
            grid.halo.complete(ranks, &mut across);
        }
        columns.iter_mut().for_each(|column| grid.halo.complete(ranks, column));
        let ghosts = across.get(own_rows..).unwrap_or_default();
        let wanted =
            ghosts.iter().filter(|&&first| first != u64::MAX).flat_map(|&first| first..first + width as u64);
        let halo = Halo::new(ranks, ownership, wanted.chain(made.clone()));

        let local = |first: u64| if first == u64::MAX { LEFT_OUT } else { halo.local(first) };
        grid.partition.for_each(&mut *first_column, |_, rows| {
            rows.iter_mut().for_each(|row| *row = local(global(*row)))
        });
        first_column[own_rows..].iter_mut().zip(ghosts).for_each(|(row, &first)| *row = local(first));
        Self { first_column, columns, halo: Arc::new(halo), coarse_vectors, coarse_mass }
    }

    /// Keeps only the halo, the coarse vectors and the coarse mass.
    pub fn into_coarse(self) -> (Arc<Halo>, Vec<Buffer<f64>>, Buffer<f64>) {
        (self.halo, self.coarse_vectors, self.coarse_mass)
    }

    #[inline(always)]
    fn for_each_in_row(&self, row: usize, mut visit: impl FnMut(u32, f64)) {
        let first = self.first_column[row];
        if first != LEFT_OUT {
            for (k, column) in self.columns.iter().enumerate().filter(|(_, column)| column[row] != 0.0) {
                visit(first + k as u32, column[row]);
            }
        }
    }

    #[inline(always)]
    fn add_row(&self, row: usize, factor: f64, sums: &mut Accumulator) {
        self.for_each_in_row(row, |column, value| sums.add(column, factor * value));
    }

    /// T itself.
    pub fn plain(&self, grid: &Grid<'_>) -> Csr<'static, f32> {
        let shape = (self.halo.own_count(), self.columns.len() * grid.matrix.rows.count());
        build_rows(
            grid.partition,
            shape,
            || (),
            |row, (), out| self.for_each_in_row(row, |column, value| out.push(column, value)),
        )
    }

    /// (I − `weight`·A)·T. With a positive near-null vector `guide`, A keeps only each row's strong
    /// couplings and has the rest lumped into its diagonal, so that anisotropy does not widen P.
    pub fn smooth(&self, grid: &Grid<'_>, guide: Option<&[f64]>, weight: f64) -> Csr<'static, f32> {
        let (matrix, width) = (&grid.matrix, self.halo.own_count());
        let dense = dense_row_length(matrix);
        let room = matrix.rows.entries().min(8 * self.columns.len() * matrix.rows.count());
        let scratch = || (Accumulator::new(self.halo.len()), vec![0.0; dense]);
        build_rows(grid.partition, (width, room), scratch, |row, (sums, pulls), out| {
            let columns = matrix.rows.row(row).0;
            match guide {
                _ if columns.len() > dense || self.first_column[row] == LEFT_OUT => {
                    self.add_row(row, 1.0, sums)
                }
                None => {
                    self.add_row(row, 1.0, sums);
                    matrix.pairs(row).for_each(|(column, value)| self.add_row(column, -weight * value, sums));
                }
                Some(guide) => {
                    // A pull is a coupling of the matrix that has the guide scaled to a constant.
                    let (pulls, mut extremes, mut total) =
                        (&mut pulls[..columns.len()], Extremes::default(), 0.0);
                    for (pull, (column, value)) in pulls.iter_mut().zip(matrix.pairs(row)) {
                        *pull = -value * guide[column];
                        extremes.meet(if column == row { 0.0 } else { *pull });
                        total += *pull;
                    }
                    let least = extremes.threshold(STRONG_PULL).max(f64::MIN_POSITIVE);
                    let strong: f64 = pulls.iter().map(|&pull| if pull >= least { pull } else { 0.0 }).sum();
                    let step =
                        if strong > 0.0 { weight * guide[row] / (strong - total.min(0.0)) } else { 0.0 };
                    self.add_row(row, if strong > 0.0 { 1.0 - weight } else { 1.0 }, sums);
                    for (&pull, (column, value)) in pulls.iter().zip(matrix.pairs(row)) {
                        let first = self.first_column[column];
                        if pull >= least && first != LEFT_OUT {
                            sums.add(first, -step * value * self.columns[0][column]);
                        }
                    }
                }
            }
            sums.put_ghosts_last(width);
            sums.drain(|column, value| out.push(column, value));
        })
    }
}
