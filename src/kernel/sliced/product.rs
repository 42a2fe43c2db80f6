//! The product of one block.

use std::array::from_fn;

use bytemuck::Pod;

use super::{Gather, HEIGHT, Part, Run};
use crate::kernel::Real;
use crate::kernel::isa::vectorised;
use crate::kernel::simd::{Vector, prefetch};
use crate::parallel::BLOCK;

/// Sets the rows of the first `COUNT` runs, which share their offsets and values, and returns the
/// other runs. A row's bits do not depend on `COUNT`.
///
/// # Safety
/// The runs' rows are in the block `y`, and their diagonals within the vector that has `x` at the
/// block's first row.
#[inline(always)]
unsafe fn multiply_runs<'r, T: Real, V: Vector<Scalar = T>, const COUNT: usize>(
    part: &Part<T>,
    runs: &'r [Run],
    x: *const T,
    y: &mut [T],
) -> &'r [Run] {
    let (model, rows): (_, [usize; COUNT]) = (runs[0], from_fn(|k| runs[k].row()));
    let (offsets, after) = part.offsets[model.offsets as usize..].split_at(model.width.into());
    let values = &part.run_values[model.values as usize..][..offsets.len()];
    let (starts, mut sums): ([*const T; COUNT], _) =
        (from_fn(|k| x.wrapping_add(rows[k])), [[V::splat(T::ZERO); COUNT]; 2]);
    let outer = 3 * after[0] as usize;
    let middle = outer..offsets.len() - outer;
    // SAFETY: the caller's promise.
    unsafe {
        add_triples(&mut sums, &values[..outer], starts, offsets);
        let (pairs, last_offset) = offsets[middle.clone()].as_chunks::<2>();
        let (pairs_values, last_values) = values[middle.clone()].as_chunks::<2>();
        for (offsets, values) in pairs.iter().zip(pairs_values) {
            add_diagonal(&mut sums[0], &values[0], starts, offsets[0]);
            add_diagonal(&mut sums[1], &values[1], starts, offsets[1]);
        }
        if let ([offset], [values]) = (last_offset, last_values) {
            add_diagonal(&mut sums[0], values, starts, *offset);
        }
        // A triple adds twice to the first sum, so the two change roles to even out their chains.
        sums.swap(0, 1);
        add_triples(&mut sums, &values[middle.end..], starts, &offsets[middle.end..]);
        for k in 0..COUNT {
            sums[0][k].add(sums[1][k]).store(y.as_mut_ptr().add(rows[k]));
        }
    }
    &runs[COUNT..]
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
/// There are ten numbers at every third of `offsets` from each of `starts`.
#[inline(always)]
unsafe fn add_triples<V: Vector, const COUNT: usize>(
    sums: &mut [[V; COUNT]; 2],
    values: &[[V::Scalar; HEIGHT]],
    starts: [*const V::Scalar; COUNT],
    offsets: &[i32],
) {
    for (values, offsets) in values.as_chunks::<3>().0.iter().zip(offsets.as_chunks::<3>().0) {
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

/// The sums of a slice's rows, one vector for each row of its nodes.
///
/// # Safety
/// `x` plus each index is a valid place.
#[inline(always)]
unsafe fn gather_sums<T: Real, V: Vector<Scalar = T>, I: Pod + Into<u32>, const DEPTH: usize>(
    values: &[[T; HEIGHT]],
    indices: &[[I; HEIGHT]],
    x: *const T,
) -> [V; DEPTH] {
    let mut sums = [V::splat(T::ZERO); DEPTH];
    for (values, indices) in values.as_chunks::<DEPTH>().0.iter().zip(indices) {
        // SAFETY: the caller's promise.
        let gathered = unsafe { V::gather(x, indices) };
        for d in 0..DEPTH {
            if d % 2 == 0 {
                prefetch(values.as_ptr().wrapping_add(d + 64));
            }
            // SAFETY: eight values.
            sums[d] = unsafe { V::load(values[d].as_ptr()) }.mul_add(gathered, sums[d]);
        }
    }
    sums
}

/// Sets the rows of one slice in the block `y`.
///
/// # Safety
/// The slice's base plus each index, padding included, is a place in `x`, and its rows are in `y`.
#[inline(always)]
unsafe fn multiply_gather<T: Real, V: Vector<Scalar = T>, I: Pod + Into<u32>>(
    gather: &Gather,
    (values, indices): (&[[T; HEIGHT]], &[[I; HEIGHT]]),
    x: &[T],
    y: &mut [T],
) {
    // SAFETY: the caller's promise.
    unsafe {
        let x = x.as_ptr().add(gather.base as usize);
        match gather.depth {
            1 => scatter(gather, gather_sums::<T, V, I, 1>(values, indices, x), y),
            2 => scatter(gather, gather_sums::<T, V, I, 2>(values, indices, x), y),
            _ => scatter(gather, gather_sums::<T, V, I, 3>(values, indices, x), y),
        }
    }
}

/// # Safety
/// The slice's rows are in `y`.
#[inline(always)]
unsafe fn scatter<V: Vector, const DEPTH: usize>(gather: &Gather, sums: [V; DEPTH], y: &mut [V::Scalar]) {
    for (d, sum) in sums.iter().enumerate() {
        for (&row, &value) in gather.rows.iter().zip(sum.lanes()) {
            // SAFETY: the caller's promise.
            unsafe { *y.get_unchecked_mut(usize::from(row) + d) = value };
        }
    }
}

vectorised! {
    pub(super) fn multiply<T, V>(part: &Part<T>, block: usize, x: &[T], y: &mut [T]) {
        let (start, end) = (part.starts[block - part.first_block], part.starts[block - part.first_block + 1]);
        let (mut runs, x_of_block) = (&part.runs[start.runs..end.runs], x.as_ptr().wrapping_add(block * BLOCK));
        while let [first, later @ ..] = runs {
            let is_alike = |run: &Run| (run.values, run.offsets, run.width) == (first.values, first.offsets, first.width);
            // SAFETY: a run is built only from eight rows of the block, and from diagonals that stay
            // within `x` for all eight.
            runs = unsafe {
                match later {
                    [second, ..] if !is_alike(second) => multiply_runs::<T, V, 1>(part, runs, x_of_block, y),
                    [_, third, fourth, ..] if is_alike(third) && is_alike(fourth) => {
                        multiply_runs::<T, V, 4>(part, runs, x_of_block, y)
                    }
                    [_, ..] => multiply_runs::<T, V, 2>(part, runs, x_of_block, y),
                    [] => multiply_runs::<T, V, 1>(part, runs, x_of_block, y),
                }
            };
        }

        let (mut near, mut far) = (&part.near[start.near..], &part.far[start.far..]);
        let mut remaining = &part.gather_values[start.values..];
        for (number, gather) in part.gathers[start.gathers..end.gathers].iter().enumerate() {
            // The processor cannot foresee the parts of x and y that the next block will be the first to touch.
            let ahead = number * HEIGHT * usize::from(gather.depth);
            prefetch(x.as_ptr().wrapping_add(start.last_column + ahead + ahead / 4));
            prefetch(y.as_ptr().wrapping_add(BLOCK / 2 + ahead));
            let (values, indices);
            let width = gather.width as usize;
            (values, remaining) = remaining.split_at(width * usize::from(gather.depth));
            // SAFETY: the base plus each index, padding included, is a column of the matrix, and
            // `rows` are rows of the block.
            unsafe {
                if gather.kind == Gather::NEAR {
                    let indices;
                    (indices, near) = near.split_at(width);
                    multiply_gather::<T, V, u16>(gather, (values, indices), x, y);
                    continue;
                }
                (indices, far) = far.split_at(width);
                if gather.kind == Gather::FAR {
                    multiply_gather::<T, V, u32>(gather, (values, indices), x, y);
                } else {
                    let [sum] = gather_sums::<T, V, u32, 1>(values, indices, x.as_ptr());
                    y[usize::from(gather.rows[0])] = sum.sum();
                }
            }
        }
    }
}
