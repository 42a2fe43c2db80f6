//! Builds sorted, merged, full rows from entries in any order. For a handle it remembers where each value came from.

mod contributions;
mod rows;

use std::sync::Arc;

use self::contributions::{Contributions, is_stray};
use self::rows::{Dealt, REPEAT, Share, close_gaps, deal};
use super::entries::{Entries, MOST_ROWS};
use super::survey::Survey;
use super::{Csr, Lifetime};
use crate::error::refuse;
use crate::host::Buffer;
use crate::parallel::{Halo, Partition, Ranks, Team, cut};
use crate::{Result, Storage};

/// The entries of a triangle that need more than a place in this rank's rows.
struct Outliers {
    /// For each rank, the positions of the values that it mirrors.
    exports: Vec<Buffer<usize>>,
    /// Position, row and column of the entries outside the declared triangle, which must be zero.
    strays: Buffer<[u64; 3]>,
    /// What the caller adds to each of those three.
    origins: [u64; 3],
}

impl Outliers {
    /// Also returns the row and column of each mirror image that other ranks have for this one. Collective.
    fn find(
        entries: &Entries<'_>,
        storage: Storage,
        survey: &Survey,
        ranks: &Ranks,
    ) -> (Self, Buffer<[u64; 2]>) {
        let (ownership, own) = (&entries.ownership, entries.ownership.own());
        let (mut exports, mut images, mut strays) = (ranks.outboxes(), ranks.outboxes(), Buffer::default());
        if storage != Storage::Full
            && (!survey.foreign.is_empty()
                || if storage == Storage::Upper { survey.has_lower } else { survey.has_upper })
        {
            entries.for_each(entries.items(), |row, column, position| {
                let row = own.start + row as u64;
                if is_stray(storage, row, column) {
                    strays.push([position as u64, row, column]);
                } else if !own.contains(&column) {
                    exports[ownership.owner(column)].push(position);
                    images[ownership.owner(column)].push([column, row]);
                }
            });
        }
        let origins =
            [entries.base + entries.skipped, entries.base, entries.base].map(|origin| origin as u64);
        (Self { exports, strays, origins }, ranks.deliver(images).0)
    }

    /// Checks the strays, and returns the values of the mirror images from other ranks. Collective.
    fn exchange(&self, ranks: &Ranks, values: &[f64]) -> Result<Buffer<f64>> {
        if let Some(stray) = self.strays.iter().find(|stray| values[stray[0] as usize] != 0.0) {
            let [position, row, column] = [0, 1, 2].map(|k| stray[k] + self.origins[k]);
            refuse!(
                BadIndex,
                "entry {position}, at row {row}, column {column}, lies outside the triangle that `storage` declares"
            );
        }
        let images = self.exports.iter().map(|positions| positions.iter().map(|&k| values[k]).collect());
        Ok(ranks.deliver(images.collect()).0)
    }
}

/// The value of a [source](contributions::Sink).
#[inline(always)]
fn value_of(source: usize, [values, diagonal, arrived]: [&[f64]; 3]) -> f64 {
    match source.checked_sub(values.len()) {
        None => values[source],
        Some(rest) => *diagonal.get(rest).unwrap_or_else(|| &arrived[rest - diagonal.len()]),
    }
}

/// The recipe for the internal values.
pub(super) struct Assembly {
    outliers: Outliers,
    /// In the order of the internal entries.
    sources: Buffer<usize>,
    partition: Arc<Partition>,
    shares: Vec<Share>,
}

impl Assembly {
    /// Checks the caller's `values`, and returns those that other ranks have for this one. Collective.
    pub fn exchange(&self, ranks: &Ranks, values: &[f64]) -> Result<Buffer<f64>> {
        self.outliers.exchange(ranks, values)
    }

    /// Whether [`gather`](Self::gather) would give these `values`.
    pub fn gives(&self, origins: [&[f64]; 3], mut values: &[f64]) -> bool {
        let pieces =
            self.shares.iter().map(|share| (share, values.split_off(..share.entries).unwrap_or_default()));
        let verdicts = self.partition.hand_out(pieces, |_, (share, values)| {
            let (sources, mut at) = (&self.sources[share.contributions.clone()], 0);
            values.iter().all(|&value| {
                let mut sum = value_of(sources[at], origins);
                at += 1;
                while let Some(source) = sources.get(at).filter(|&source| source & REPEAT != 0) {
                    sum += value_of(source & !REPEAT, origins);
                    at += 1;
                }
                sum == value
            })
        });
        !verdicts.contains(&false)
    }

    /// The internal values, from the caller's values, its separate diagonal and the result of the exchange.
    pub fn gather(&self, origins: [&[f64]; 3]) -> Buffer<f64> {
        let mut gathered = Buffer::zeroed(self.shares.iter().map(|share| share.entries).sum());
        let pieces = cut(&mut gathered, self.shares.iter().map(|share| share.entries));
        self.partition.hand_out(self.shares.iter().zip(pieces), |_, (share, out)| {
            let mut end = 0;
            for &source in &self.sources[share.contributions.clone()] {
                if source & REPEAT == 0 {
                    out[end] = value_of(source, origins);
                    end += 1;
                } else {
                    out[end - 1] += value_of(source & !REPEAT, origins);
                }
            }
        });
        gathered
    }
}

pub(super) fn checked_halo(halo: Halo) -> Result<Halo> {
    if halo.len() > MOST_ROWS {
        refuse!(
            TooLarge,
            "the rows refer to {} unknowns; one process can hold at most {MOST_ROWS}",
            halo.len()
        );
    }
    Ok(halo)
}

/// The rows and their halo, and for a handle the recipe. Collective.
pub(super) fn assemble(
    entries: &Entries<'_>,
    (storage, lifetime): (Storage, Lifetime),
    survey: &Survey,
    ranks: &Ranks,
    team: &Arc<Team>,
) -> Result<(Csr<'static, f64>, Halo, Option<Assembly>)> {
    let (outliers, arrived) = Outliers::find(entries, storage, survey, ranks);
    let wanted = survey.foreign.iter().copied().chain(arrived.iter().map(|&[_, column]| column));
    let halo = checked_halo(Halo::new(ranks, entries.ownership.clone(), wanted))?;
    let has_strays = !outliers.strays.is_empty();
    let contributions = Contributions { entries, storage, has_strays, arrived: &arrived, reach: Vec::new() };
    let (values, diagonal) =
        (&entries.matrix.values[..entries.count], entries.matrix.diagonal.unwrap_or_default());

    if lifetime == Lifetime::OneShot {
        let origins = [values, diagonal, &outliers.exchange(ranks, values)?];
        let Dealt { offsets, columns, cargo: mut values, shares, .. } =
            deal(contributions, &halo, team, move |source| value_of(source, origins));
        close_gaps(&mut values, &shares);
        return Ok((Csr::owned(offsets, columns, values, entries.matrix.rows), halo, None));
    }
    let Dealt { offsets, columns, cargo: sources, partition, shares } =
        deal(contributions, &halo, team, |source| source);
    let assembly = Assembly { outliers, sources, partition, shares };
    let values = assembly.gather([values, diagonal, &assembly.exchange(ranks, values)?]);
    Ok((Csr::owned(offsets, columns, values, entries.matrix.rows), halo, Some(assembly)))
}
