//! The vectors that the coarse levels must reproduce: the caller's, or else those that the matrix shows.

mod constant;
mod coordinates;
mod dilation;
mod hints;
mod rigid;
mod shape;

use std::sync::Arc;

pub(crate) use hints::Hints;

use super::grid::OwnedGrid;
use super::hierarchy::{EXACT_ROWS, Finest};
use super::nodes::Nodes;
use super::sampling::sample;
use super::{Effort, Options};
use crate::host::Buffer;
use crate::matrix::System;
use crate::parallel::Ranks;

/// With a larger [defect](Nodes::defects), constants are not what the matrix nearly annihilates.
const MOST_DEFECT: f64 = 0.1;

/// The near-null space of a scaled level.
pub(super) struct NearNull {
    pub nodes: Arc<Nodes>,
    /// With room for the ghosts, which a positive vector has filled.
    pub vectors: Vec<Buffer<f64>>,
    /// There is one vector, and it is nowhere negative, so the sign of a coupling tells its kind.
    pub positive: bool,
    /// So many of the first vectors are translations, or stand for them.
    pub translations: usize,
    /// The vector is zero in most rows. The others are a basis of lower order, and make the next level.
    pub is_partial: bool,
}

/// Takes vectors from the caller's units to those of the scaled matrix.
struct Units<'a> {
    system: &'a System<'a>,
    /// A common factor that keeps them in range.
    largest_scale: f64,
}

impl<'a> Units<'a> {
    /// Collective.
    fn new(system: &'a System<'a>, ranks: &Ranks) -> Self {
        let [largest] =
            ranks.max([sample(system.len(), 500).map(|row| system.scale()[row]).fold(0.0, f64::max)]);
        Self { system, largest_scale: if largest > 0.0 { largest } else { 1.0 } }
    }

    /// `convert(row, scale)` for the free rows, and zeros for the others and the ghosts.
    fn free_rows(&self, convert: impl Fn(usize, f64) -> f64 + Sync) -> Buffer<f64> {
        let (scale, mut vector) = (self.system.scale(), Buffer::zeroed(self.system.scale().len()));
        self.system.partition().for_each(&mut *vector, |rows, out| {
            for (row, out) in rows.zip(out).filter(|(row, _)| scale[*row] > 0.0) {
                *out = convert(row, scale[row]);
            }
        });
        vector
    }

    fn scaled(&self, entry: &(dyn Fn(usize) -> f64 + Sync)) -> Buffer<f64> {
        self.free_rows(|row, scale| entry(row) * (self.largest_scale / scale))
    }
}

impl NearNull {
    /// Collective.
    pub fn new(nodes: Arc<Nodes>, mut vectors: Vec<Buffer<f64>>, finest: &Finest<'_>, ranks: &Ranks) -> Self {
        let is_single = nodes.size() == 1 && vectors.len() == 1;
        let positive = is_single && !ranks.any(vectors[0].iter().any(|&entry| entry < 0.0));
        if positive {
            finest.site.grid.halo.complete(ranks, &mut vectors[0]);
        }
        Self { translations: nodes.size().min(vectors.len()), nodes, vectors, positive, is_partial: false }
    }

    /// For the finest level, with the work that the search took. Collective.
    pub fn find(
        system: &System<'_>,
        finest: &Finest<'_>,
        hints: Option<&Hints>,
        options: Options,
        ranks: &Ranks,
    ) -> (Self, f64) {
        let units = Units::new(system, ranks);
        let nodes = hints
            .and_then(|hints| hints.nodes.clone())
            .unwrap_or_else(|| Arc::new(Nodes::detect(system, ranks)));
        if let Some(hints) = hints.filter(|hints| hints.is_complete()) {
            let vectors = hints.vectors().iter().map(|given| units.scaled(&|row| given[row])).collect();
            return (Self::new(nodes, vectors, finest, ranks), 0.0);
        }
        let (size, mut work) = (nodes.size(), 0.0);
        let [own_defect, flat_defect] = nodes.defects(system, ranks);
        // Constants are right unless the caller has scaled rows and columns. Then the constants of
        // our own scaling, which undoes that, are closer.
        let is_rescaled = flat_defect < 0.5 * own_defect;
        let (is_large, constants_fit) =
            (system.global_rows() > EXACT_ROWS, own_defect.min(flat_defect) <= MOST_DEFECT);
        if is_large
            && !constants_fit
            && hints.is_none()
            && let Some(constant) = constant::search(&units, finest, &mut work, ranks)
        {
            let near_null = Self::new(Arc::new(Nodes::Interleaved(1)), vec![constant], finest, ranks);
            return (Self { is_partial: true, ..near_null }, work);
        }
        let is_solid = is_large && constants_fit && !is_rescaled && (2..=3).contains(&size);
        let can_spare =
            || options.effort == Effort::Quick && ranks.is_serial() && shape::is_compact(system, &nodes);
        let points = (is_solid && !can_spare())
            .then(|| coordinates::recover(&units, &nodes, options.kernels, &mut work, ranks));
        let vectors = if let Some(points) = points.flatten() {
            let place = |row: usize| (nodes.component(system, row), points[nodes.of_row(row) as usize]);
            rigid::motions(system, size, &place, ranks)
                .into_iter()
                .map(|motion| units.scaled(&|row| motion[row]))
                .collect()
        } else {
            let constant = |k: usize| {
                let one = |row: usize| f64::from(nodes.component(system, row) == k);
                if is_rescaled { units.free_rows(|row, _| one(row)) } else { units.scaled(&one) }
            };
            (0..size).map(constant).collect()
        };
        (Self::new(nodes, vectors, finest, ranks), work)
    }

    pub fn translations(&self) -> &[Buffer<f64>] {
        &self.vectors[..self.translations]
    }

    /// Takes the vectors of a new coarse level to its scaled unknowns. Collective.
    pub fn scaled_for(mut self, coarse: &OwnedGrid, ranks: &Ranks) -> Self {
        for vector in &mut self.vectors {
            for (entry, &scale) in vector.iter_mut().zip(coarse.scale.iter()) {
                *entry = if scale > 0.0 { *entry / scale } else { 0.0 };
            }
            vector.append_zeros(coarse.halo.ghost_count());
        }
        if self.positive {
            coarse.halo.complete(ranks, &mut self.vectors[0]);
        }
        self
    }
}
