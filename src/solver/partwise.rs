//! Vector operations that treat each connected part of the matrix by itself.

use crate::host::Buffer;
use crate::kernel::{Isa, dense};
use crate::matrix::Parts;
use crate::parallel::Ranks;

/// All methods are collective.
#[derive(Clone, Copy)]
pub(super) struct Partwise<'a> {
    pub parts: &'a Parts,
    pub ranks: &'a Ranks,
}

impl Partwise<'_> {
    pub fn dot(self, x: &[f64], y: &[f64]) -> Buffer<f64> {
        self.parts.sums(self.ranks, |rows| dense::dot(Isa::active(), &x[rows.clone()], &y[rows]))
    }

    /// y = a·y + b·x, with the factors that `factors` gives for each part.
    pub fn blend(self, y: &mut [f64], x: &[f64], factors: impl Fn(usize) -> [f64; 2]) {
        for (rows, part) in self.parts.stretches() {
            let [a, b] = factors(part);
            dense::blend(Isa::active(), &mut y[rows.clone()], a, b, &x[rows]);
        }
    }

    pub fn scale(self, y: &mut [f64], factor: impl Fn(usize) -> f64) {
        for (rows, part) in self.parts.stretches() {
            let factor = factor(part);
            y[rows].iter_mut().for_each(|y| *y *= factor);
        }
    }

    /// Gram–Schmidt in the inner product `dot`. A vector that depends on the earlier ones becomes zero.
    pub fn orthonormalise(self, vectors: &mut [Buffer<f64>], dot: impl Fn(&[f64], &[f64]) -> Buffer<f64>) {
        for k in 0..vectors.len() {
            let (earlier, [vector, ..]) = vectors.split_at_mut(k) else { unreachable!("k is in range") };
            let before = dot(vector, vector);
            for other in earlier.iter().chain(&*earlier) {
                let overlap = dot(vector, other);
                self.blend(vector, other, |part| [1.0, -overlap[part]]);
            }
            let after = if k == 0 { Buffer::copy_of(&before) } else { dot(vector, vector) };
            let is_new = |part: usize| after[part] > 1e-16 * before[part];
            self.scale(vector, |part| if is_new(part) { after[part].sqrt().recip() } else { 0.0 });
        }
    }
}
