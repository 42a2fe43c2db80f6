//! The vector work of a one-pass iteration: the updates before the product, and the sums after it.

use super::Real;
use super::banded::{Interior, TILE};
use super::dense::{each, load, store};
use super::isa::vectorised;
use super::simd::Vector;
use crate::parallel::BLOCK;

/// r −= `r_step`·q and x += `x_step`·p, then p = `weight`·r + `beta`·p.
#[derive(Clone, Copy)]
pub(crate) struct CgUpdate<T> {
    pub r_step: T,
    pub x_step: T,
    pub weight: T,
    pub beta: T,
}

/// The same rows of the four vectors.
pub(super) struct Stretch<'a, T> {
    pub x: &'a mut [T],
    pub r: &'a mut [T],
    pub p: &'a mut [T],
    pub q: &'a [T],
}

impl<T: Real> Stretch<'_, T> {
    /// Spares the loops their bounds checks.
    #[inline(always)]
    fn cut_to(self, len: usize) -> Self {
        Self { x: &mut self.x[..len], r: &mut self.r[..len], p: &mut self.p[..len], q: &self.q[..len] }
    }

    /// Updates the vector of rows with this number.
    #[inline(always)]
    fn update<W: Vector<Scalar = T>>(&mut self, number: usize, update: CgUpdate<T>) {
        let (p, r) = (
            load(self.p, number),
            W::splat(-update.r_step).mul_add(load(self.q, number), load(self.r, number)),
        );
        let x = W::splat(update.x_step).mul_add(p, load(self.x, number));
        store(self.r, number, r);
        store(self.x, number, x);
        store(self.p, number, W::splat(update.beta).mul_add(p, W::splat(update.weight).mul(r)));
    }
}

/// Adds to p·q, r·r, r·q and q·q.
#[inline(always)]
fn measure<V: Vector>(sums: [V; 4], [q, p, r]: [V; 3]) -> [V; 4] {
    [p.mul_add(q, sums[0]), r.mul_add(r, sums[1]), r.mul_add(q, sums[2]), q.mul_add(q, sums[3])]
}

#[inline(always)]
fn totals<V: Vector>(sums: [V; 4], rest: [V::Scalar; 4]) -> [f64; 4] {
    let total = |k: usize| (sums[k].sum() + rest[k]).wide();
    [total(0), total(1), total(2), total(3)]
}

vectorised! {
    /// r gets the bits that `add_and_square` would give it.
    pub(super) fn apply<T, V, W>(rows: Stretch<'_, T>, update: CgUpdate<T>) {
        let len = rows.q.len();
        let mut rows = rows.cut_to(len);
        each!(at in len, by 16, rows.update::<W>(at, update), {
            rows.r[at] += -update.r_step * rows.q[at];
            rows.x[at] += update.x_step * rows.p[at];
            rows.p[at] = update.weight * rows.r[at] + update.beta * rows.p[at];
        });
    }
}

vectorised! {
    /// q += p. Returns p·q, r·r, r·q and q·q.
    pub(super) fn add_and_measure<T, V, W>(q: &mut [T], p: &[T], r: &[T]) -> [f64; 4] {
        let (p, r) = (&p[..q.len()], &r[..q.len()]);
        let (mut sums, mut rest) = ([W::splat(T::ZERO); 4], [T::ZERO; 4]);
        each!(at in q.len(), by 16, {
            let (p, r) = (load::<W>(p, at), load(r, at));
            let new = p.add(load(q, at));
            store(q, at, new);
            sums = measure(sums, [new, p, r]);
        }, {
            q[at] += p[at];
            let (q, p, r) = (q[at], p[at], r[at]);
            rest = [rest[0] + p * q, rest[1] + r * r, rest[2] + r * q, rest[3] + q * q];
        });
        totals(sums, rest)
    }
}

vectorised! {
    /// A block's product and [`add_and_measure`], and [`apply`] to a `later` block, with the same bits. In
    /// one loop, memory never waits for the core.
    pub(super) fn multiply_and_apply<T, V, W>(
        block: Interior<'_, T>,
        q: &mut [T],
        p: &[T],
        r: &[T],
        later: Stretch<'_, T>,
        update: CgUpdate<T>,
    ) -> [f64; 4] {
        let (q, p, r, mut later) = (&mut q[..BLOCK], &p[..BLOCK], &r[..BLOCK], later.cut_to(BLOCK));
        let mut sums = [W::splat(T::ZERO); 4];
        for tile in 0..BLOCK / TILE {
            block.prefetch_after::<W>(tile, [&*later.x, later.r, later.p, later.q].map(<[T]>::as_ptr));
            later.update::<W>(2 * tile, update);
            later.update::<W>(2 * tile + 1, update);
            for (k, product) in block.tile::<W>(tile).into_iter().enumerate() {
                let at = 2 * tile + k;
                let (p, r) = (load::<W>(p, at), load(r, at));
                let new = p.add(product);
                store(q, at, new);
                sums = measure(sums, [new, p, r]);
            }
        }
        totals(sums, [T::ZERO; 4])
    }
}
