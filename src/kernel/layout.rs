//! The choice among the layouts, and the product with any of them.

use std::ops::Range;
use std::sync::Arc;

use super::banded::Banded;
use super::plain::Plain;
use super::sliced::Sliced;
use super::tiled::{Tiled, lacks_locality};
use super::wavefront::{Ordered, Wavefront};
use super::window::Window;
use super::{Isa, Real, Scaled};
use crate::Kernels;
use crate::parallel::{Halo, Partition};

/// What an [`SparseOperator`](super::SparseOperator) is built from.
#[derive(Clone, Copy)]
pub(crate) struct Source<'a, V> {
    pub matrix: Scaled<'a, V>,
    /// The rows are sorted, and one triangle may stand for both.
    pub symmetric: bool,
    /// New values may come for the same pattern.
    pub updatable: bool,
    pub kernels: Kernels,
    /// The widest set that the product may use.
    pub isa: Isa,
    pub partition: &'a Arc<Partition>,
    /// Of the columns; `None` if no rank has ghosts.
    pub halo: Option<&'a Arc<Halo>>,
}

/// Reworks a block of a product, and returns the block's share of a sum.
pub(super) type Finish<'a, T> = &'a (dyn Fn(Range<usize>, &mut [T]) -> f64 + Sync);

pub(super) enum Layout<T: Real> {
    Banded(Banded<T>),
    Sliced(Sliced<T>),
    Tiled(Tiled<T>),
    Plain(Plain<T>),
}

impl<T: Real> Layout<T> {
    pub fn new<V: Real>(source: &Source<'_, V>) -> Self {
        let &Source { ref matrix, symmetric, partition, .. } = source;
        if source.kernels == Kernels::Faer {
            return Self::Plain(Plain::new(matrix));
        }
        if let Some(tiled) = lacks_locality::<T, V>(matrix.rows).then(|| Tiled::new(source)).flatten() {
            return Self::Tiled(tiled);
        }
        let banded = (symmetric && !repeats_itself::<T, V>(matrix))
            .then(|| Banded::new(matrix, source.updatable, partition));
        if let Some(banded) = banded.flatten() {
            return Self::Banded(banded);
        }
        Self::Sliced(Sliced::new(matrix, partition))
    }

    /// This layout with new values on the same pattern, if they fit it.
    pub fn refilled(mut self, isa: Isa, source: &Source<'_, f64>) -> Option<Self> {
        let &Source { ref matrix, symmetric, partition, .. } = source;
        match &mut self {
            _ if !source.updatable => return None,
            Self::Banded(layout) if symmetric => layout.refill(isa, matrix, partition),
            Self::Tiled(layout) if symmetric || !layout.is_mirrored() => layout.refill(matrix, partition),
            Self::Sliced(layout) => layout.refill(isa, matrix, partition).then_some(())?,
            _ => return None,
        }
        Some(self)
    }

    pub fn wavefront<'a>(&'a self, partition: &'a Partition) -> Option<Wavefront<'a, T>> {
        let matrix = match self {
            Self::Banded(layout) => Ordered::Banded(layout),
            Self::Sliced(layout) => Ordered::Sliced(layout),
            Self::Tiled(_) | Self::Plain(_) => return None,
        };
        Some(Wavefront::new(matrix, partition))
    }

    /// The product without ghosts or a unit diagonal. `finish` gets each block of `y` while it is in
    /// the cache, and the sum of its results is returned.
    pub fn multiply(
        &self,
        (isa, partition): (Isa, &Partition),
        x: &[T],
        y: &mut [T],
        finish: Finish<'_, T>,
    ) -> f64 {
        match self {
            Self::Banded(layout) => {
                let [sum] = partition.sum_in_parts(y, |rows, y, add| {
                    for span in layout.spans(rows.clone()) {
                        for block in
                            Partition::blocks(layout.add_span(isa, span, Window::whole(x), rows.start, y))
                        {
                            add([finish(
                                block.clone(),
                                &mut y[block.start - rows.start..block.end - rows.start],
                            )]);
                        }
                    }
                });
                return sum;
            }
            Self::Tiled(layout) => layout.multiply(partition, x, y),
            Self::Sliced(_) | Self::Plain(_) => {}
        }
        let [sum] = partition.sum(y, |rows, y| {
            match self {
                Self::Sliced(layout) => layout.multiply(isa, rows.clone(), x, y),
                Self::Plain(layout) => layout.multiply(rows.clone(), x, y),
                Self::Banded(_) | Self::Tiled(_) => {}
            }
            [finish(rows, y)]
        });
        sum
    }
}

/// Whether a large matrix is a wide stencil with constant coefficients. Its slices in `T` then share their
/// values, and next to nothing comes from memory.
pub(crate) fn repeats_itself<T: Real, V: Real>(scaled: &Scaled<'_, V>) -> bool {
    const SAMPLES: usize = 64;
    /// A row with no more entries, zeros apart, is faster in a band.
    const WIDE: usize = 10;
    let (matrix, rows) = (scaled.rows, scaled.rows.count());
    let repeated = |sample: &usize| {
        let row = sample * 0x9e37_79b1 % (rows - 1);
        let (values, next) = (matrix.row(row).1, matrix.row(row + 1).1);
        let largest = values.iter().fold(0.0, |largest, value| value.wide().abs().max(largest));
        let is_alike = |(a, b): (&V, &V)| scaled.is_negligible::<T>((a.wide() - b.wide()) / largest);
        let counted =
            values.iter().filter(|value| !scaled.is_negligible::<T>(value.wide() / largest)).count();
        counted > WIDE && values.len() == next.len() && values.iter().zip(next).all(is_alike)
    };
    matrix.entries() > 4_000_000.max(WIDE * rows)
        && rows > 1
        && (0..SAMPLES).filter(repeated).count() > SAMPLES * 3 / 4
}
