//! The vectors that the coarse levels must reproduce, and the nodes that group the rows.

use crate::Result;
use crate::error::refuse;
use crate::matrix::System;
use crate::parallel::{Buffer, Ranks};

const MOST_VECTORS: usize = 32;

/// What the caller knows about the near-null space, in the caller's units.
pub(crate) struct Hints {
    /// Rows in a node; 0 to detect.
    block: usize,
    vectors: Vec<Buffer<f64>>,
}

fn check_finite(name: &str, numbers: &[f64], base: usize) -> Result<()> {
    match numbers.iter().position(|number| !number.is_finite()) {
        Some(k) => refuse!(NotFinite, "entry {} of the {name} is {}", k + base, numbers[k]),
        None => Ok(()),
    }
}

impl Hints {
    fn in_our_order(system: &System<'_>, block: usize, vectors: Vec<Buffer<f64>>) -> Self {
        match &system.intake.ordering {
            // Rows that share their columns are never renumbered, so these nodes were no real blocks.
            Some(ordering) => {
                Self { block: 1, vectors: vectors.iter().map(|vector| ordering.import(vector)).collect() }
            }
            None => Self { block, vectors },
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
    /// Rows in a node.
    pub block: usize,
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

/// 2 or 3 if the rows come in groups that couple to the same nodes, else 1.
fn detect_block(system: &System<'_>, ranks: &Ranks) -> usize {
    let (rows, halo) = (system.rows(), &system.intake.halo);
    let fits = |block: usize| {
        let nodes_of = |row: usize| {
            let mut nodes: Vec<u64> =
                rows.pairs(row).take(4096).map(|(column, _)| halo.global(column) / block as u64).collect();
            nodes.dedup();
            nodes
        };
        let free = sample(system.len() / block, 200)
            .filter(|node| system.scale()[node * block..][..block].iter().all(|&scale| scale > 0.0));
        let (mut seen, mut agreeing) = (0, 0);
        for first in free.map(|node| node * block) {
            let each: Vec<_> = (first..first + block).map(nodes_of).collect();
            let mut all = each.concat();
            all.sort_unstable();
            all.dedup();
            // The rows of a scalar stencil also meet much the same "nodes", but fill only half of their entries.
            let filled =
                20 * (rows.offsets[first + block] - rows.offsets[first]) > 11 * block * block * all.len();
            // Assembly may have dropped some zeros, so the rows need only agree on most nodes.
            let alike = each.iter().all(|nodes| 10 * nodes.len() >= 8 * all.len());
            seen += 1;
            agreeing += usize::from(filled && alike);
        }
        let [seen, agreeing, ragged] = ranks.count([seen, agreeing, system.len() % block]);
        ragged == 0 && seen > 0 && 4 * agreeing >= 3 * seen
    };
    [3, 2].into_iter().find(|&block| fits(block)).unwrap_or(1)
}

/// How far the scaled matrix is from annihilating `entry` within each component, on a sample.
fn defect(system: &System<'_>, block: usize, entry: impl Fn(usize) -> f64, ranks: &Ranks) -> f64 {
    let (matrix, halo) = (system.scaled(), &system.intake.halo);
    let component = |index: usize| halo.global(index) % block as u64;
    let free = sample(system.len(), 500).filter(|&row| system.scale()[row] > 0.0);
    let defects = free.map(|row| {
        let alike =
            matrix.pairs(row).filter(|&(column, _)| block == 1 || component(column) == component(row));
        (alike.map(|(column, value)| value * entry(column)).sum::<f64>() / entry(row)).abs().min(1.0)
    });
    ranks.sum([defects.sum()])[0]
}

impl NearNull {
    /// For the finest level. Collective.
    pub fn new(system: &System<'_>, hints: Option<&Hints>, ranks: &Ranks) -> Self {
        let (scale, rows) = (system.scale(), system.len());
        let block = hints
            .map(|hints| hints.block)
            .filter(|&block| block > 0)
            .unwrap_or_else(|| detect_block(system, ranks));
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
            return Self { block, positive: block == 1 && vectors.len() == 1 && !signed, vectors };
        }
        // Constants are right unless the caller has scaled rows and columns. Then the constants of
        // our own scaling, which undoes that, are closer.
        let flat = |row: usize| f64::from(scale[row] > 0.0);
        let rescaled = defect(system, block, flat, ranks) < 0.5 * defect(system, block, carried, ranks);
        let constant = |row: usize| if rescaled { flat(row) } else { carried(row) };
        let component =
            |k: usize| vector(&|row| if block == 1 || row % block == k { constant(row) } else { 0.0 });
        Self { block, vectors: (0..block).map(component).collect(), positive: block == 1 }
    }
}
