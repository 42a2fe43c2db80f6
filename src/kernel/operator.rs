//! A matrix in the layout that suits it, with its coupling to other ranks.

use std::sync::Arc;

use super::coupling::Coupling;
use super::layout::{Finish, Layout};
use super::wavefront::Wavefront;
use super::{Isa, Real, Source, dense};
use crate::parallel::{Partition, Ranks};

pub(crate) struct SparseOperator<T: Real> {
    layout: Layout<T>,
    isa: Isa,
    coupling: Option<Coupling<T>>,
    /// 1 if the layout leaves out a unit diagonal, else 0.
    implied_diagonal: T,
    partition: Arc<Partition>,
}

impl<T: Real> SparseOperator<T> {
    pub fn new<V: Real>(source: Source<'_, V>) -> Self {
        Self::with_layout(Layout::new(&source), source)
    }

    /// The operator for new values on the same pattern and partition, in this one's memory if they fit.
    pub fn updated(self, source: Source<'_, f64>) -> Self {
        let layout = self.layout.refilled(Isa::active(), &source);
        Self::with_layout(layout.unwrap_or_else(|| Layout::new(&source)), source)
    }

    fn with_layout<V: Real>(layout: Layout<T>, source: Source<'_, V>) -> Self {
        let halo = source.halo.filter(|halo| halo.has_neighbours());
        Self {
            layout,
            isa: source.isa,
            coupling: halo.map(|halo| Coupling::new(&source, halo)),
            implied_diagonal: if source.matrix.unit_diagonal { T::ONE } else { T::ZERO },
            partition: Arc::clone(source.partition),
        }
    }

    pub fn partition(&self) -> &Arc<Partition> {
        &self.partition
    }

    /// The instruction set of the product.
    #[inline]
    pub fn isa(&self) -> Isa {
        self.isa
    }

    /// The bytes of the matrix that a product reads.
    pub fn bytes(&self) -> usize {
        match &self.layout {
            Layout::Banded(layout) => layout.bytes(),
            Layout::Sliced(layout) => layout.bytes(),
            Layout::Tiled(layout) => layout.bytes(),
            Layout::Plain(layout) => layout.bytes(),
        }
    }

    pub fn layout_name(&self) -> &'static str {
        match &self.layout {
            Layout::Banded(_) => "banded",
            Layout::Sliced(_) => "sliced",
            Layout::Tiled(_) => "tiled",
            Layout::Plain(_) => "faer",
        }
    }

    /// The entries that a product fetches one by one: from nearby, and from all over x.
    pub fn gathered_entries(&self) -> [usize; 2] {
        match &self.layout {
            Layout::Banded(_) => [0, 0],
            Layout::Sliced(layout) => [layout.gathered_entries(), 0],
            Layout::Tiled(layout) => [0, layout.entries()],
            Layout::Plain(layout) => [layout.bytes() / 12, 0],
        }
    }

    /// Multiplies block by block, and lets `finish` rework each block of `y` and return its share of
    /// a sum. `finish` must scale the product by `weight`, and its sum must be y·`partner` or zero.
    fn multiply(
        &self,
        ranks: &Ranks,
        (x, y): (&[T], &mut [T]),
        (weight, partner): (T, Option<&[T]>),
        finish: Finish<'_, T>,
    ) -> f64 {
        let own_part = |y: &mut [T]| self.layout.multiply((self.isa, &self.partition), x, y, finish);
        let Some(coupling) = &self.coupling else { return own_part(y) };
        coupling.add_to((self.isa, ranks), (x, y), (weight, partner), &own_part)
    }

    /// The one-pass form of an iteration, where that saves reading the vectors again.
    #[inline]
    pub fn wavefront(&self) -> Option<Wavefront<'_, T>> {
        if self.partition.is_small() || self.coupling.is_some() || self.implied_diagonal != T::ONE {
            return None;
        }
        self.layout.wavefront(&self.partition).filter(|front| front.reach <= self.partition.rows() / 8)
    }

    /// y = A·x for a square matrix. Returns this rank's part of x·y.
    pub fn product_and_dot(&self, ranks: &Ranks, x: &[T], y: &mut [T]) -> f64 {
        let finish = |rows, y: &mut [T]| dense::add_and_dot(self.isa, y, self.implied_diagonal, &x[rows]);
        self.multiply(ranks, (x, y), (T::ONE, Some(x)), &finish)
    }

    /// y = a·A·x + b·x + c·w for a square matrix.
    pub fn combine(&self, ranks: &Ranks, y: &mut [T], [a, b, c]: [T; 3], x: &[T], w: &[T]) {
        self.multiply(ranks, (x, y), (a, None), &|rows, y| {
            dense::blend_two(self.isa, y, a, b + a * self.implied_diagonal, &x[rows.clone()], c, &w[rows]);
            0.0
        });
    }

    /// y = A·x, plus c·w if given, for a matrix of any shape with no implied diagonal.
    pub fn transfer(&self, ranks: &Ranks, y: &mut [T], x: &[T], addend: Option<(T, &[T])>) {
        self.multiply(ranks, (x, y), (T::ONE, None), &|rows, y| {
            if let Some((c, w)) = addend {
                dense::blend(self.isa, y, T::ONE, c, &w[rows]);
            }
            0.0
        });
    }
}
