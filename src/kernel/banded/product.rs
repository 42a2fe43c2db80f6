//! The product, tile by tile.

use std::ops::Range;

use super::schedule::{Schedule, Term};
use super::{Banded, TILE};
use crate::kernel::Real;
use crate::kernel::isa::vectorised;
use crate::kernel::simd::{Pair, Vector, prefetch_stream};
use crate::kernel::window::Window;
use crate::parallel::BLOCK;

/// Up to this size the diagonals of a narrow band and its vectors stay in the cache, and prefetches only cost.
const CACHED_BYTES: usize = 8 << 20;

/// Of two vectors of sixteen.
type Tile<W> = Pair<W>;

/// Asks for `count` rows of a later tile than that at `place`.
#[inline(always)]
fn prefetch_rows<W: Vector>(place: *const W::Scalar, count: usize, lookahead: usize) {
    for row in (0..count).step_by(64 / size_of::<W::Scalar>()) {
        prefetch_stream::<W>(place.wrapping_add(lookahead + row));
    }
}

/// The tile of `vector` from `start`, with zeros where that lies outside it.
#[inline(always)]
fn clipped<W: Vector>(vector: &[W::Scalar], start: isize) -> Tile<W> {
    if let Some(whole) = vector.get(start as usize..).and_then(<[_]>::first_chunk::<TILE>) {
        // SAFETY: these are a tile's numbers.
        return unsafe { Tile::load(whole.as_ptr()) };
    }
    let mut tile = Tile::<W>::splat(W::Scalar::ZERO);
    let inside = start.max(0) as usize..vector.len().min((start + TILE as isize) as usize);
    tile.lanes_mut()[(-start).max(0) as usize..][..inside.len()].copy_from_slice(&vector[inside]);
    tile
}

/// One half of a sweep: some terms, for the rows `lead` after those of the span.
struct Pass<'a, T: Real> {
    matrix: &'a Banded<T>,
    terms: &'a [Term],
    lead: isize,
    /// The rows hold nothing yet.
    is_first: bool,
}

impl<T: Real> Pass<'_, T> {
    /// The rows of a span, from tile to tile, for which the pass writes `own` rows and meets no edge.
    #[inline(always)]
    fn interior(&self, own: &Range<isize>) -> Range<isize> {
        let [low, high] =
            [self.terms.first(), self.terms.last()].map(|term| term.map_or(0, |term| term.shift));
        let (start, end) = (own.start.max(-low), own.end.min(self.matrix.rows as isize - high));
        let whole_tiles = |row: isize| row.div_euclid(TILE as isize) * TILE as isize;
        whole_tiles(start + TILE as isize - 1) - self.lead..whole_tiles(end) - self.lead
    }

    /// Adds the terms to one tile, and shows `ask` each with its values.
    ///
    /// # Safety
    /// `row` starts a tile of the [`interior`](Self::interior). `x` and `y` point to where row 0 would be.
    #[inline(always)]
    unsafe fn add<W: Vector<Scalar = T>>(
        &self,
        row: isize,
        x: *const T,
        y: *mut T,
        ask: impl Fn(*const T, &Term),
    ) {
        let row = row + self.lead;
        // SAFETY: each `row + shift` is a row of the matrix, which puts the place in `x` and the one in
        // the diagonal within bounds.
        unsafe {
            let (values, x, y) = (
                self.matrix.values.as_ptr().wrapping_offset(row),
                x.wrapping_offset(row),
                y.wrapping_offset(row),
            );
            let mut sum = if self.is_first { Tile::<W>::splat(T::ZERO) } else { Tile::load(y) };
            for term in self.terms {
                let values = values.wrapping_offset(term.start);
                ask(values, term);
                sum = Tile::<W>::load(values).mul_add(Tile::load(x.wrapping_offset(term.shift)), sum);
            }
            sum.store(y);
        }
    }

    /// [`add`](Self::add) for any tile, with the same bits. `y` holds the rows from `first_row`.
    #[inline(always)]
    fn add_at_edge<W: Vector<Scalar = T>>(
        &self,
        row: isize,
        x: Window<'_, T>,
        first_row: isize,
        y: &mut [T],
    ) {
        let row = row + self.lead;
        let Some(y) = y.get_mut((row - first_row) as usize..).filter(|y| !y.is_empty()) else { return };
        let mut sum = if self.is_first { Tile::<W>::splat(T::ZERO) } else { clipped(y, 0) };
        for term in self
            .terms
            .iter()
            .filter(|term| (1 - TILE as isize..self.matrix.rows as isize).contains(&(row + term.shift)))
        {
            // Values that belong to another diagonal meet zeros of x.
            sum = clipped::<W>(&self.matrix.values, term.start + row)
                .mul_add(clipped(x.entries, row + term.shift - x.first as isize), sum);
        }
        match y.first_chunk_mut::<TILE>() {
            Some(y) => y.copy_from_slice(sum.lanes()),
            None => y.copy_from_slice(&sum.lanes()[..y.len()]),
        }
    }
}

vectorised! {
    /// Takes a span through all the sweeps. `y` holds a thread's rows, from `first_row`.
    pub(super) fn add_span<T, V, W>(matrix: &Banded<T>, span: Range<isize>, x: Window<'_, T>, first_row: usize, y: &mut [T]) {
        assert!(first_row + y.len() <= matrix.rows);
        let (own, reach) = (first_row as isize..(first_row + y.len()) as isize, matrix.reach() as isize);
        let last = (span.end.min(own.end) + reach).clamp(0, matrix.rows as isize);
        let origin = x.origin((own.start - reach).max(0) as usize..last as usize);
        let lookahead = matrix.schedule.lookahead;
        let ask = |place: *const T, count: usize| prefetch_rows::<W>(place, count, lookahead);
        for (number, sweep) in matrix.schedule.sweeps.iter().enumerate() {
            let pass = |terms: &Range<usize>, lead| Pass { matrix, terms: &matrix.schedule.terms[terms.clone()], lead, is_first: number == 0 && lead == sweep.lead };
            let (here, ahead) = (pass(&sweep.here, 0), (sweep.lead > 0).then(|| pass(&sweep.ahead, sweep.lead)));
            let (near, far) = (here.interior(&own), ahead.as_ref().unwrap_or(&here).interior(&own));
            let (mut row, end) = (span.start.max(own.start - sweep.lead), span.end.min(own.end));
            let fast = near.start.max(far.start)..near.end.min(far.end).min(end);
            while row < end {
                if !fast.contains(&row) {
                    here.add_at_edge::<W>(row, x, own.start, y);
                    if let Some(ahead) = &ahead {
                        ahead.add_at_edge::<W>(row, x, own.start, y);
                    }
                    row += TILE as isize;
                    continue;
                }
                let (x, y) = (origin, y.as_mut_ptr().wrapping_sub(first_row));
                let tiles = (row..fast.end).step_by(TILE);
                // SAFETY: the tiles lie in the interior of both passes.
                unsafe {
                    match &ahead {
                        None if matrix.schedule.is_narrow() && matrix.schedule.far_ahead => for row in tiles {
                            ask(x.wrapping_offset(row + reach), TILE);
                            ask(y.wrapping_offset(row), TILE);
                            Pass { is_first: true, ..here }.add::<W>(row, x, y, |values, _| ask(values, TILE));
                        },
                        None if matrix.schedule.is_narrow() => for row in tiles {
                            Pass { is_first: true, ..here }.add::<W>(row, x, y, |_, _| {});
                        },
                        None => for row in tiles {
                            here.add::<W>(row, x, y, |values, _| ask(values, TILE));
                        },
                        // Each pass asks for half of a diagonal's later tile, which keeps memory busy through both.
                        Some(ahead) => for row in tiles {
                            let second_half = |term: &Term| TILE as isize / 2 - term.shift - ahead.lead;
                            here.add::<W>(row, x, y, |values, _| ask(values, TILE / 2));
                            ahead.add::<W>(row, x, y, |values, term| ask(values.wrapping_offset(second_half(term)), TILE / 2));
                        },
                    }
                }
                row = fast.end;
            }
        }
    }
}

/// A block whose product can be taken a tile at a time, with the bits of [`add_span`].
pub(in crate::kernel) struct Interior<'a, T> {
    terms: &'a [Term],
    /// Both at the block's first row.
    values: *const T,
    x: *const T,
    /// How many rows ahead to ask for the streams, where that pays.
    lookahead: Option<usize>,
}

impl<'a, T: Real> Interior<'a, T> {
    pub(super) fn new(matrix: &'a Banded<T>, span: Range<isize>, x: Window<'a, T>) -> Option<Self> {
        let (Schedule { terms, sweeps, far_ahead, .. }, reach) = (&matrix.schedule, matrix.reach());
        let first = usize::try_from(span.start).ok()?;
        let columns = first.checked_sub(reach)?..first + BLOCK + reach;
        (matrix.schedule.is_narrow() && sweeps[0].lead == 0 && columns.end <= matrix.rows).then(|| Self {
            terms,
            values: matrix.values.as_ptr().wrapping_add(first),
            x: x.origin(columns).wrapping_add(first),
            lookahead: (*far_ahead && matrix.bytes() > CACHED_BYTES).then_some(matrix.schedule.lookahead),
        })
    }

    /// Asks for a later tile of each diagonal, and of `vectors`, which start a block.
    #[inline(always)]
    pub fn prefetch_after<W: Vector<Scalar = T>>(&self, tile: usize, vectors: [*const T; 4]) {
        let Some(lookahead) = self.lookahead else { return };
        // The terms below the diagonal come first, and find their values in the cache.
        let upper = self.terms[self.terms.len() / 2..].iter();
        let ask = |stream: *const T| prefetch_rows::<W>(stream.wrapping_add(tile * TILE), TILE, lookahead);
        vectors.into_iter().for_each(ask);
        upper.for_each(|term| ask(self.values.wrapping_offset(term.start)));
    }

    #[inline(always)]
    pub fn tile<W: Vector<Scalar = T>>(&self, number: usize) -> [W; 2] {
        assert!(number < BLOCK / TILE);
        let [values, x] = [self.values, self.x].map(|first| first.wrapping_add(number * TILE));
        let mut sum = Tile::<W>::splat(T::ZERO);
        for term in self.terms {
            // SAFETY: each row plus the shift is a row of the matrix, and within the window.
            let [values, x] =
                unsafe { [Tile::<W>::load(values.offset(term.start)), Tile::load(x.offset(term.shift))] };
            sum = values.mul_add(x, sum);
        }
        bytemuck::cast(sum)
    }
}
