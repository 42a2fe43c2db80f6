//! Solving with the factor.
//!
//! Each front has its own piece of the vector. On the way up it takes in its children's pieces, and on the way down
//! it copies from its parent's. So threads never write the same number, and sums always have the same order.

use std::ops::Range;

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};

use super::placement::Placement;
use super::{Factor, NONE, Symbolic};
use crate::host::{Buffer, fpu};
use crate::kernel::frontal::{Line, backward, forward, height};
use crate::kernel::{Isa, Real};
use crate::parallel::cut;

/// The most vectors that share one pass over the factor.
const BATCH: usize = 8;

impl<T: Real> Factor<T> {
    /// Makes room to solve for `count` vectors at once.
    pub fn reserve(&mut self, count: usize) {
        let count = count.min(BATCH);
        if count > self.reserved {
            self.vectors = Buffer::zeroed(count * self.placement.vectors[self.symbolic.shapes.len()]);
            self.sums = Buffer::zeroed(count * self.placement.widest.iter().sum::<usize>());
            self.reserved = count;
        }
    }

    /// z = (L·Lᵀ)⁻¹·r.
    pub fn solve<V: Real>(&mut self, r: &[V], z: &mut [V]) {
        let scales = self.substitute(r, 1);
        self.write_out(z, &scales[..1]);
    }

    /// Solves in place for `count` vectors that lie one after another.
    pub fn solve_many<V: Real>(&mut self, columns: &mut [V], count: usize) {
        let unknowns = self.symbolic.unknowns;
        self.reserve(count);
        for batch in columns[..count * unknowns].chunks_mut((BATCH * unknowns).max(1)) {
            let count = batch.len() / unknowns;
            let scales = self.substitute(batch, count);
            self.write_out(batch, &scales[..count]);
        }
    }

    /// Leaves the solutions in the fronts' pieces, and returns the factors by which they are too large.
    fn substitute<V: Real>(&mut self, columns: &[V], count: usize) -> [f64; BATCH] {
        let (symbolic, placement) = (&*self.symbolic, &self.placement);
        let mut scales = [1.0; BATCH];
        for (scale, column) in scales.iter_mut().zip(columns.chunks(symbolic.unknowns.max(1))) {
            *scale = normaliser(column);
        }
        let pass =
            Pass { symbolic, placement, panels: &self.panels, isa: self.isa, scales: &scales[..count] };
        let (top, lower_parts) = (symbolic.top(), &symbolic.parts[..symbolic.threads()]);
        let lengths = || lower_parts.iter().map(|part| pass.start(part.end) - pass.start(part.start));
        fpu::flushing(|| {
            let (lower, upper) = self.vectors.split_at_mut(pass.start(top.start));
            let shares = lower_parts.iter().zip(cut(lower, lengths()));
            symbolic.on_each_thread(shares, |(part, own)| pass.up::<T, V>(part.clone(), columns, own, &[]));
            pass.up::<T, V>(top.clone(), columns, upper, lower);
            pass.down::<T>(top, upper, &[], &mut self.sums);
            let sums = cut(&mut self.sums, placement.widest.iter().map(|&pivots| count * pivots));
            let shares = lower_parts.iter().zip(cut(lower, lengths())).zip(sums);
            symbolic
                .on_each_thread(shares, |((part, own), sums)| pass.down::<T>(part.clone(), own, upper, sums));
        });
        scales
    }

    fn write_out<V: Real>(&self, columns: &mut [V], scales: &[f64]) {
        let (symbolic, front_rows) = (&*self.symbolic, self.symbolic.rows());
        for (number, scale) in scales.iter().enumerate() {
            let (column, inverse) = (&mut columns[number * symbolic.unknowns..], scale.recip());
            for (front, shape) in symbolic.shapes.iter().enumerate() {
                let start = scales.len() * self.placement.vectors[front] + number * shape.strips::<T>();
                let solved = &cast_slice::<Line, T>(&self.vectors[start..])[..shape.pivots];
                for (&row, value) in front_rows.pivots(front).iter().zip(solved) {
                    column[row as usize] = V::of(value.wide() * inverse);
                }
            }
        }
    }
}

/// A power of two that brings the vector into the middle of the range of `f32`.
fn normaliser<V: Real>(vector: &[V]) -> f64 {
    let exponent = |value: &V| (value.wide().to_bits() >> 52) as i32 & 0x7ff;
    let largest = vector.iter().map(exponent).fold(0, i32::max);
    f64::from_bits(((2046 - largest).clamp(23, 2023) as u64) << 52)
}

/// What all threads read.
struct Pass<'a> {
    symbolic: &'a Symbolic,
    placement: &'a Placement,
    panels: &'a [Line],
    isa: Isa,
    /// One for each vector.
    scales: &'a [f64],
}

impl Pass<'_> {
    /// Where a front's pieces start.
    fn start(&self, front: usize) -> usize {
        self.scales.len() * self.placement.vectors[front]
    }

    fn panel(&self, front: usize) -> &[Line] {
        &self.panels[self.placement.panels[front]..self.placement.panels[front + 1]]
    }

    /// Solves with L. `own` has the pieces of `fronts`, and `lower` those of all before, if they are needed.
    fn up<T: Real, V: Real>(&self, fronts: Range<usize>, columns: &[V], own: &mut [Line], lower: &[Line]) {
        let (symbolic, front_rows, base) = (self.symbolic, self.symbolic.rows(), self.start(fronts.start));
        for front in fronts {
            let shape = symbolic.shapes[front];
            let (earlier, pieces) =
                own[..self.start(front + 1) - base].split_at_mut(self.start(front) - base);
            pieces.fill(Line::zeroed());
            for (number, scale) in self.scales.iter().enumerate() {
                let piece: &mut [T] = cast_slice_mut(&mut pieces[number * shape.strips::<T>()..]);
                let column = &columns[number * symbolic.unknowns..];
                for (to, &row) in piece.iter_mut().zip(front_rows.pivots(front)) {
                    *to = T::of(column[row as usize].wide() * scale);
                }
                for &child in symbolic.children.of(front) {
                    let (child, shape) = (child as usize, symbolic.shapes[child as usize]);
                    let start = self.start(child) + number * shape.strips::<T>();
                    let from = if start < base { &lower[start..] } else { &earlier[start - base..] };
                    let passed_on = &cast_slice::<Line, T>(from)[shape.pivots..];
                    for (&place, &value) in front_rows.places(child).iter().zip(passed_on) {
                        piece[place as usize] += value;
                    }
                }
            }
            forward::<T>(self.isa, shape, self.panel(front), pieces);
        }
    }

    /// Solves with Lᵀ. `own` has the pieces of `fronts`, and `top` those of the top, if they are needed.
    fn down<T: Real>(&self, fronts: Range<usize>, own: &mut [Line], top: &[Line], sums: &mut [Line]) {
        let (symbolic, front_rows, base) = (self.symbolic, self.symbolic.rows(), self.start(fronts.start));
        for front in fronts.clone().rev() {
            let (shape, parent) = (symbolic.shapes[front], symbolic.parents[front] as usize);
            let (pieces, later) = own.split_at_mut(self.start(front + 1) - base);
            let pieces = &mut pieces[self.start(front) - base..];
            if parent != NONE as usize {
                let from: &[T] = cast_slice(match parent < fronts.end {
                    true => &later[self.start(parent) - self.start(front + 1)..],
                    false => &top[self.start(parent) - self.start(symbolic.top().start)..],
                });
                let [stride, parent_stride] =
                    [shape, symbolic.shapes[parent]].map(|shape| shape.strips::<T>() * height::<T>());
                for number in 0..self.scales.len() {
                    let piece = &mut cast_slice_mut::<Line, T>(pieces)[number * stride + shape.pivots..];
                    let from = &from[number * parent_stride..];
                    for (to, &place) in piece.iter_mut().zip(front_rows.places(front)) {
                        *to = from[place as usize];
                    }
                }
            }
            backward::<T>(self.isa, shape, self.panel(front), pieces, sums);
        }
    }
}
