//! A matrix in the layout that suits it, with its coupling to other ranks.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use super::banded::Banded;
use super::panelled::Panelled;
use super::plain::Plain;
use super::sliced::Sliced;
use super::strips::Strips;
use super::tiled::{Tiled, lacks_locality};
use super::wavefront::{Ordered, Wavefront};
use super::window::Window;
use super::{Isa, Padded, Real, Scaled, dense};
use crate::Kernels;
use crate::parallel::{Buffer, Halo, Partition, Ranks};

/// What an [`Operator`] is built from.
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

pub(super) enum Layout<T: Real> {
    Banded(Banded<T>),
    Panelled(Panelled<T>),
    Sliced(Sliced<T>),
    Strips(Strips<T>),
    Tiled(Tiled<T>),
    Plain(Plain<T>),
}

impl<T: Real> Layout<T> {
    fn new<V: Real>(source: &Source<'_, V>) -> Self {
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
        if let Some(panelled) = Panelled::if_faster(source.isa, matrix) {
            return Self::Panelled(panelled);
        }
        Strips::if_faster(matrix)
            .map_or_else(|| Self::Sliced(Sliced::new(Isa::active(), matrix, partition)), Self::Strips)
    }

    /// Whether an iteration is long and goes mostly into fetching x entry by entry, which wide vectors do not speed up.
    fn is_bound_by_gathers(&self, entries: usize) -> bool {
        const LEAST_FETCHES: usize = 150_000;
        let Self::Sliced(layout) = self else { return false };
        layout.gathered_entries() >= LEAST_FETCHES && layout.gathered_values() >= entries / 3 * 2
    }

    /// This layout with new values on the same pattern, if they fit it.
    pub fn refilled(mut self, isa: Isa, source: &Source<'_, f64>) -> Option<Self> {
        let &Source { ref matrix, symmetric, partition, .. } = source;
        match &mut self {
            _ if !source.updatable => return None,
            Self::Banded(layout) if symmetric => layout.refill(isa, matrix, partition),
            Self::Tiled(layout) if symmetric || !layout.is_mirrored() => layout.refill(matrix, partition),
            Self::Panelled(layout) => layout.refill(matrix)?,
            Self::Strips(layout) => *layout = Strips::new(matrix)?,
            Self::Sliced(layout) => layout.refill(isa, matrix, partition).then_some(())?,
            _ => return None,
        }
        Some(self)
    }

    pub fn wavefront<'a>(&'a self, partition: &'a Partition) -> Option<Wavefront<'a, T>> {
        let matrix = match self {
            Self::Banded(layout) => Ordered::Banded(layout),
            Self::Sliced(layout) => Ordered::Sliced(layout),
            Self::Panelled(_) | Self::Strips(_) | Self::Tiled(_) | Self::Plain(_) => return None,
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
        finish: impl Fn(Range<usize>, &mut [T]) -> f64 + Sync,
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
            Self::Panelled(_) | Self::Strips(_) | Self::Sliced(_) | Self::Plain(_) => {}
        }
        let [sum] = partition.sum(y, |rows, y| {
            match self {
                Self::Panelled(layout) => layout.multiply(isa, rows.clone(), x, y),
                Self::Strips(layout) => layout.multiply(isa, rows.clone(), x, y),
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

/// The entries in ghost columns, which are added once the ghosts have arrived.
struct Coupling<T: Real> {
    halo: Arc<Halo>,
    /// Each row that has such entries, and where they end.
    rows: Buffer<[usize; 2]>,
    ghosts: Buffer<u32>,
    values: Buffer<T>,
    arrived: Mutex<Buffer<T>>,
}

impl<T: Real> Coupling<T> {
    fn new<V: Real>(matrix: &Scaled<'_, V>, halo: &Arc<Halo>) -> Self {
        let (mut rows, mut ghosts, mut values) = (Buffer::default(), Buffer::default(), Buffer::default());
        for row in 0..matrix.rows.count() {
            let start = ghosts.len();
            for (ghost, value) in matrix.rows.ghost_pairs(row) {
                ghosts.push(ghost as u32);
                values.push(T::of(
                    matrix.row_factor(row) * value * matrix.column_factor(matrix.rows.width + ghost),
                ));
            }
            if ghosts.len() > start {
                rows.push([row, ghosts.len()]);
            }
        }
        Self {
            halo: Arc::clone(halo),
            rows,
            ghosts,
            values,
            arrived: Mutex::new(Buffer::zeroed(halo.ghost_count())),
        }
    }
}

pub(crate) struct Operator<T: Real> {
    layout: Layout<T>,
    isa: Isa,
    coupling: Option<Coupling<T>>,
    /// 1 if the layout leaves out a unit diagonal, else 0.
    implied_diagonal: T,
    partition: Arc<Partition>,
}

impl<T: Real> Operator<T> {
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
        let is_bound_by_gathers = layout.is_bound_by_gathers(source.matrix.rows.entries());
        Self {
            layout,
            isa: if is_bound_by_gathers { source.isa.at_full_clock() } else { source.isa },
            coupling: halo.map(|halo| Coupling::new(&source.matrix, halo)),
            implied_diagonal: if source.matrix.unit_diagonal { T::ONE } else { T::ZERO },
            partition: Arc::clone(source.partition),
        }
    }

    pub fn partition(&self) -> &Arc<Partition> {
        &self.partition
    }

    /// The set of the product. The loops around it must use it too, or they would set the clock for both.
    #[inline]
    pub fn isa(&self) -> Isa {
        self.isa
    }

    /// The bytes of the matrix that a product reads.
    pub fn bytes(&self) -> usize {
        match &self.layout {
            Layout::Banded(layout) => layout.bytes(),
            Layout::Panelled(layout) => layout.bytes(),
            Layout::Strips(layout) => layout.bytes(),
            Layout::Sliced(layout) => layout.bytes(),
            Layout::Tiled(layout) => layout.bytes(),
            Layout::Plain(layout) => layout.bytes(),
        }
    }

    pub fn layout_name(&self) -> &'static str {
        match &self.layout {
            Layout::Banded(_) => "banded",
            Layout::Panelled(_) => "panelled",
            Layout::Strips(_) => "strips",
            Layout::Sliced(_) => "sliced",
            Layout::Tiled(_) => "tiled",
            Layout::Plain(_) => "faer",
        }
    }

    /// The entries that a product fetches one by one: from nearby, and from all over x.
    pub fn gathered_entries(&self) -> [usize; 2] {
        match &self.layout {
            Layout::Banded(_) => [0, 0],
            Layout::Panelled(layout) => [layout.shuffles(), 0],
            Layout::Strips(layout) => [layout.count(), 0],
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
        finish: impl Fn(Range<usize>, &mut [T]) -> f64 + Sync,
    ) -> f64 {
        let own_part = |y: &mut [T]| self.layout.multiply((self.isa, &self.partition), x, y, &finish);
        let Some(coupling) = &self.coupling else { return own_part(y) };
        let mut arrived = coupling.arrived.lock().unwrap_or_else(PoisonError::into_inner);
        let (mut sum, mut start) = (0.0, 0);
        coupling.halo.fetch_unchecked(ranks, x, &mut arrived, &mut || sum = own_part(y));
        for &[row, end] in coupling.rows.iter() {
            let terms = coupling.ghosts[start..end].iter().zip(&coupling.values[start..end]);
            let part =
                weight * terms.fold(T::ZERO, |part, (&ghost, &value)| part + value * arrived[ghost as usize]);
            y[row] += part;
            sum += partner.map_or(0.0, |partner| (part * partner[row]).wide());
            start = end;
        }
        sum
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
    #[inline]
    pub fn product_and_dot(&self, ranks: &Ranks, x: &Padded<T>, y: &mut Padded<T>) -> f64 {
        let (in_one_go, diagonal) =
            (self.partition.is_small() && self.coupling.is_none(), self.implied_diagonal);
        match &self.layout {
            Layout::Banded(layout) if in_one_go => layout.multiply_padded(self.isa, diagonal, x, y),
            Layout::Panelled(layout) if in_one_go => layout.multiply_padded(self.isa, diagonal, x, y),
            Layout::Strips(layout) if in_one_go => layout.multiply_padded(self.isa, diagonal, x, y),
            _ => self.product_and_dot_by_blocks(ranks, x, y),
        }
    }

    fn product_and_dot_by_blocks(&self, ranks: &Ranks, x: &[T], y: &mut [T]) -> f64 {
        let finish = |rows, y: &mut [T]| dense::add_and_dot(self.isa, y, self.implied_diagonal, &x[rows]);
        self.multiply(ranks, (x, y), (T::ONE, Some(x)), finish)
    }

    /// y = a·A·x + b·x + c·w for a square matrix.
    pub fn combine(&self, ranks: &Ranks, y: &mut [T], [a, b, c]: [T; 3], x: &[T], w: &[T]) {
        self.multiply(ranks, (x, y), (a, None), |rows, y| {
            dense::blend_two(self.isa, y, a, b + a * self.implied_diagonal, &x[rows.clone()], c, &w[rows]);
            0.0
        });
    }

    /// y = A·x, plus c·w if given, for a matrix of any shape with no implied diagonal.
    pub fn transfer(&self, ranks: &Ranks, y: &mut [T], x: &[T], addend: Option<(T, &[T])>) {
        self.multiply(ranks, (x, y), (T::ONE, None), |rows, y| {
            if let Some((c, w)) = addend {
                dense::blend(self.isa, y, T::ONE, c, &w[rows]);
            }
            0.0
        });
    }
}
