//! The pieces of sparse matrix products.

use crate::host::Buffer;
use crate::kernel::Real;
use crate::matrix::Csr;
use crate::parallel::Partition;

/// One sparse row being summed, spread over a dense array.
pub(super) struct Accumulator {
    /// Zero between rows.
    sums: Buffer<f64>,
    /// The first `count` are the columns met. One whose sum passed through zero is there twice.
    touched: Buffer<u32>,
    count: usize,
}

impl Accumulator {
    pub fn new(width: usize) -> Self {
        Self { sums: Buffer::zeroed(width), touched: Buffer::zeroed(1024), count: 0 }
    }

    /// Adds `factor` times a sparse row. The loop has no branch, since a new column cannot be predicted.
    #[inline(always)]
    pub fn add_row<V: Real>(&mut self, factor: f64, (columns, values): (&[u32], &[V])) {
        if self.count + columns.len() > self.touched.len() {
            self.touched.append_zeros(self.touched.len() + columns.len());
        }
        let (sums, touched, mut count) = (&mut *self.sums, &mut *self.touched, self.count);
        for (&column, value) in columns.iter().zip(values) {
            let sum = &mut sums[column as usize];
            touched[count] = column;
            count += usize::from(sum.to_bits() == 0);
            *sum += factor * value.wide();
        }
        self.count = count;
    }

    #[inline(always)]
    pub fn add(&mut self, column: u32, value: f64) {
        self.add_row(1.0, (&[column], &[value]));
    }

    /// Sorts the row if it has ghosts, which puts them last.
    #[inline(always)]
    pub fn put_ghosts_last(&mut self, width: usize) {
        let touched = &mut self.touched[..self.count];
        if self.sums.len() > width && touched.iter().any(|&column| column as usize >= width) {
            touched.sort_unstable();
        }
    }

    /// Hands over the nonzeros and clears the row.
    #[inline(always)]
    pub fn drain(&mut self, mut take: impl FnMut(u32, f64)) {
        for &column in &self.touched[..std::mem::take(&mut self.count)] {
            let sum = std::mem::take(&mut self.sums[column as usize]);
            if sum != 0.0 {
                take(column, sum);
            }
        }
    }
}

/// The entries of consecutive rows.
pub(super) struct Filling<V: Real> {
    columns: Buffer<u32>,
    values: Buffer<V>,
}

impl<V: Real> Filling<V> {
    #[inline(always)]
    pub fn push(&mut self, column: u32, value: f64) {
        self.columns.push(column);
        self.values.push(V::of(value));
    }
}

/// Builds a matrix row by row on all threads, each with its own `scratch`. `room` is a generous
/// guess of the number of entries.
pub(super) fn build_rows<V: Real, S>(
    partition: &Partition,
    (width, room): (usize, usize),
    scratch: impl Fn() -> S + Sync,
    fill: impl Fn(usize, &mut S, &mut Filling<V>) + Sync,
) -> Csr<'static, V> {
    let mut offsets = Buffer::zeroed(partition.rows() + 1);
    let parts = partition.map_parts(&mut offsets[1..], |part, rows, ends| {
        // The first part takes the others in afterwards.
        let room = if part == 0 { room } else { room / partition.parts() };
        let (mut filling, mut scratch) = (
            Filling { columns: Buffer::with_capacity(room), values: Buffer::with_capacity(room) },
            scratch(),
        );
        for (row, end) in rows.clone().zip(ends) {
            fill(row, &mut scratch, &mut filling);
            *end = filling.columns.len();
        }
        (rows, filling)
    });
    let mut parts = parts.into_iter();
    let (_, mut whole) = parts.next().expect("a partition has at least one part");
    for (rows, part) in parts {
        offsets[rows.start + 1..=rows.end].iter_mut().for_each(|end| *end += whole.columns.len());
        let entries = Partition::even(partition.team(), part.columns.len());
        entries.append(&part.columns, &mut whole.columns);
        entries.append(&part.values, &mut whole.values);
    }
    Csr::owned(offsets, whole.columns, whole.values, width)
}
