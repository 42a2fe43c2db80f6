//! The sparse Cholesky factor as a preconditioner.

use std::sync::Arc;

use super::cholesky::{Breakdown, Factor, Symbolic};
use super::{Factorisation, Operands, Preconditioner, Work, cost};
use crate::Precision;
use crate::host::Buffer;
use crate::kernel::{Real, Scaled};
use crate::matrix::System;

pub(super) struct Direct<T: Real> {
    factor: Factor<T>,
    symbolic: Arc<Symbolic>,
    anchors: Buffer<u32>,
    /// The scaling of the matrix that was factorised: Jacobi's, and zero in the anchors.
    scale: Buffer<f64>,
    /// `scale` over the iteration's scaling; empty while they are the same.
    rescaling: Buffer<f64>,
    /// Room for a rescaled vector.
    rescaled: Buffer<f64>,
}

fn anchored_scale(system: &System<'_>, anchors: &[u32]) -> Buffer<f64> {
    let mut scale = Buffer::copy_of(&system.analysis.scale);
    anchors.iter().for_each(|&row| scale[row as usize] = 0.0);
    scale
}

fn scaled<'a>(system: &'a System<'_>, scale: &'a [f64]) -> Scaled<'a, f64> {
    Scaled { row_scale: scale, column_scale: scale, unit_diagonal: true, ..system.scaled() }
}

impl<T: Real> Direct<T> {
    /// The `anchors` are held at zero, which makes a singular matrix definite.
    pub fn new(symbolic: &Arc<Symbolic>, system: &System<'_>, anchors: &[u32]) -> Result<Self, Breakdown> {
        let scale = anchored_scale(system, anchors);
        let mut direct = Self {
            factor: Factor::new(symbolic, &scaled(system, &scale))?,
            symbolic: Arc::clone(symbolic),
            anchors: Buffer::copy_of(anchors),
            scale,
            rescaling: Buffer::default(),
            rescaled: Buffer::default(),
        };
        direct.follow_scaling(system);
        Ok(direct)
    }

    fn follow_scaling(&mut self, system: &System<'_>) {
        self.rescaling.clear();
        if *self.scale != *system.scale() {
            let ratio = |(ours, &theirs): (&f64, &f64)| if theirs > 0.0 { ours / theirs } else { 0.0 };
            self.rescaled.ensure_len(system.len());
            self.rescaling.extend(self.scale.iter().zip(system.scale()).map(ratio));
        }
    }

    fn solve<V: Real>(&mut self, r: &[V], z: &mut [V]) {
        if self.rescaling.is_empty() {
            return self.factor.solve(r, z);
        }
        let Self { factor, rescaling, rescaled, .. } = self;
        rescaled.iter_mut().zip(r).zip(&**rescaling).for_each(|((out, r), ratio)| *out = r.wide() * ratio);
        factor.solve_many(rescaled, 1);
        z.iter_mut().zip(&**rescaled).zip(&**rescaling).for_each(|((out, z), ratio)| *out = V::of(z * ratio));
    }
}

impl<T: Real> Preconditioner for Direct<T> {
    fn apply(&mut self, _: Operands<'_>, r: &[f32], z: &mut [f32]) {
        self.solve(r, z);
    }

    fn apply_double(&mut self, _: Operands<'_>, r: &[f64], z: &mut [f64]) -> bool {
        self.solve(r, z);
        true
    }

    fn keep(&mut self, on: Operands<'_>) {
        self.follow_scaling(on.system);
    }

    fn recompute(&mut self, on: Operands<'_>) -> bool {
        self.scale = anchored_scale(on.system, &self.anchors);
        self.follow_scaling(on.system);
        self.factor.refactorise(&scaled(on.system, &self.scale)).is_ok()
    }

    fn as_factorisation(&mut self) -> Option<&mut dyn Factorisation> {
        Some(self)
    }

    fn work(&self) -> Work {
        cost::of_factor(self.symbolic.cost(), self.scale.len() as f64, Precision::of::<T>())
    }

    fn describe(&self) -> String {
        format!("factor of {:.1e} entries in f{}", self.symbolic.cost().entries, 8 * size_of::<T>())
    }
}

impl<T: Real> Factorisation for Direct<T> {
    fn null_pivots(&self) -> &[u32] {
        self.factor.pinned()
    }

    fn solve_many(&mut self, columns: &mut [f64], count: usize) {
        let rescale = |columns: &mut [f64]| {
            columns.iter_mut().zip(self.rescaling.iter().cycle()).for_each(|(entry, ratio)| *entry *= ratio)
        };
        rescale(columns);
        self.factor.reserve(count);
        self.factor.solve_many(columns, count);
        rescale(columns);
    }
}
