//! A new numbering for a large mesh whose own has no locality: breadth first, as in Cuthill and McKee.

use std::sync::Arc;

use bytemuck::Pod;

use super::Csr;
use super::csr::sort_row;
use crate::host::Buffer;
use crate::kernel::Rows;
use crate::parallel::{Partition, Team, cut};

/// Vertices after which the search judges whether the graph is a mesh.
const TRIAL: usize = 8192;
const UNNUMBERED: u32 = u32::MAX;

pub(crate) struct Ordering {
    /// The caller's row for each of ours.
    pub original: Buffer<u32>,
    /// The old place of each entry; empty if the values will never change.
    sources: Buffer<usize>,
}

/// The old row for each new one, and the reverse. `None` if the levels of the search keep doubling,
/// as in a random graph, which no numbering makes local.
fn search(matrix: Rows<'_, f64>) -> Option<[Buffer<u32>; 2]> {
    let rows = matrix.count();
    let (mut original, mut new) = (Buffer::with_capacity(rows), Buffer::filled(rows, UNNUMBERED));
    let (mut head, mut judged) = (0, false);
    for root in 0..rows {
        if new[root] == UNNUMBERED {
            new[root] = original.len() as u32;
            original.push(root as u32);
        }
        while head < original.len() {
            let level = head..original.len();
            for k in level.clone() {
                matrix.prefetch_upcoming(&original[k..]);
                for &next in matrix.row(original[k] as usize).0 {
                    if new[next as usize] == UNNUMBERED {
                        new[next as usize] = original.len() as u32;
                        original.push(next);
                    }
                }
            }
            head = level.end;
            if !judged && original.len() > TRIAL {
                judged = true;
                if original.len() - level.end > 2 * level.len() {
                    return None;
                }
            }
        }
    }
    Some([original, new])
}

fn picked(values: &[f64], sources: &[usize], team: &Arc<Team>) -> Buffer<f64> {
    let mut picked = Buffer::zeroed(sources.len());
    Partition::even(team, sources.len()).for_each(&mut *picked, |span, out| {
        out.iter_mut().zip(&sources[span]).for_each(|(out, &source)| *out = values[source]);
    });
    picked
}

struct Renumbering<'a> {
    matrix: Rows<'a, f64>,
    original: &'a [u32],
    new: &'a [u32],
    /// Of the new rows.
    offsets: &'a [usize],
}

impl Renumbering<'_> {
    /// The columns of the new rows, sorted, and beside each the cargo of the entry's old place.
    fn entries<C: Pod + Send>(
        &self,
        team: &Arc<Team>,
        cargo_of: impl Fn(usize) -> C + Sync,
    ) -> (Buffer<u32>, Buffer<C>) {
        let (Self { matrix, original, new, offsets }, partition) = (self, Partition::new(team, self.offsets));
        let (mut columns, mut cargo) = (Buffer::zeroed(matrix.entries()), Buffer::zeroed(matrix.entries()));
        let lengths = || partition.rows_of_parts().map(|rows| offsets[rows.end] - offsets[rows.start]);
        partition.hand_out(
            cut(&mut columns, lengths()).zip(cut(&mut cargo, lengths())),
            |rows, (columns, cargo)| {
                let (mut scratch, lengths) =
                    (Buffer::default(), || rows.clone().map(|row| offsets[row + 1] - offsets[row]));
                for (row, (columns, cargo)) in
                    rows.clone().zip(cut(columns, lengths()).zip(cut(cargo, lengths())))
                {
                    matrix.prefetch_upcoming(&original[row..]);
                    let sources = matrix.offsets[original[row] as usize]..;
                    for ((column, cargo), source) in columns.iter_mut().zip(&mut *cargo).zip(sources) {
                        (*column, *cargo) = (new[matrix.columns[source] as usize], cargo_of(source));
                    }
                    sort_row(columns, cargo, &mut scratch);
                }
            },
        );
        (columns, cargo)
    }
}

impl Ordering {
    /// The ordering and the matrix under it, unless the graph is no mesh. `matrix` has no ghosts.
    pub(super) fn new(
        matrix: Rows<'_, f64>,
        updatable: bool,
        team: &Arc<Team>,
    ) -> Option<(Self, Csr<'static, f64>)> {
        let [original, new] = search(matrix)?;
        let mut offsets = Buffer::zeroed(matrix.count() + 1);
        for (k, &row) in original.iter().enumerate() {
            offsets[k + 1] = offsets[k] + matrix.row(row as usize).0.len();
        }
        let renumbering = Renumbering { matrix, original: &original, new: &new, offsets: &offsets };
        let (columns, values, sources);
        if updatable {
            (columns, sources) = renumbering.entries(team, |source| source);
            values = picked(matrix.values, &sources, team);
        } else {
            (columns, values) = renumbering.entries(team, |source| matrix.values[source]);
            sources = Buffer::default();
        }
        Some((Self { original, sources }, Csr::owned(offsets, columns, values, matrix.count())))
    }

    /// Matrix values in the new order.
    pub(super) fn values(&self, old: &[f64], team: &Arc<Team>) -> Buffer<f64> {
        picked(old, &self.sources, team)
    }

    /// Whether [`values`](Self::values) would give these `ours`.
    pub(super) fn gives(&self, old: &[f64], ours: &[f64]) -> bool {
        self.sources.iter().zip(ours).all(|(&source, &value)| old[source] == value)
    }

    /// One of the caller's vectors in our order. For b, use [`import_rhs`](super::Intake::import_rhs).
    pub fn import(&self, vector: &[f64]) -> Buffer<f64> {
        self.original.iter().map(|&row| vector[row as usize]).collect()
    }

    pub fn export(&self, ours: &[f64], theirs: &mut [f64]) {
        self.original.iter().zip(ours).for_each(|(&row, &entry)| theirs[row as usize] = entry);
    }
}
