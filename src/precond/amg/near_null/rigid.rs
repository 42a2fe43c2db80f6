//! The motions of a rigid body.

use std::array::from_fn;

use crate::host::Buffer;
use crate::matrix::System;
use crate::parallel::Ranks;

/// A row's component and its node's point. The components after the displacements are rotations.
pub(super) type Place = (usize, [f64; 3]);

/// The translations and then the rotations, which in space are those about x, y and z. Collective.
pub(super) fn motions(
    system: &System<'_>,
    dimensions: usize,
    place: &dyn Fn(usize) -> Place,
    ranks: &Ranks,
) -> Vec<Buffer<f64>> {
    let planes: &[[usize; 2]] = if dimensions == 2 { &[[0, 1]] } else { &[[1, 2], [2, 0], [0, 1]] };
    let rows = system.len();
    // Rotating about the centre keeps a mesh far from the origin from looking like a translation.
    let sums = (0..rows)
        .map(|row| place(row).1)
        .fold([0.0; 3], |sums, point| from_fn(|axis| sums[axis] + point[axis]));
    let centre = ranks.sum(sums).map(|sum| sum / system.global_rows().max(1) as f64);
    let mut vectors: Vec<Buffer<f64>> =
        (0..dimensions + planes.len()).map(|_| Buffer::zeroed(rows)).collect();
    for row in 0..rows {
        let (component, point) = place(row);
        vectors[component][row] = 1.0;
        for (vector, &[from, to]) in vectors[dimensions..].iter_mut().zip(planes) {
            if component == from {
                vector[row] = centre[to] - point[to];
            } else if component == to {
                vector[row] = point[from] - centre[from];
            }
        }
    }
    vectors
}
