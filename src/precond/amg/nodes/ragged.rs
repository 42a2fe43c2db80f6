//! Nodes of consecutive rows, some of which are gone, as when a code eliminates the unknowns of its supports.

use super::{Nodes, SIZES};
use crate::host::Buffer;
use crate::kernel::Rows;
use crate::matrix::System;
use crate::parallel::Ranks;

/// The least [`likeness`] within a node. It is 1 if zeros are stored, and 0.44 for bricks that keep none.
pub(super) const ALIKE: f32 = 0.3;
/// Between the nodes of a grid the likeness falls to about half of that within them.
const DIP: f32 = 0.7;
const UNKNOWN: u8 = u8::MAX;
/// The layers of rows, outwards from the whole nodes, whose components are inferred.
const LAYERS: usize = 3;

/// The columns that two rows share, over those that either has.
pub(super) fn likeness(matrix: Rows<'_, f64>, row: usize, other: usize) -> f32 {
    let (ours, theirs) = (matrix.own_row(row).0, matrix.own_row(other).0);
    if ours == theirs {
        return 1.0;
    }
    let (mut i, mut j, mut either) = (0, 0, 0);
    while let (Some(a), Some(b)) = (ours.get(i), theirs.get(j)) {
        (i, j, either) = (i + usize::from(a <= b), j + usize::from(b <= a), either + 1);
    }
    let shared = i + j - either;
    shared as f32 / (ours.len() + theirs.len() - shared) as f32
}

/// `with_previous` gives a row's likeness with the one before it, and zero where either is missing.
pub(super) fn starts_node(row: usize, with_previous: impl Fn(usize) -> f32) -> bool {
    let own = with_previous(row);
    own < ALIKE || (own < DIP && (own < DIP * with_previous(row - 1) || own < DIP * with_previous(row + 1)))
}

/// Whether each `size` rows in turn reach from the same node to the same node. A sample could not tell: rows
/// that are missing on one face may leave all others in step. Collective.
pub(super) fn all_in_step(system: &System<'_>, size: usize, ranks: &Ranks) -> bool {
    let reach = |row: usize| {
        let columns = system.rows().own_row(row).0;
        [columns.first(), columns.last()].map(|column| column.map(|column| column / size as u32))
    };
    let agree = |first: usize| {
        let mut reaches = (first..first + size).filter(|&row| system.scale()[row] > 0.0).map(reach);
        reaches.next().is_none_or(|first| reaches.all(|other| other == first))
    };
    !ranks.any(!system.len().is_multiple_of(size) || !(0..system.len()).step_by(size).all(agree))
}

/// Collective.
pub(super) fn ragged(system: &System<'_>, size: usize, ranks: &Ranks) -> Nodes {
    let rows = system.len();
    let mut with_previous = Buffer::zeroed(rows + 1);
    system.partition().for_each(&mut *with_previous, |rows, out| {
        let pairs = rows.zip(out).filter(|(row, _)| *row > 0);
        pairs.for_each(|(row, out)| *out = likeness(system.rows(), row - 1, row));
    });
    let (mut count, mut node_of_row) = (0, Buffer::zeroed(rows));
    let mut components = Buffer::filled(system.intake.halo.len(), UNKNOWN);
    let mut first = 0;
    for end in (1..=rows).filter(|&row| starts_node(row, |row| with_previous[row])) {
        if end - first == size {
            (first..end).zip(0..).for_each(|(row, component)| components[row] = component);
        }
        // A longer stretch is a line of nodes with one row each, whose likeness has no dips.
        for start in (first..end).step_by(size) {
            node_of_row[start..end.min(start + size)].fill(count);
            count += 1;
        }
        first = end;
    }
    infer_components(system, &mut components, ranks);
    Nodes::listed(size, count as usize, node_of_row, components)
}

/// The component whose known unknowns pull hardest on a row. A translation is a null vector, so the
/// couplings within a component balance the diagonal, while those to another mostly cancel.
fn strongest_component(system: &System<'_>, components: &[u8], row: usize) -> u8 {
    let mut pulls = [0.0; SIZES[0]];
    for (column, value) in system.rows().pairs(row) {
        if let Some(pull) = pulls.get_mut(usize::from(components[column])) {
            *pull -= system.analysis.sign * value;
        }
    }
    let pulling = (0..).zip(pulls).filter(|&(_, pull)| pull > 0.0);
    pulling.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(UNKNOWN, |(component, _)| component)
}

/// Fills in the rows that are not in whole nodes, and the ghosts. Collective.
fn infer_components(system: &System<'_>, components: &mut [u8], ranks: &Ranks) {
    for _ in 0..LAYERS {
        system.intake.halo.complete(ranks, components);
        // Half a ring of neighbours within the layer would not cancel, so those do not count yet.
        let open: Buffer<usize> = (0..system.len()).filter(|&row| components[row] == UNKNOWN).collect();
        let found: Buffer<u8> =
            open.iter().map(|&row| strongest_component(system, components, row)).collect();
        open.iter().zip(found.iter()).for_each(|(&row, &component)| components[row] = component);
    }
    components.iter_mut().filter(|component| **component == UNKNOWN).for_each(|component| *component = 0);
    system.intake.halo.complete(ranks, components);
}
