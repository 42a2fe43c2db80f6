//! The product of one block.

use std::array::from_fn;
use std::ops::Range;

use super::{HEIGHT, Part, Run, Upcoming, gathers};
use crate::kernel::Real;
use crate::kernel::isa::vectorised;
use crate::kernel::simd::Vector;
use crate::kernel::window::Window;
use crate::parallel::BLOCK;

/// Some diagonals of a run: their offsets and their values.
type Diagonals<'a, T, const N: usize> = (&'a [[i32; N]], &'a [[[T; HEIGHT]; N]]);

/// The diagonals of a run, in the order in which they are added.
struct Stencil<'a, T> {
    first_triples: Diagonals<'a, T, 3>,
    pairs: Diagonals<'a, T, 2>,
    single: Option<(&'a i32, &'a [T; HEIGHT])>,
    last_triples: Diagonals<'a, T, 3>,
}

impl<'a, T: Real> Stencil<'a, T> {
    #[inline(always)]
    fn new(part: &'a Part<T>, run: &Run) -> Self {
        let (offsets, after) = part.offsets[run.offsets as usize..].split_at(run.width.into());
        let values = &part.run_values[run.values as usize..][..offsets.len()];
        let triples = after[0] as usize;
        let middle = 3 * triples..offsets.len() - 3 * triples;
        let triples_from =
            |at: usize| (&offsets[at..].as_chunks().0[..triples], &values[at..].as_chunks().0[..triples]);
        let (pairs, pairs_values) = (offsets[middle.clone()].as_chunks(), values[middle.clone()].as_chunks());
        Self {
            first_triples: triples_from(0),
            pairs: (pairs.0, pairs_values.0),
            single: pairs.1.first().zip(pairs_values.1.first()),
            last_triples: triples_from(middle.end),
        }
    }

    /// Sets the rows of runs that have this stencil. A row's bits do not depend on `COUNT`.
    ///
    /// # Safety
    /// The runs' rows are in the block `y`, and their diagonals within the vector that has `x` at the
    /// block's first row.
    #[inline(always)]
    unsafe fn multiply<V: Vector<Scalar = T>, const COUNT: usize>(
        &self,
        runs: &[Run; COUNT],
        x: *const T,
        y: &mut [T],
    ) {
        let (starts, mut sums): ([*const T; COUNT], _) =
            (from_fn(|k| x.wrapping_add(runs[k].row())), [[V::splat(T::ZERO); COUNT]; 2]);
        // SAFETY: the caller's promise.
        unsafe {
            add_triples(&mut sums, self.first_triples, starts);
            for (offsets, values) in self.pairs.0.iter().zip(self.pairs.1) {
                add_diagonal(&mut sums[0], &values[0], starts, offsets[0]);
                add_diagonal(&mut sums[1], &values[1], starts, offsets[1]);
            }
            if let Some((&offset, values)) = self.single {
                add_diagonal(&mut sums[0], values, starts, offset);
            }
            // A triple adds twice to the first sum, so the two change roles to even out their chains.
            sums.swap(0, 1);
            add_triples(&mut sums, self.last_triples, starts);
            for k in 0..COUNT {
                sums[0][k].add(sums[1][k]).store(y.as_mut_ptr().add(runs[k].row()));
            }
        }
    }
}

/// # Safety
/// There are eight numbers at `offset` from each of `starts`.
#[inline(always)]
unsafe fn add_diagonal<V: Vector, const COUNT: usize>(
    sums: &mut [V; COUNT],
    values: &[V::Scalar; HEIGHT],
    starts: [*const V::Scalar; COUNT],
    offset: i32,
) {
    for (sum, start) in sums.iter_mut().zip(starts) {
        // SAFETY: the caller's promise.
        *sum = unsafe {
            V::load(values.as_ptr()).mul_add(V::load(start.wrapping_offset(offset as isize)), *sum)
        };
    }
}

/// Adds diagonals that lie side by side in threes.
///
/// # Safety
/// There are ten numbers at the first offset of each triple from each of `starts`.
#[inline(always)]
unsafe fn add_triples<V: Vector, const COUNT: usize>(
    sums: &mut [[V; COUNT]; 2],
    (offsets, values): Diagonals<'_, V::Scalar, 3>,
    starts: [*const V::Scalar; COUNT],
) {
    for (values, offsets) in values.iter().zip(offsets) {
        for k in 0..COUNT {
            // SAFETY: the caller's promise.
            unsafe {
                let x = V::load_three(starts[k].wrapping_offset(offsets[0] as isize));
                for d in [0, 2, 1] {
                    sums[d % 2][k] = V::load(values[d].as_ptr()).mul_add(x[d], sums[d % 2][k]);
                }
            }
        }
    }
}

vectorised! {
    /// `x` comes with the columns that the block may read.
    pub(super) fn multiply<T, V, W>(
        part: &Part<T>,
        block: usize,
        x: (Window<'_, T>, Range<usize>),
        y: &mut [T],
        upcoming: Upcoming<T>,
    ) {
        let (window, columns) = x;
        let (x, mut done, mut asked) = (window.origin(columns.clone()), 0, 0);
        let mut pace = |rows: usize| {
            done += rows;
            while asked < done {
                upcoming.ask(asked);
                asked += 64 / size_of::<T>();
            }
        };
        let (start, end) = (&part.starts[block - part.first_block], &part.starts[block - part.first_block + 1]);
        let (mut next, x_of_block) = (start.runs, x.wrapping_add(block * BLOCK));
        while next < end.runs {
            let alike = &part.runs[next..][..part.group_sizes[next].into()];
            next += alike.len();
            let (stencil, (fours, rest)) = (Stencil::new(part, &alike[0]), alike.as_chunks::<4>());
            // SAFETY: a run is built only from eight rows of the block, and from diagonals that stay
            // within `x` for all eight.
            unsafe {
                for runs in fours {
                    stencil.multiply::<V, 4>(runs, x_of_block, y);
                    pace(4 * HEIGHT);
                }
                if let Some(runs) = rest.first_chunk() {
                    stencil.multiply::<V, 2>(runs, x_of_block, y);
                }
                if let Some(run) = rest.last_chunk().filter(|_| rest.len() % 2 == 1) {
                    stencil.multiply::<V, 1>(run, x_of_block, y);
                }
            }
            pace(rest.len() * HEIGHT);
        }

        // SAFETY: `x` has the block's columns, and `y` its rows.
        unsafe { gathers::multiply::<T, V, W>(part, [start, end], (x, y), pace) }
    }
}
