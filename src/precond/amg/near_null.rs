//! The vectors that the coarse levels must reproduce.

use std::sync::Arc;

use super::nodes::Nodes;
use crate::Result;
use crate::error::refuse;
use crate::host::Buffer;
use crate::matrix::System;
use crate::parallel::Ranks;

const MOST_VECTORS: usize = 32;

/// What the caller knows about the near-null space, in the caller's units.
#[derive(Clone)]
pub(crate) struct Hints {
    /// Rows in a node; 0 to detect.
    block: usize,
    vectors: Arc<[Buffer<f64>]>,
}

fn check_finite(name: &str, numbers: &[f64], base: usize) -> Result<()> {
    match numbers.iter().position(|number| !number.is_finite()) {
        Some(k) => refuse!(NotFinite, "entry {} of the {name} is {}", k + base, numbers[k]),
        None => Ok(()),
    }
}

impl Hints {
    /// The near-null vectors or rigid-body modes, in the caller's units and our order of rows.
    pub fn vectors(&self) -> &[Buffer<f64>] {
        &self.vectors
    }

    fn in_our_order(system: &System<'_>, block: usize, vectors: Vec<Buffer<f64>>) -> Self {
        match &system.intake.ordering {
            // Rows that share their columns are never renumbered, so these nodes were no real blocks.
            Some(ordering) => {
                Self { block: 1, vectors: vectors.iter().map(|vector| ordering.import(vector)).collect() }
            }
            None => Self { block, vectors: vectors.into() },
        }
    }

    /// Collective.
    pub fn from_vectors(
        system: &System<'_>,
        block: usize,
        count: usize,
        vectors: &[f64],
        ranks: &Ranks,
    ) -> Result<Self> {
        let rows = system.len();
        if !(1..=MOST_VECTORS).contains(&count) || vectors.len() != count * rows {
            refuse!(
                InvalidArgument,
                "{} numbers for {count} near-null vectors of {rows} rows; 1 to {MOST_VECTORS} vectors are allowed",
                vectors.len()
            );
        }
        if !rows.is_multiple_of(block.max(1)) {
            refuse!(InvalidArgument, "{rows} rows are not a whole number of nodes of {block} rows");
        }
        check_finite("near-null vectors", vectors, system.intake.base)?;
        ranks.require_same("the block size or the number of near-null vectors", || {
            format!("{block} {count}")
        })?;
        Ok(Self::in_our_order(
            system,
            block,
            (0..count).map(|k| Buffer::copy_of(&vectors[k * rows..][..rows])).collect(),
        ))
    }

    /// The rigid-body motions. Collective.
    pub fn from_coordinates(
        system: &System<'_>,
        dimensions: usize,
        coordinates: &[f64],
        ranks: &Ranks,
    ) -> Result<Self> {
        let rows = system.len();
        if !(2..=3).contains(&dimensions) || coordinates.len() != rows || !rows.is_multiple_of(dimensions) {
            refuse!(
                InvalidArgument,
                "{} coordinates in {dimensions} dimensions for {rows} rows; a node must have 2 or 3 rows and a coordinate for each",
                coordinates.len()
            );
        }
        check_finite("coordinates", coordinates, system.intake.base)?;
        ranks.require_same("the number of dimensions", || dimensions.to_string())?;
        let along = |axis: usize| (0..rows).map(move |row| f64::from(row % dimensions == axis));
        let mut vectors: Vec<Buffer<f64>> = (0..dimensions).map(|axis| along(axis).collect()).collect();
        // Rotating about the centre keeps a mesh far from the origin from looking like a translation.
        let sums = [0, 1, 2].map(|axis| coordinates.iter().skip(axis).step_by(dimensions).sum::<f64>());
        let centre = ranks.sum(sums).map(|sum| sum / (system.global_rows() / dimensions).max(1) as f64);
        for (a, b) in [(0, 1), (1, 2), (2, 0)].into_iter().take(if dimensions == 2 { 1 } else { 3 }) {
            let position =
                |row: usize, axis: usize| coordinates[row - row % dimensions + axis] - centre[axis];
            let rotation = (0..rows).map(|row| match row % dimensions {
                axis if axis == a => -position(row, b),
                axis if axis == b => position(row, a),
                _ => 0.0,
            });
            vectors.push(rotation.collect());
        }
        Ok(Self::in_our_order(system, dimensions, vectors))
    }
}

/// The near-null space of a scaled level.
pub(super) struct NearNull {
    pub nodes: Nodes,
    /// With room for the ghosts.
    pub vectors: Vec<Buffer<f64>>,
    /// There is one vector, and it is positive, so the sign of a coupling tells its kind.
    pub positive: bool,
}

/// Up to `most` of the numbers below `count`, spread evenly but in step with no grid.
pub(crate) fn sample(count: usize, most: usize) -> impl Iterator<Item = usize> + Clone {
    let golden = move |k: usize| ((k as f64 * 0.618_033_988_749_895).fract() * count as f64) as usize;
    (0..most.min(count)).map(move |k| if count <= most { k } else { golden(k) })
}

/// The rows that are not fixed, among a sample of up to `most`.
pub(crate) fn free_sample<'a>(system: &'a System<'_>, most: usize) -> impl Iterator<Item = usize> + 'a {
    let scale = system.scale();
    sample(system.len(), most).filter(move |&row| scale[row] > 0.0)
}

/// A free row of the scaled matrix times a constant in the free columns that are `taken`, limited to ±1:
/// for the constants of the caller's matrix, and for those of the scaled one.
pub(crate) fn answers_to_constants(
    system: &System<'_>,
    row: usize,
    taken: impl Fn(usize) -> bool,
) -> [f64; 2] {
    let (matrix, scale) = (system.scaled(), system.scale());
    let free = matrix.pairs(row).filter(|&(column, _)| scale[column] > 0.0 && taken(column));
    let add = |[own, flat]: [f64; 2], (column, value): (usize, f64)| {
        [own + value * (scale[row] / scale[column]), flat + value]
    };
    free.fold([0.0; 2], add).map(|answer| answer.clamp(-1.0, 1.0))
}

impl NearNull {
    /// For the finest level. Collective.
    pub fn new(system: &System<'_>, hints: Option<&Hints>, ranks: &Ranks) -> Self {
        let (scale, rows) = (system.scale(), system.len());
        let given = hints.map(|hints| hints.block).filter(|&block| block > 0);
        let nodes = given.map_or_else(|| Nodes::detect(system, ranks), Nodes::Interleaved);
        let block = nodes.size();
        // A vector v of the caller's matrix is v/scale for the scaled one. The common factor keeps it in range.
        let [largest] =
            ranks.max([sample(rows, 500).map(|row| scale[row]).fold(f64::MIN_POSITIVE, f64::max)]);
        let largest = if largest > f64::MIN_POSITIVE { largest } else { 1.0 };
        let carried = |row: usize| if scale[row] > 0.0 { largest / scale[row] } else { 0.0 };
        let vector = |entry: &(dyn Fn(usize) -> f64 + Sync)| {
            let mut vector = Buffer::zeroed(scale.len());
            system
                .partition()
                .for_each(&mut *vector, |rows, out| rows.zip(out).for_each(|(row, out)| *out = entry(row)));
            vector
        };
        if let Some(hints) = hints {
            let vectors: Vec<_> =
                hints.vectors.iter().map(|given| vector(&|row| given[row] * carried(row))).collect();
            let signed = ranks.any(vectors[0].iter().any(|&entry| entry < 0.0));
            return Self { nodes, positive: block == 1 && vectors.len() == 1 && !signed, vectors };
        }
        // Constants are right unless the caller has scaled rows and columns. Then the constants of
        // our own scaling, which undoes that, are closer.
        let flat = |row: usize| f64::from(scale[row] > 0.0);
        let [own_defect, flat_defect] = nodes.defects(system, ranks);
        let rescaled = flat_defect < 0.5 * own_defect;
        let constant = |row: usize| if rescaled { flat(row) } else { carried(row) };
        let component =
            |k: usize| vector(&|row| if nodes.component(system, row) == k { constant(row) } else { 0.0 });
        Self { vectors: (0..block).map(component).collect(), nodes, positive: block == 1 }
    }
}
