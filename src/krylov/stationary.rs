//! Jacobi and forward Gauss–Seidel, for the paper's comparison. Both assume a unit diagonal.
//!
//! Across ranks, Gauss–Seidel sweeps each rank's own block.

use super::vectors::{axpby, dots};
use super::{Breakdown, KrylovMethod, Setting, Vectors};
use crate::host::Buffer;
use crate::kernel::Real;
use crate::operator::Operator;

pub(super) struct Stationary<T: Real> {
    /// The residual at the start; each step forms `r` from it anew, so rounding shows as a stall.
    rhs: Buffer<T>,
    change: Buffer<T>,
    sweeps: bool,
    first_norm: f64,
}

impl<T: Real> Stationary<T> {
    pub fn new(rows: usize, sweeps: bool) -> Self {
        Self { rhs: Buffer::zeroed(rows), change: Buffer::zeroed(rows), sweeps, first_norm: 0.0 }
    }
}

impl<T: Real> KrylovMethod<T> for Stationary<T> {
    fn step(&mut self, setting: &mut Setting<'_, T>, vectors: &mut Vectors<T>) -> Result<f64, Breakdown> {
        let (a, Vectors { x, r }) = (setting.a, vectors);
        if self.sweeps {
            let matrix = setting.system.scaled();
            for row in 0..r.len() {
                let below = matrix.pairs(row).filter(|&(column, _)| column < row);
                r[row] = below.fold(r[row], |rest, (column, value)| rest - T::of(value) * r[column]);
            }
        }
        std::mem::swap(&mut self.change, r);
        axpby(a, 1.0, &self.change, 1.0, x);
        a.multiply(x, r);
        axpby(a, 1.0, &self.rhs, -1.0, r);
        let norm = a.ranks().sum_unchecked(dots(a, [(r, r)]))[0].sqrt();
        if norm < 1e8 * self.first_norm { Ok(norm) } else { Err(Breakdown::Overflow) }
    }

    fn restart(&mut self, r: &[T], norm: f64) {
        self.rhs.copy_from_slice(r);
        self.first_norm = norm;
    }

    fn resume(&mut self, _: &dyn Operator<T>, r: &[T], norm: f64) {
        self.restart(r, norm);
    }

    fn last_change(&self) -> (f64, &[T]) {
        (1.0, &self.change)
    }
}
