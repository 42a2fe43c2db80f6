//! New values on the same pattern, at the least cost that their change allows.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::analysis::{Analysis, Couplings, FixedRow, Penalties, Values};
use super::csr::Array;
use super::system::{Accepted, System};
use super::{Intake, row_weights};
use crate::Result;
use crate::host::Buffer;
use crate::kernel::{Isa, count_differences, least_ratio};
use crate::parallel::{Partition, Ranks, cut, with_scratch};

/// What stays below this share of its row's diagonal is the noise of assembly.
const NOISE: f64 = 1e-13;
const NOT_STORED: u32 = u32::MAX;

/// What an update did. It is the same on all ranks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Change {
    Nothing,
    Values {
        /// The largest factor by which an entry of a free row has grown or shrunk. It is infinite if one has appeared,
        /// vanished or changed its sign.
        drift: f64,
        /// A bound on the factor by which xᵀAx has fallen for any x, or infinity if the entries give none.
        softening: f64,
        /// Other rows are fixed than before, or in another way.
        fixed_rows_changed: bool,
    },
}

/// What a handle keeps for its updates.
#[derive(Default)]
pub(super) struct UpdateCache {
    diagonal: Buffer<f64>,
    couplings: Couplings,
    /// Found by the first update that needs them.
    diagonal_places: Buffer<u32>,
    /// Saves touching fresh memory.
    spare_diagonal: Buffer<f64>,
}

impl UpdateCache {
    pub fn new(diagonal: Buffer<f64>, couplings: Couplings) -> Self {
        Self { diagonal, couplings, ..Self::default() }
    }
}

impl Intake<'_> {
    /// Whether `test(rows, entries)` holds for every block of rows, each with its piece of `out`. It stops early if not.
    fn all_blocks(
        &self,
        out: &mut [f64],
        test: impl Fn(Range<usize>, Range<usize>, &mut [f64]) -> bool + Sync,
    ) -> bool {
        let (holds, offsets) = (AtomicBool::new(true), &self.csr.offsets);
        let visit = |rows: Range<usize>, out: &mut [f64]| {
            if holds.load(Relaxed) && !test(rows.clone(), offsets[rows.start]..offsets[rows.end], out) {
                holds.store(false, Relaxed);
            }
        };
        match out {
            [] => self.partition.for_each((), |rows, ()| visit(rows, &mut [])),
            _ => self.partition.for_each(out, visit),
        }
        holds.into_inner()
    }

    fn differences(&self, new: &[f64], entries: Range<usize>) -> usize {
        count_differences(Isa::active(), &self.csr.values[entries.clone()], &new[entries])
    }

    /// Where each row has its diagonal entry, counted from the row's start.
    fn diagonal_places(&self) -> Buffer<u32> {
        let mut places = Buffer::zeroed(self.csr.width);
        self.partition.for_each(&mut *places, |rows, places| {
            for (row, place) in rows.zip(places) {
                let found = self.rows().row(row).0.iter().position(|&column| column as usize == row);
                *place = found.map_or(NOT_STORED, |found| found as u32);
            }
        });
        places
    }

    /// Calls `work(rows, their values)` on each thread, and returns the least result, or 1.
    fn rewrite(&mut self, work: impl Fn(&[usize], Range<usize>, &mut [f64]) -> f64 + Sync) -> f64 {
        let (offsets, Array::Owned(values)) = (&self.csr.offsets, &mut self.csr.values) else {
            unreachable!("only a handle takes updates, and it owns its values")
        };
        let lengths = self.partition.rows_of_parts().map(|rows| offsets[rows.end] - offsets[rows.start]);
        let results =
            self.partition.hand_out(cut(values, lengths), |rows, values| work(offsets, rows, values));
        results.into_iter().fold(1.0, f64::min)
    }
}

/// Overwrites `old`, which are the values of `rows`, and returns their [`least_ratio`] with the floors that `set_floors` gives.
fn overwrite(
    offsets: &[usize],
    rows: Range<usize>,
    (old, new): (&mut [f64], &[f64]),
    set_floors: impl Fn(Range<usize>, &mut [f64]),
) -> f64 {
    let (first, mut least) = (offsets[rows.start], 1.0f64);
    for rows in Partition::blocks(rows) {
        let offsets = &offsets[rows.start..=rows.end];
        let (start, end) = (offsets[0], offsets[rows.len()]);
        with_scratch(rows.len(), |floors| {
            set_floors(rows, floors);
            least =
                least.min(least_ratio(Isa::active(), offsets, floors, &old[start - first..], &new[start..]));
        });
        old[start - first..end - first].copy_from_slice(&new[start..end]);
    }
    least
}

fn have_same_fixed_rows(old: &Analysis, new: &Analysis) -> bool {
    let kind = |fixed: &FixedRow| (fixed.row, fixed.diagonal == 0.0);
    old.decoupled.len() == new.decoupled.len() && old.fixed_rows().map(kind).eq(new.fixed_rows().map(kind))
}

impl System<'_> {
    /// Takes new values, or fails and changes nothing on any rank. `spare` is a vector with ghosts whose
    /// contents do not matter; trading with it saves touching fresh memory. Collective.
    pub fn update(
        &mut self,
        given: (&[f64], Option<&[f64]>),
        spare: &mut Buffer<f64>,
        ranks: &Ranks,
    ) -> Result<Change> {
        let intake = &self.intake;
        let Some(unweighted) = intake.arrange(ranks, given)? else { return Ok(Change::Nothing) };
        let weighted =
            intake.row_weights.as_ref().map(|weights| row_weights::apply(intake, &unweighted, weights));
        let values = weighted.as_deref().unwrap_or(&unweighted);
        let is_same = intake.all_blocks(&mut [], |_, entries, _| intake.differences(values, entries) == 0);
        if !ranks.any(!is_same) {
            return Ok(Change::Nothing);
        }
        if self.cache.diagonal_places.len() != intake.csr.width {
            self.cache.diagonal_places = intake.diagonal_places();
        }
        self.cache.spare_diagonal.ensure_len(intake.csr.width);
        let mut diagonal = std::mem::take(&mut self.cache.spare_diagonal);
        if self.only_the_diagonal_differs(values, &mut diagonal, ranks) {
            return self.take_diagonal(values, diagonal, spare, ranks);
        }
        self.cache.spare_diagonal = diagonal;
        let accepted = Accepted::new(intake, &unweighted, weighted, std::mem::take(spare), ranks)?;
        Ok(self.take_values(&unweighted, accepted, spare, ranks))
    }

    /// If so, it sets `diagonal` to the new one. Collective.
    fn only_the_diagonal_differs(&self, values: &[f64], diagonal: &mut [f64], ranks: &Ranks) -> bool {
        let intake = &self.intake;
        let is_alone = intake.all_blocks(diagonal, |rows, entries, diagonal| {
            let differences = intake.differences(values, entries);
            let places =
                intake.csr.offsets[rows.clone()].iter().zip(&self.cache.diagonal_places[rows.clone()]);
            for (diagonal, (start, &place)) in diagonal.iter_mut().zip(places) {
                *diagonal = if place == NOT_STORED { 0.0 } else { values[start + place as usize] };
            }
            differences == count_differences(Isa::active(), &self.cache.diagonal[rows], diagonal)
        });
        !ranks.any(!is_alone)
    }

    fn take_diagonal(
        &mut self,
        values: &[f64],
        diagonal: Buffer<f64>,
        spare: &mut Buffer<f64>,
        ranks: &Ranks,
    ) -> Result<Change> {
        let (intake, couplings) = (&self.intake, &self.cache.couplings);
        let values = Values { intake, values, diagonal: &diagonal, couplings, known_symmetric: true };
        let analysis = Analysis::new(values, Penalties::Fixed, std::mem::take(spare), ranks)?;
        let old = self.commit(analysis, ranks);

        let (places, old_diagonal, scales) =
            (&self.cache.diagonal_places, &self.cache.diagonal, [&old.scale, &self.analysis.scale]);
        let least = self.intake.rewrite(|offsets, rows, values| {
            let (first, mut least) = (offsets[rows.start], 1.0f64);
            for row in rows.filter(|&row| places[row] != NOT_STORED) {
                values[offsets[row] - first + places[row] as usize] = diagonal[row];
                if scales.iter().all(|scale| scale[row] > 0.0) {
                    let ratio = diagonal[row] / old_diagonal[row];
                    least = least.min(ratio.min(ratio.recip()).max(0.0));
                }
            }
            least
        });
        let softening = self.loss_of_hold(&diagonal, None);
        self.cache.spare_diagonal = std::mem::replace(&mut self.cache.diagonal, diagonal);
        Ok(self.change_since(old, [least.abs().recip(), softening], spare, ranks))
    }

    fn take_values(
        &mut self,
        unweighted: &[f64],
        accepted: Accepted,
        spare: &mut Buffer<f64>,
        ranks: &Ranks,
    ) -> Change {
        let Accepted { analysis, diagonal, couplings, weighted, new_weights } = accepted;
        let old = self.commit(analysis, ranks);

        let (new, old_diagonal, scales) = (
            weighted.as_deref().unwrap_or(unweighted),
            &self.cache.diagonal,
            [&old.scale, &self.analysis.scale],
        );
        let set_floors = |rows: Range<usize>, floors: &mut [f64]| {
            let [before, after, old_scale, scale] =
                [old_diagonal, &diagonal, scales[0], scales[1]].map(|all| &all[rows.start..][..floors.len()]);
            for (k, floor) in floors.iter_mut().enumerate() {
                let is_free = (old_scale[k] > 0.0) & (scale[k] > 0.0);
                *floor = if is_free { NOISE * before[k].abs().min(after[k].abs()) } else { f64::INFINITY };
            }
        };
        let least =
            self.intake.rewrite(|offsets, rows, values| overwrite(offsets, rows, (values, new), set_floors));
        self.intake.row_weights =
            new_weights.or(self.intake.row_weights.take()).filter(|_| weighted.is_some());
        let drift = least.abs().recip();
        let softening = drift.max(self.loss_of_hold(&diagonal, Some(&couplings)));
        (self.cache.diagonal, self.cache.couplings) = (diagonal, couplings);
        self.change_since(old, [drift, softening], spare, ranks)
    }

    /// The largest factor by which a free row's hold, the excess of its diagonal over its couplings, has shrunk since
    /// the cached values. The energy of a dominant matrix is a sum of squares, weighted by its couplings and holds. In
    /// any other, a change however small may cancel it, unless that only adds to the diagonal.
    fn loss_of_hold(&self, diagonal: &[f64], new_couplings: Option<&Couplings>) -> f64 {
        let (old, couplings) = (&self.cache, new_couplings.unwrap_or(&self.cache.couplings));
        let of_block = |rows: Range<usize>, ()| {
            let [before, old_sums, after, sums, scale] =
                [&*old.diagonal, &old.couplings.sums, diagonal, &couplings.sums, &self.analysis.scale]
                    .map(|all| &all[rows.clone()]);
            let mut most = 1.0;
            for k in (0..rows.len()).filter(|&k| scale[k] > 0.0) {
                let hold = |diagonal: f64, sum: f64| (1.0 + NOISE) * diagonal.abs() - sum;
                let (held, holds) = (hold(before[k], old_sums[k]), hold(after[k], sums[k]));
                if held > 0.0 && holds > 0.0 {
                    if held > most * holds {
                        most = held / holds;
                    }
                } else if new_couplings.is_some() || holds < held {
                    return [f64::INFINITY];
                }
            }
            [most]
        };
        self.partition().reduce((), of_block, |[a], [b]| [a.max(b)])[0]
    }

    fn change_since(
        &self,
        old: Analysis,
        [drift, softening]: [f64; 2],
        spare: &mut Buffer<f64>,
        ranks: &Ranks,
    ) -> Change {
        let own = [drift, softening, f64::from(!have_same_fixed_rows(&old, &self.analysis))];
        let [drift, softening, fixed_rows_changed] = ranks.max_unchecked(own);
        let drift = if old.nonzeros == self.analysis.nonzeros { drift } else { f64::INFINITY };
        *spare = old.scale;
        Change::Values { drift, softening, fixed_rows_changed: fixed_rows_changed > 0.0 }
    }
}

#[cfg(test)]
mod tests;
