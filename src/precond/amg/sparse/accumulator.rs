//! One sparse row being summed: of numbers, or of small dense blocks.

use crate::host::Buffer;
use crate::kernel::Real;

/// A row of blocks that each have `size` numbers.
pub(in crate::precond::amg) struct BlockAccumulator {
    size: usize,
    /// For each key, 1 more than its place among `keys`, or 0.
    slots: Buffer<u32>,
    keys: Buffer<u32>,
    sums: Buffer<f64>,
}

impl BlockAccumulator {
    pub fn new(keys: usize, size: usize) -> Self {
        Self { size, slots: Buffer::zeroed(keys), keys: Buffer::default(), sums: Buffer::default() }
    }

    /// The block with this key, which starts as zeros.
    #[inline(always)]
    pub fn block(&mut self, key: u32) -> &mut [f64] {
        let slot = &mut self.slots[key as usize];
        if *slot == 0 {
            self.keys.push(key);
            self.sums.append_zeros(self.size);
            *slot = self.keys.len() as u32;
        }
        &mut self.sums[(*slot as usize - 1) * self.size..][..self.size]
    }

    /// Makes [`blocks`](Self::blocks) sorted if any key is from `own` up, which puts the ghosts last.
    pub fn put_ghosts_last(&mut self, own: usize) {
        if self.slots.len() > own && self.keys.iter().any(|&key| key as usize >= own) {
            self.keys.sort_unstable();
        }
    }

    #[inline(always)]
    pub fn blocks(&self) -> impl Iterator<Item = (u32, &[f64])> + Clone {
        let start = |key: u32| (self.slots[key as usize] as usize - 1) * self.size;
        self.keys.iter().map(move |&key| (key, &self.sums[start(key)..][..self.size]))
    }

    pub fn clear(&mut self) {
        self.keys.iter().for_each(|&key| self.slots[key as usize] = 0);
        self.keys.clear();
        self.sums.clear();
    }
}

/// A row of numbers, spread over a dense array.
pub(in crate::precond::amg) struct Accumulator {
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

    /// For up to `most` additions.
    #[inline(always)]
    pub fn adder(&mut self, most: usize) -> Adder<'_> {
        if self.count + most > self.touched.len() {
            self.touched.append_zeros(self.touched.len() + most);
        }
        Adder { sums: &mut self.sums, touched: &mut self.touched, count: self.count, home: &mut self.count }
    }

    /// No more entries than this would be drained.
    pub fn most_entries(&self) -> usize {
        self.count
    }

    /// Adds `factor` times a sparse row.
    #[inline(always)]
    pub fn add_row<V: Real>(&mut self, factor: f64, (columns, values): (&[u32], &[V])) {
        let mut adder = self.adder(columns.len());
        columns.iter().zip(values).for_each(|(&column, value)| adder.add(column, factor * value.wide()));
    }

    #[inline(always)]
    pub fn add(&mut self, column: u32, value: f64) {
        self.adder(1).add(column, value);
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
        let sums = &mut *self.sums;
        for &column in &self.touched[..std::mem::take(&mut self.count)] {
            let sum = std::mem::take(&mut sums[column as usize]);
            if sum != 0.0 {
                take(column, sum);
            }
        }
    }
}

/// Adds to an [`Accumulator`] that has room. It has no branch, since a new column cannot be predicted.
pub(in crate::precond::amg) struct Adder<'a> {
    sums: &'a mut [f64],
    touched: &'a mut [u32],
    /// A copy that can stay in a register.
    count: usize,
    home: &'a mut usize,
}

impl Adder<'_> {
    #[inline(always)]
    pub fn add(&mut self, column: u32, value: f64) {
        let sum = &mut self.sums[column as usize];
        self.touched[self.count] = column;
        self.count += usize::from(sum.to_bits() == 0);
        *sum += value;
    }
}

impl Drop for Adder<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        *self.home = self.count;
    }
}
