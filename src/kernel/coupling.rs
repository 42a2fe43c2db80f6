//! The entries in ghost columns. They are a matrix of their own, which is applied once the ghosts have arrived.

use std::sync::{Arc, Mutex};

use super::layout::Layout;
use super::{Isa, Real, Rows, Scaled, Source};
use crate::host::Buffer;
use crate::parallel::{Halo, Partition, Pieces, Ranks, lock};

pub(super) struct Coupling<T: Real> {
    halo: Arc<Halo>,
    /// `None` on a rank that only sends.
    border: Option<Border<T>>,
    scratch: Mutex<Scratch<T>>,
}

/// A row for each row of the matrix that has ghosts, and a column for each ghost.
struct Border<T: Real> {
    /// The rows of the matrix, ascending.
    rows: Buffer<u32>,
    layout: Layout<T>,
    partition: Arc<Partition>,
}

struct Scratch<T: Real> {
    ghosts: Buffer<T>,
    /// One for each row of the border.
    sums: Buffer<T>,
}

/// The offsets, the ghosts and the values of these rows' entries in ghost columns.
fn ghost_entries<V: Real>(matrix: Rows<'_, V>, rows: &[u32]) -> (Buffer<usize>, Buffer<u32>, Buffer<V>) {
    let most = rows.iter().map(|&row| matrix.row(row as usize).0.len()).sum();
    let (mut offsets, mut end) = (Buffer::zeroed(rows.len() + 1), 0);
    let (mut ghosts, mut values) = (Buffer::zeroed(most), Buffer::zeroed(most));
    for (&row, offset) in rows.iter().zip(&mut offsets[1..]) {
        let (columns, given) = matrix.row(row as usize);
        // An own entry is written too and then overwritten, which spares a branch that no processor foresees.
        for (&column, &value) in columns.iter().zip(given) {
            (ghosts[end], values[end]) = (column.wrapping_sub(matrix.width as u32), value);
            end += usize::from(column as usize >= matrix.width);
        }
        *offset = end;
    }
    ghosts.truncate(end);
    values.truncate(end);
    (offsets, ghosts, values)
}

impl<T: Real> Border<T> {
    fn new<V: Real>(source: &Source<'_, V>, ghost_count: usize) -> Option<Self> {
        let whole = source.matrix;
        let parts = source.partition.map_parts((), |_, rows, ()| {
            rows.filter(|&row| whole.rows.has_ghosts(row)).map(|row| row as u32).collect::<Buffer<u32>>()
        });
        let rows: Buffer<u32> = parts.iter().flat_map(|part| part.iter().copied()).collect();
        if rows.is_empty() {
            return None;
        }
        let (offsets, columns, values) = ghost_entries(whole.rows, &rows);
        let row_scale: Buffer<f64> = rows.iter().map(|&row| whole.row_factor(row as usize)).collect();
        let matrix = Scaled {
            rows: Rows { offsets: &offsets, columns: &columns, values: &values, width: ghost_count },
            row_scale: &row_scale,
            column_scale: whole.column_scale.get(whole.rows.width..).unwrap_or_default(),
            factor: 1.0,
            unit_diagonal: false,
        };
        let partition = Partition::new(source.partition.team(), &offsets);
        let layout = Layout::new(&Source {
            matrix,
            symmetric: false,
            updatable: false,
            partition: &partition,
            halo: None,
            ..*source
        });
        Some(Self { rows, layout, partition })
    }
}

impl<T: Real> Coupling<T> {
    pub fn new<V: Real>(source: &Source<'_, V>, halo: &Arc<Halo>) -> Self {
        let border = Border::new(source, halo.ghost_count());
        let sums = Buffer::zeroed(border.as_ref().map_or(0, |border| border.rows.len()));
        let scratch = Mutex::new(Scratch { ghosts: Buffer::zeroed(halo.ghost_count()), sums });
        Self { halo: Arc::clone(halo), border, scratch }
    }

    /// Lets `own_part` set `y` while the ghosts of `x` travel, and then adds `weight` times their share of the
    /// product. Returns the result of `own_part`, plus the dot product of what was added with `partner`.
    pub fn add_to(
        &self,
        (isa, ranks): (Isa, &Ranks),
        (x, y): (&[T], &mut [T]),
        (weight, partner): (T, Option<&[T]>),
        own_part: &dyn Fn(&mut [T]) -> f64,
    ) -> f64 {
        let Scratch { ghosts, sums } = &mut *lock(&self.scratch);
        let mut own = 0.0;
        self.halo.fetch_unchecked(ranks, x, ghosts, &mut || own = own_part(y));
        let Some(Border { rows, layout, partition }) = &self.border else { return own };
        let y = Pieces::new(y);
        own + layout.multiply((isa, partition), ghosts, sums, &|block, sums| {
            let rows = &rows[block];
            let span = rows[0] as usize..rows[rows.len() - 1] as usize + 1;
            // SAFETY: the rows ascend, so the spans of two blocks do not overlap.
            let (y, mut dot) = (unsafe { y.take(span.clone()) }, 0.0);
            for (row, &sum) in rows.iter().map(|&row| row as usize).zip(&*sums) {
                y[row - span.start] += weight * sum;
                dot += partner.map_or(0.0, |partner| (weight * sum * partner[row]).wide());
            }
            dot
        })
    }
}
