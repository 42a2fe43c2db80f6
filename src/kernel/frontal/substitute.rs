//! Forward and backward substitution with one panel.
//!
//! `vectors` holds one or more vectors in turn, each with a line for each strip of the front.

use bytemuck::{cast_slice, cast_slice_mut};

use super::{Line, Shape, minus, on_lines};
use crate::kernel::Real;
use crate::kernel::isa::vectorised;
use crate::kernel::simd::{Vector, prefetch};

/// How many lines ahead the factor is asked for.
const AHEAD: usize = 48;

vectorised! {
    /// Solves for the pivots' rows with L, and subtracts their products from the other rows.
    pub(crate) fn forward<T, V, W>(shape: Shape, panel: &[Line], vectors: &mut [Line]) {
        on_lines!(forward_strips::<T, V, W>(shape, cast_slice(panel), cast_slice_mut(vectors)))
    }
}

vectorised! {
    /// Solves for the pivots' rows with Lᵀ, given the other rows. `sums` has a line for each pivot of each vector.
    pub(crate) fn backward<T, V, W>(shape: Shape, panel: &[Line], vectors: &mut [Line], sums: &mut [Line]) {
        on_lines!(backward_strips::<T, V, W>(shape, cast_slice(panel), cast_slice_mut(vectors), cast_slice_mut(sums)))
    }
}

/// A strip's lines left of the diagonal tile, and those in it.
#[inline(always)]
fn split_strip<T: Real, X: Vector>(shape: Shape, panel: &[X], strip: usize) -> (&[X], &[X]) {
    let width = shape.pivots.min((strip + 1) * X::LANES);
    panel[shape.panel_start::<T>(strip)..][..width].split_at(width.min(strip * X::LANES))
}

#[inline(always)]
fn forward_strips<T: Real, X: Vector<Scalar = T>>(shape: Shape, panel: &[X], vectors: &mut [X]) {
    let strips = shape.strips::<T>();
    for strip in 0..strips {
        let (left, tile) = split_strip::<T, X>(shape, panel, strip);
        let mut rest = &mut *vectors;
        while let Some(vector) = rest.split_off_mut(..strips) {
            let (fours, odd) = left.as_chunks::<4>();
            let (solved_fours, solved_odd) = cast_slice::<X, T>(vector)[..left.len()].as_chunks::<4>();
            let mut sums = [X::zeroed(); 4];
            for (lines, solved) in fours.iter().zip(solved_fours) {
                for k in 0..4 {
                    prefetch(lines.as_ptr().wrapping_add(AHEAD + k));
                    sums[k] = lines[k].mul_add(X::splat(solved[k]), sums[k]);
                }
            }
            for (line, &solved) in odd.iter().zip(solved_odd) {
                sums[0] = line.mul_add(X::splat(solved), sums[0]);
            }
            let mut remainder = minus(vector[strip], sums[0].add(sums[1]).add(sums[2].add(sums[3])));
            // Each step spoils the lanes before its own, which are finished and kept aside.
            let mut solved = X::zeroed();
            for (column, line) in tile.iter().enumerate().take(X::LANES) {
                prefetch(std::ptr::from_ref(line).wrapping_add(AHEAD));
                let value = remainder.lanes()[column] * line.lanes()[column];
                solved.lanes_mut()[column] = value;
                remainder = line.mul_add(X::splat(-value), remainder);
            }
            vector[strip] = remainder;
            set_first_lanes(&mut vector[strip], &solved, tile.len());
        }
    }
}

#[inline(always)]
fn backward_strips<T: Real, X: Vector<Scalar = T>>(
    shape: Shape,
    panel: &[X],
    vectors: &mut [X],
    sums: &mut [X],
) {
    let strips = shape.strips::<T>();
    for strip in (0..strips).rev() {
        let (left, tile) = split_strip::<T, X>(shape, panel, strip);
        let (mut rest, mut rest_of_sums) = (&mut *vectors, &mut *sums);
        while let Some(vector) = rest.split_off_mut(..strips) {
            let sums = rest_of_sums.split_off_mut(..shape.pivots).expect("a sum for each pivot");
            let is_last = strip + 1 == strips;
            if !tile.is_empty() {
                let (mut known, mut remainder) = (vector[strip], vector[strip]);
                set_first_lanes(&mut known, &X::zeroed(), tile.len());
                let columns = tile.iter().zip(&sums[left.len()..]).zip(remainder.lanes_mut());
                for ((line, &sum), remainder) in columns {
                    prefetch(std::ptr::from_ref(line).wrapping_sub(AHEAD));
                    *remainder += -line.mul_add(known, if is_last { X::zeroed() } else { sum }).sum();
                }
                for (column, line) in tile.iter().enumerate().take(X::LANES).rev() {
                    let value = remainder.lanes()[column] * line.lanes()[column];
                    vector[strip].lanes_mut()[column] = value;
                    remainder = line.mul_add(X::splat(-value), remainder);
                }
            }
            let known = vector[strip];
            for (line, sum) in left.iter().zip(sums).rev() {
                prefetch(std::ptr::from_ref(line).wrapping_sub(AHEAD));
                *sum = if is_last { line.mul(known) } else { line.mul_add(known, *sum) };
            }
        }
    }
}

#[inline(always)]
fn set_first_lanes<X: Vector>(to: &mut X, from: &X, count: usize) {
    for (lane, (to, &from)) in to.lanes_mut().iter_mut().zip(from.lanes()).enumerate() {
        *to = if lane < count { from } else { *to };
    }
}
