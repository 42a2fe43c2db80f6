//! Chebyshev smoothing, as Jacobi sweeps whose weights are the polynomial's inverse roots.
//!
//! It needs only the matrix product, so it vectorises and does not depend on threads or ranks.

use std::mem::swap;

use super::{Smoothed, Smoother};
use crate::host::Buffer;
use crate::kernel::SparseOperator;
use crate::parallel::Ranks;
use crate::precond::amg::grid::Site;

/// With longer rows the products are nearly all of an iteration, and a sweep less is cheaper than the iterations it adds.
const LONG_ROW: usize = 20;

pub(in crate::precond::amg) struct Chebyshev {
    weights: Vec<f32>,
    /// A sweep cannot work in place, so an even number of them needs a third vector to end in the second.
    third: Buffer<f32>,
}

impl Chebyshev {
    /// Damps the upper part of the spectrum. A wider one gets more sweeps, and so do the coarse levels, being cheap.
    pub fn new(site: &Site<'_>, has_coarser: bool) -> Self {
        let (highest, [rows, entries]) = (site.highest, site.size);
        let wanted = 1 + usize::from(highest > 2.2) + usize::from(highest > 3.5);
        let degree = match site.depth == 0 && has_coarser {
            true if entries > LONG_ROW * rows => (wanted - 1).max(1),
            true => wanted,
            false => wanted.max(2),
        };
        let lowest = highest / [4.0, 7.0, 12.0][degree - 1];
        let root = |k: usize| {
            let angle = std::f64::consts::PI * (k as f64 + 0.5) / degree as f64;
            0.5 * (highest + lowest + (highest - lowest) * angle.cos())
        };
        let third = Buffer::zeroed(if degree % 2 == 0 { site.grid.matrix.rows.count() } else { 0 });
        Self { weights: (0..degree).map(|k| root(k).recip() as f32).collect(), third }
    }
}

impl Smoother for Chebyshev {
    fn before(
        &mut self,
        ranks: &Ranks,
        a: &SparseOperator<f32>,
        b: &[f32],
        [x, spare]: [&mut [f32]; 2],
    ) -> Smoothed {
        let [first, second, ref later @ ..] = self.weights[..] else {
            return Smoothed::MultipleOfRhs(self.weights[0]);
        };
        let (mut current, mut next) = if later.len() % 2 == 0 { (x, spare) } else { (spare, x) };
        // The first sweep only scales b, and is folded into the second.
        a.combine(ranks, current, [-second * first, first, second], b, b);
        for &weight in later {
            a.combine(ranks, next, [-weight, 1.0, weight], current, b);
            swap(&mut current, &mut next);
        }
        Smoothed::InPlace
    }

    fn after(&mut self, ranks: &Ranks, a: &SparseOperator<f32>, b: &[f32], [guess, x]: [&mut [f32]; 2]) {
        let sweep =
            |weight: f32, from: &[f32], to: &mut [f32]| a.combine(ranks, to, [-weight, 1.0, weight], from, b);
        let (mut weights, mut current, mut next) = (&self.weights[..], guess, x);
        if let (0, [earlier @ .., last]) = (weights.len() % 2, weights) {
            sweep(*last, current, &mut self.third);
            (weights, current) = (earlier, &mut self.third);
        }
        for &weight in weights.iter().rev() {
            sweep(weight, current, next);
            swap(&mut current, &mut next);
        }
    }

    fn products(&self) -> usize {
        2 * self.weights.len() - 1
    }
}
