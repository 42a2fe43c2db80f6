//! Jacobi and forward Gauss–Seidel, for the paper's comparison. Both assume a unit diagonal.
//!
//! Across ranks, Gauss–Seidel sweeps each rank's own block.

use super::{Breakdown, Iterate, Setting, Vectors};
use crate::host::Buffer;
use crate::kernel::{Real, dense};

pub(super) struct Stationary<T: Real> {
    /// The residual at the start; each step forms `r` from it anew, so rounding shows as a stall.
    rhs: Buffer<T>,
    sweeps: bool,
    first_norm: f64,
}

impl<T: Real> Stationary<T> {
    pub fn new(rows: usize, sweeps: bool) -> Self {
        Self { rhs: Buffer::zeroed(rows), sweeps, first_norm: 0.0 }
    }
}

impl<T: Real> Iterate<T> for Stationary<T> {
    fn reserve(&mut self, _: bool) {}

    fn start(&mut self, vectors: &mut Vectors<T>, norm: f64) {
        self.rebase(vectors);
        self.first_norm = norm;
    }

    fn resume(&mut self, _: &Setting<'_, T>, vectors: &Vectors<T>, norm: f64, _: f64) {
        self.rebase(vectors);
        self.first_norm = norm;
    }

    fn rebase(&mut self, vectors: &Vectors<T>) {
        self.rhs.copy_from_slice(&vectors.r);
    }

    fn step(
        &mut self,
        setting: &mut Setting<'_, T>,
        vectors: &mut Vectors<T>,
        _: f64,
    ) -> Result<f64, Breakdown> {
        let (isa, partition, Vectors { x, r }) =
            (setting.operator.isa(), setting.system.partition(), vectors);
        if self.sweeps {
            let matrix = setting.system.scaled();
            for row in 0..r.len() {
                let below = matrix.pairs(row).filter(|&(column, _)| column < row);
                r[row] = below.fold(r[row], |rest, (column, value)| rest - T::of(value) * r[column]);
            }
        }
        partition.for_each(&mut **x, |rows, x| dense::blend(isa, x, T::ONE, T::ONE, &r[rows]));
        setting.operator.combine(setting.ranks, r, [-T::ONE, T::ZERO, T::ONE], x, &self.rhs);
        let rr = partition.sum((), |rows, ()| [dense::dot(isa, &r[rows.clone()], &r[rows])]);
        let norm = setting.ranks.sum_unchecked(rr)[0].sqrt();
        if norm < 1e8 * self.first_norm { Ok(norm) } else { Err(Breakdown::Overflow) }
    }

    fn patience(&self) -> usize {
        20
    }
}
