//! A new numbering for a large mesh whose own has no locality: breadth first, as in Cuthill and McKee.

use super::Csr;
use crate::kernel::Rows;
use crate::parallel::{Buffer, Partition};

/// Vertices after which the search judges whether the graph is a mesh.
const TRIAL: usize = 8192;
const UNNUMBERED: u32 = u32::MAX;

pub(crate) struct Ordering {
    /// The caller's row for each of ours.
    pub(super) original: Buffer<u32>,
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

impl Ordering {
    /// The ordering and the matrix under it, unless the graph is no mesh. `matrix` has no ghosts.
    pub(super) fn new(matrix: Rows<'_, f64>, updatable: bool) -> Option<(Self, Csr<'static, f64>)> {
        let [original, new] = search(matrix)?;
        let (rows, entries) = (matrix.count(), matrix.entries());
        let (mut offsets, mut columns, mut values) =
            (Buffer::with_capacity(rows + 1), Buffer::with_capacity(entries), Buffer::with_capacity(entries));
        let mut sources = Buffer::with_capacity(if updatable { entries } else { 0 });
        // A new column in the upper half, and the entry's place within its row in the lower.
        let mut keys = Buffer::<u64>::default();
        offsets.push(0);
        for (k, &row) in original.iter().enumerate() {
            matrix.prefetch_upcoming(&original[k..]);
            let (start, (old_columns, old_values)) = (matrix.offsets[row as usize], matrix.row(row as usize));
            keys.clear();
            keys.extend(
                old_columns
                    .iter()
                    .zip(0..)
                    .map(|(&column, place)| u64::from(new[column as usize]) << 32 | place),
            );
            keys.sort_unstable();
            columns.extend(keys.iter().map(|key| (key >> 32) as u32));
            values.extend(keys.iter().map(|&key| old_values[key as u32 as usize]));
            sources.extend(keys.iter().filter(|_| updatable).map(|&key| start + key as u32 as usize));
            offsets.push(columns.len());
        }
        Some((Self { original, sources }, Csr::owned(offsets, columns, values, rows)))
    }

    /// Matrix values in the new order.
    pub(super) fn values(&self, old: &[f64], partition: &Partition) -> Buffer<f64> {
        let mut values = Buffer::zeroed(self.sources.len());
        Partition::even(partition.team(), values.len()).for_each(&mut *values, |span, out| {
            out.iter_mut().zip(&self.sources[span]).for_each(|(out, &source)| *out = old[source]);
        });
        values
    }

    /// One of the caller's vectors in our order.
    pub fn import(&self, vector: &[f64]) -> Buffer<f64> {
        self.original.iter().map(|&row| vector[row as usize]).collect()
    }

    pub fn export(&self, ours: &[f64], theirs: &mut [f64]) {
        self.original.iter().zip(ours).for_each(|(&row, &entry)| theirs[row as usize] = entry);
    }
}
