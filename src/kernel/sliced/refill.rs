//! Writes new values into the slices that are there.

use std::array::from_fn;
use std::ops::Range;

use super::sharing::Sharing;
use super::{Gather, HEIGHT, Part, nodes};
use crate::kernel::isa::vectorised;
use crate::kernel::{Real, Scaled};
use crate::parallel::{BLOCK, Partition};

/// Puts a sorted row into its `lane` of `slots`, whose columns `column_of` gives. Fails if a nonzero
/// has no slot, as when it was zero at the time of the build.
fn merge_lane<T: Real, const LANES: usize>(
    matrix: &Scaled<'_, f64>,
    row: usize,
    (slots, lane): (&mut [[T; LANES]], usize),
    column_of: impl Fn(usize) -> usize,
) -> bool {
    slots.iter_mut().for_each(|lanes| lanes[lane] = T::ZERO);
    let (skipped, mut slot) = (matrix.left_out_column(row), 0);
    let mut stored = matrix.pairs(row).filter(|&(column, _)| column != skipped && column < matrix.rows.width);
    stored.all(|(column, value)| {
        while slot < slots.len() && column_of(slot) < column {
            slot += 1;
        }
        let found = slot < slots.len() && column_of(slot) == column;
        if found {
            slots[slot][lane] = T::of(value);
            slot += 1;
        }
        found || matrix.is_negligible::<T>(value)
    })
}

/// Fills a slice of eight `rows`. The lanes that have a bit in `whole` hold their row's entries in
/// turn, and are filled side by side; the others are merged one by one.
///
/// # Safety
/// `columns_of` gives columns below the matrix's width.
#[inline(always)]
unsafe fn fill_slice<T: Real>(
    matrix: &Scaled<'_, f64>,
    (rows, whole): ([usize; HEIGHT], u8),
    slots: &mut [[T; HEIGHT]],
    columns_of: impl Fn(usize) -> [usize; HEIGHT],
) -> bool {
    let (mut own, mut factors, mut skipped) = ([&[0.0][..]; HEIGHT], [0.0; HEIGHT], [0; HEIGHT]);
    let mut stored = [0; HEIGHT];
    for lane in (0..HEIGHT).filter(|lane| whole >> lane & 1 == 1) {
        let values = &matrix.rows.values[matrix.own_span(rows[lane])];
        if !values.is_empty() {
            (own[lane], stored[lane]) = (values, values.len() - usize::from(matrix.unit_diagonal));
            (factors[lane], skipped[lane]) =
                (matrix.row_factor(rows[lane]), matrix.left_out_column(rows[lane]));
        }
    }
    let (scale, shortest) =
        (&matrix.column_scale[..matrix.rows.width], stored.into_iter().min().unwrap_or(0));
    for (slot, lanes) in slots.iter_mut().enumerate() {
        let columns = columns_of(slot);
        let after_diagonal = |lane: usize| usize::from(columns[lane] > skipped[lane]);
        // SAFETY: a slot below `stored` is a place in the row, also when moved past the diagonal, and
        // the caller vouches for the columns.
        unsafe {
            let value = |lane: usize| *own[lane].get_unchecked(slot + after_diagonal(lane));
            let values: [f64; HEIGHT] = if slot < shortest {
                from_fn(value)
            } else {
                from_fn(|lane| if slot < stored[lane] { value(lane) } else { 0.0 })
            };
            *lanes =
                from_fn(|lane| T::of(factors[lane] * values[lane] * *scale.get_unchecked(columns[lane])));
        }
    }
    let merge = |lane: usize| merge_lane(matrix, rows[lane], (slots, lane), |slot| columns_of(slot)[lane]);
    whole == u8::MAX || (0..HEIGHT).filter(|lane| whole >> lane & 1 == 0).all(merge)
}

/// Fills a run whose rows, from `first`, have an entry on every diagonal. Declines if they hold others too.
#[inline(always)]
fn fill_whole_run<T: Real>(
    matrix: &Scaled<'_, f64>,
    first: usize,
    offsets: &[i32],
    slots: &mut [[T; HEIGHT]],
) -> bool {
    let length = offsets.len() + usize::from(matrix.unit_diagonal);
    let starts = &matrix.rows.offsets[first..=first + HEIGHT];
    if starts.windows(2).any(|ends| ends[1] - ends[0] != length) {
        return false;
    }
    let values = &matrix.rows.values[starts[0]..][..HEIGHT * length];
    let factors: [f64; HEIGHT] = from_fn(|lane| matrix.row_factor(first + lane));
    for (slot, (lanes, &offset)) in slots.iter_mut().zip(offsets).enumerate() {
        let place = slot + usize::from(matrix.unit_diagonal && offset > 0);
        let scales = &matrix.column_scale[first.wrapping_add_signed(offset as isize)..][..HEIGHT];
        // SAFETY: `place` is below `length`.
        let value = |lane: usize| unsafe { *values.get_unchecked(lane * length + place) };
        *lanes = from_fn(|lane| T::of(factors[lane] * value(lane) * scales[lane]));
    }
    true
}

vectorised! {
    /// On failure the values are incomplete, and the part must be built again.
    pub(super) fn refill<T, V>(part: &mut Part<T>, matrix: &Scaled<'_, f64>, rows: Range<usize>) -> bool {
        let mut sharing = Sharing::new(matrix.rows.offsets[rows.end] - matrix.rows.offsets[rows.start]);
        // A local copy stays in registers.
        let matrix = *matrix;
        part.run_values.clear();
        for (block, rows) in Partition::blocks(rows).enumerate() {
            if !(part.refill_runs(&matrix, block, &mut sharing) && part.refill_gathers(&matrix, block, rows)) {
                return false;
            }
        }
        true
    }
}

impl<T: Real> Part<T> {
    #[inline(always)]
    fn refill_runs(&mut self, matrix: &Scaled<'_, f64>, block: usize, sharing: &mut Sharing) -> bool {
        let runs = &mut self.runs[self.starts[block].runs..self.starts[block + 1].runs];
        // Memory is fastest in the order of the rows.
        runs.sort_by_key(|run| run.slice);
        for run in runs.iter_mut() {
            let first = (self.first_block + block) * BLOCK + run.row();
            let offsets = &self.offsets[run.offsets as usize..][..run.width.into()];
            let start = self.run_values.len();
            let slots = self.run_values.append_zeros(offsets.len());
            matrix.rows.prefetch_values_after(first..first + HEIGHT);
            let columns_of =
                |slot: usize| from_fn(|lane| first.wrapping_add_signed(offsets[slot] as isize) + lane);
            let fits = run.whole == u8::MAX && fill_whole_run(matrix, first, offsets, slots)
                // SAFETY: a run's diagonals stay within the matrix for all eight rows.
                || unsafe { fill_slice(matrix, (from_fn(|lane| first + lane), run.whole), slots, columns_of) };
            if !fits {
                return false;
            }
            run.values = sharing.settle(&mut self.run_values, start);
        }
        sharing.group(runs, &mut self.group_sizes[self.starts[block].runs..]);
        true
    }

    #[inline(always)]
    fn refill_gathers(&mut self, matrix: &Scaled<'_, f64>, block: usize, span: Range<usize>) -> bool {
        let (mut start, mut upcoming) = (self.starts[block], span.end);
        let gathers = &self.gathers[start.gathers..self.starts[block + 1].gathers];
        let rows_of = |gather: &Gather| from_fn(|lane| span.start + usize::from(gather.rows[lane]));
        for (number, gather) in gathers.iter().enumerate() {
            let (width, base, depth) =
                (gather.width as usize, gather.base as usize, usize::from(gather.depth));
            let rows = (rows_of(gather), gather.whole);
            if depth == 1 {
                // The rows come in the order of their lengths, so the next block is asked for meanwhile.
                let soon = upcoming..(upcoming + HEIGHT).min(matrix.rows.count());
                upcoming = soon.end;
                matrix.rows.prefetch_values_after(soon);
            }
            let at = start.slots.pass(gather);
            let slots = &mut self.gather_values[at.values..][..width * depth];
            if depth > 1 {
                let firsts = [rows.0, rows_of(gathers.get(number + 1).unwrap_or(gather))];
                nodes::fill(matrix, firsts, depth, slots);
                continue;
            }
            let (near, far) = (&self.near[at.near..], &self.far[at.far..]);
            let fits = if gather.kind == Gather::NEAR {
                // SAFETY: the base plus each index, padding included, is a column of the matrix.
                unsafe {
                    fill_slice(matrix, rows, slots, |slot| {
                        from_fn(|lane| base + usize::from(near[slot][lane]))
                    })
                }
            } else if gather.kind == Gather::FAR {
                // SAFETY: as above.
                unsafe { fill_slice(matrix, rows, slots, |slot| from_fn(|lane| far[slot][lane] as usize)) }
            } else {
                let (slots, far) = (slots.as_flattened_mut().as_chunks_mut::<1>().0, far.as_flattened());
                merge_lane(matrix, rows.0[0], (slots, 0), |slot| far[slot] as usize)
            };
            if !fits {
                return false;
            }
        }
        true
    }
}
