//! The tentative prolongator: the near-null vectors, cut along the aggregates and made orthonormal.

use std::sync::Arc;

use super::aggregation::{Aggregates, LEFT_OUT};
use crate::host::Buffer;
use crate::parallel::{Halo, Ownership, Partition, Ranks};
use crate::precond::amg::grid::Grid;
use crate::precond::amg::near_null::NearNull;
use crate::precond::amg::nodes::Nodes;

/// A coarse level is gathered onto fewer ranks until each has this many rows.
const FEWEST_ROWS_ON_A_RANK: usize = 1500;

/// T, with rows for the ghosts too. A row has an entry for each near-null vector, in consecutive columns.
pub(in crate::precond::amg) struct Tentative {
    /// [`LEFT_OUT`] for an empty row.
    first_column: Buffer<u32>,
    /// Row after row.
    values: Buffer<f64>,
    width: usize,
    /// Of the coarse unknowns.
    pub halo: Arc<Halo>,
    /// The near-null vector, if there is one and it is positive.
    pub guide: Option<Buffer<f64>>,
    /// It only selects the unknowns of a lower order.
    pub is_selection: bool,
}

/// This rank's coarse unknowns, before their scaling.
pub(in crate::precond::amg) struct CoarseSpace {
    /// T takes its vectors to the fine ones.
    pub near_null: NearNull,
    /// Each unknown's squared length on the finest level.
    pub mass: Buffer<f64>,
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
    ) -> (Self, CoarseSpace) {
        let NearNull { nodes, vectors: mut columns, positive, translations, is_partial } = near_null;
        let guide = (positive && !is_partial).then(|| Buffer::copy_of(&columns[0]));
        let width = columns.len();
        // This holds each row's aggregate until the coarse unknowns have their numbers.
        let mut first_column = Buffer::zeroed(grid.halo.len());
        grid.partition.for_each(&mut *first_column, |rows, out| match *nodes {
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
        let values = interleaved(columns);
        let nodes = Arc::new(Nodes::Interleaved(width));
        let near_null =
            NearNull { nodes, vectors: coarse_vectors, positive, translations, is_partial: false };
        (
            Self { first_column, values, width, halo: Arc::new(halo), guide, is_selection: is_partial },
            CoarseSpace { near_null, mass: coarse_mass },
        )
    }

    pub fn width(&self) -> usize {
        self.width
    }

    /// The first column and the values of a row that is not empty.
    #[inline(always)]
    pub fn row(&self, row: usize) -> Option<(u32, &[f64])> {
        let first = self.first_column[row];
        (first != LEFT_OUT).then(|| (first, &self.values[row * self.width..][..self.width]))
    }
}

fn interleaved(mut columns: Vec<Buffer<f64>>) -> Buffer<f64> {
    if let [only] = &mut columns[..] {
        return std::mem::take(only);
    }
    let mut values = Buffer::zeroed(columns.len() * columns[0].len());
    for (row, out) in values.chunks_mut(columns.len()).enumerate() {
        out.iter_mut().zip(&columns).for_each(|(out, column)| *out = column[row]);
    }
    values
}
