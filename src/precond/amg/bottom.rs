//! The exact solve on the coarsest level, which may be singular.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{LltRegularization, cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{Mat, Par};

use crate::kernel::Scaled;

/// The Rayleigh quotient, on the finest level, that rounding the prolongators gives to a null vector.
pub(super) const NULL_EIGENVALUE: f64 = 2e-14;

pub(super) struct Cholesky {
    factor: Mat<f64>,
    /// The row for each row of the factor, and its scale.
    order: Vec<(usize, f64)>,
    work: Mat<f64>,
}

impl Cholesky {
    /// `mass` is each unknown's squared length on the finest level; empty for all ones.
    pub fn new(matrix: &Scaled<'_, f64>, mass: &[f64]) -> Option<Self> {
        let free = (0..matrix.rows.count()).filter(|&row| matrix.row_scale[row] > 0.0);
        let mut order: Vec<_> =
            free.map(|row| (row, mass.get(row).map_or(1.0, |mass| mass.sqrt().recip()))).collect();
        // With the heaviest unknown last, a null vector leaves a pivot of at most `size` times its
        // Rayleigh quotient. Replacing that pivot by 1 pins the unknown.
        order.sort_by(|a, b| b.1.total_cmp(&a.1));
        let size = order.len();
        let mut place = vec![None; matrix.rows.count()];
        order.iter().enumerate().for_each(|(k, &(row, scale))| place[row] = Some((k, scale)));
        let mut factor = Mat::zeros(size, size);
        for (k, &(row, scale)) in order.iter().enumerate() {
            for (column, value) in matrix.pairs(row) {
                if let Some((m, column_scale)) = place[column] {
                    factor[(m, k)] = scale * value * column_scale;
                }
            }
        }
        let null_pivot = NULL_EIGENVALUE * size as f64;
        let pinning = LltRegularization {
            dynamic_regularization_delta: 1.0,
            dynamic_regularization_epsilon: null_pivot,
        };
        let mut scratch =
            MemBuffer::new(cholesky_in_place_scratch::<f64>(size, Par::Seq, Default::default()));
        cholesky_in_place(
            factor.as_mut(),
            pinning,
            Par::Seq,
            MemStack::new(&mut scratch),
            Default::default(),
        )
        .ok()?;
        // faer 0.24 scales a replaced pivot's column by the replacement, but leaves the old pivot on the diagonal.
        factor
            .diagonal_mut()
            .column_vector_mut()
            .iter_mut()
            .filter(|root| **root <= null_pivot)
            .for_each(|root| *root = 1.0);
        Some(Self { factor, order, work: Mat::zeros(size, 1) })
    }

    pub fn solve(&mut self, b: &[f32], x: &mut [f32]) {
        for (k, &(row, scale)) in self.order.iter().enumerate() {
            self.work[(k, 0)] = scale * f64::from(b[row]);
        }
        solve_lower_triangular_in_place(self.factor.as_ref(), self.work.as_mut(), Par::Seq);
        solve_upper_triangular_in_place(self.factor.transpose(), self.work.as_mut(), Par::Seq);
        // Rows that were left out have a unit diagonal and nothing else.
        x.copy_from_slice(b);
        for (k, &(row, scale)) in self.order.iter().enumerate() {
            x[row] = (scale * self.work[(k, 0)]) as f32;
        }
    }
}
