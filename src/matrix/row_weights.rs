//! Finds the weights that make a matrix symmetric whose rows were divided by positive numbers, such as cell volumes.
//!
//! wᵢ·aᵢⱼ = wⱼ·aⱼᵢ fixes the weights along a spanning tree, and the symmetry test then judges all other entries.

use super::Intake;
use super::analysis::Values;
use super::symmetry::{Crossing, crossings};
use crate::host::Buffer;
use crate::parallel::{Ranks, cut};

/// The tree prefers strong couplings, whose ratios have the least rounding error. These are the lower bounds of
/// the classes of √(aᵢⱼ·aⱼᵢ/(aᵢᵢ·aⱼⱼ)); weaker couplings may be nothing but noise.
const STRENGTHS: [f64; 4] = [1e-3, 1e-6, 1e-9, 1e-14];
/// Weights further apart come from convection, not from volumes, and would drown rows in rounding.
const WIDEST_RANGE: f64 = 1e16;
const UNREACHED: u8 = STRENGTHS.len() as u8;
const NO_ROOT: u32 = u32::MAX;

/// The strength of a pair of mirror images, given the diagonals of their rows. NaN if their signs differ.
fn strength([value, image]: [f64; 2], diagonals: [f64; 2]) -> f64 {
    ((value / diagonals[0].abs()) * (image / diagonals[1].abs())).sqrt()
}

/// Weights that fit within each connected part of this rank's own block, and the root of each row's part.
/// This is Prim's algorithm, with a queue for each class of strength.
fn within_rank(values: &Values<'_>) -> (Buffer<f64>, Buffer<u32>) {
    let (rows, count) = (values.rows(), values.diagonal.len());
    let (mut weights, mut roots) = (Buffer::filled(count, 1.0), Buffer::filled(count, NO_ROOT));
    let mut classes = Buffer::filled(count, UNREACHED);
    let (mut queues, mut heads) = (STRENGTHS.map(|_| Buffer::default()), STRENGTHS.map(|_| 0));
    for root in 0..count as u32 {
        queues[0].push(root);
        while let Some(class) = (0..queues.len()).find(|&class| heads[class] < queues[class].len()) {
            let row = queues[class][heads[class]] as usize;
            heads[class] += 1;
            if roots[row] != NO_ROOT {
                continue;
            }
            roots[row] = root;
            let (columns, entries) = rows.own_row(row);
            for (next, &value) in columns.iter().map(|&column| column as usize).zip(entries) {
                if roots[next] != NO_ROOT || classes[next] == 0 {
                    continue;
                }
                let image = rows.find(next, row).unwrap_or(0.0);
                let strength = strength([value, image], [values.diagonal[row], values.diagonal[next]]);
                if let Some(class) =
                    STRENGTHS[..classes[next].into()].iter().position(|&least| strength >= least)
                {
                    (classes[next], weights[next]) = (class as u8, weights[row] * (value / image));
                    queues[class].push(next as u32);
                }
            }
        }
    }
    (weights, roots)
}

/// Rescales each part to fit its neighbours on other ranks. The lowest root's number spreads with its scale.
fn across_ranks(values: &Values<'_>, weights: &mut [f64], roots: &[u32], ranks: &Ranks) {
    let halo = &values.intake.halo;
    let strength_of =
        |link: &Crossing| strength(link.values, [values.diagonal[link.row as usize], link.cargo]);
    let links = crossings(values.intake, values.rows(), values.diagonal, ranks);
    let mut links: Buffer<Crossing> =
        links.iter().copied().filter(|link| strength_of(link) >= STRENGTHS[STRENGTHS.len() - 1]).collect();
    links.sort_unstable_by(|a, b| strength_of(b).total_cmp(&strength_of(a)));

    // Both are read only at the roots.
    let mut labels: Buffer<u64> = (0..roots.len()).map(|row| halo.global(row)).collect();
    let mut factors = Buffer::filled(roots.len(), 1.0);
    let (mut seen_labels, mut seen_weights) = (Buffer::zeroed(halo.len()), Buffer::zeroed(halo.len()));
    loop {
        for (row, &root) in roots.iter().enumerate() {
            (seen_labels[row], seen_weights[row]) =
                (labels[root as usize], factors[root as usize] * weights[row]);
        }
        halo.complete(ranks, &mut seen_labels);
        halo.complete(ranks, &mut seen_weights);
        let mut changed = false;
        for &Crossing { row, column, values: [value, image], .. } in links.iter() {
            let (root, ghost) = (roots[row as usize] as usize, halo.local(column) as usize);
            if seen_labels[ghost] < labels[root] {
                (labels[root], changed) = (seen_labels[ghost], true);
                factors[root] = seen_weights[ghost] * (image / value) / weights[row as usize];
            }
        }
        if !ranks.any(changed) {
            return weights.copy_from_slice(&seen_weights[..roots.len()]);
        }
    }
}

/// The only weights that could make `values` symmetric, if they are of use. Collective.
pub(super) fn find(values: &Values<'_>, ranks: &Ranks) -> Option<Buffer<f64>> {
    let (mut weights, roots) = within_rank(values);
    if !ranks.is_serial() {
        across_ranks(values, &mut weights, &roots, ranks);
    }
    let extremes = weights
        .iter()
        .fold([0.0f64; 2], |[most, inverse], &weight| [most.max(weight), inverse.max(weight.recip())]);
    let [most, inverse_of_least] = ranks.max(extremes);
    (most * inverse_of_least > 1.0 && most * inverse_of_least <= WIDEST_RANGE).then_some(weights)
}

/// `values`, which are in the order of `intake`, with each row multiplied by its weight.
pub(super) fn apply(intake: &Intake<'_>, values: &[f64], weights: &[f64]) -> Buffer<f64> {
    let (offsets, mut weighted) = (&intake.csr.offsets, Buffer::zeroed(values.len()));
    let lengths = intake.partition.rows_of_parts().map(|rows| offsets[rows.end] - offsets[rows.start]);
    intake.partition.hand_out(cut(&mut weighted, lengths), |rows, out| {
        let first = offsets[rows.start];
        for row in rows {
            (offsets[row]..offsets[row + 1]).for_each(|at| out[at - first] = weights[row] * values[at]);
        }
    });
    weighted
}
