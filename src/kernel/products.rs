//! The two kinds of [`Operator`]: a layout, and the caller's rows as they are.

use std::cell::RefCell;

use super::{Isa, Real, Scaled, SparseOperator, dense};
use crate::host::Buffer;
use crate::operator::Operator;
use crate::parallel::{Partition, Ranks};

pub(crate) struct LaidOut<'a, T: Real> {
    pub matrix: &'a SparseOperator<T>,
    pub ranks: &'a Ranks,
}

impl<T: Real> Operator<T> for LaidOut<'_, T> {
    fn multiply(&self, x: &[T], y: &mut [T]) -> f64 {
        self.matrix.product_and_dot(self.ranks, x, y)
    }

    fn partition(&self) -> &Partition {
        self.matrix.partition()
    }

    fn ranks(&self) -> &Ranks {
        self.ranks
    }
}

/// For so few products that a layout would not pay. On one rank only.
pub(crate) struct InPlace<'a> {
    pub matrix: Scaled<'a, f64>,
    pub partition: &'a Partition,
    pub ranks: &'a Ranks,
    /// Room for x in the caller's units.
    pub unscaled: RefCell<&'a mut Buffer<f64>>,
}

impl<T: Real> Operator<T> for InPlace<'_> {
    fn multiply(&self, x: &[T], y: &mut [T]) -> f64 {
        let Scaled { rows: matrix, row_scale: scale, factor, .. } = self.matrix;
        let unscaled: &mut [f64] = &mut self.unscaled.borrow_mut();
        self.partition.for_each(&mut *unscaled, |rows, out| {
            out.iter_mut()
                .zip(&x[rows.clone()])
                .zip(&scale[rows])
                .for_each(|((out, x), s)| *out = x.wide() * s)
        });
        let unscaled = &*unscaled;
        self.partition.sum(y, |rows, y| {
            for (row, y) in rows.clone().zip(&mut *y) {
                *y = T::of(factor * scale[row] * matrix.times(row, unscaled));
            }
            [dense::dot(Isa::active(), &x[rows], y)]
        })[0]
    }

    fn partition(&self) -> &Partition {
        self.partition
    }

    fn ranks(&self) -> &Ranks {
        self.ranks
    }
}
