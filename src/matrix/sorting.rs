//! Sorts a row by its columns.

use bytemuck::Pod;

use crate::host::Buffer;

/// Up to this length, comparing all pairs in vector registers beats a sort whose branches cannot be predicted.
const SHORT: usize = 64;
/// Columns that are compared at once.
const LANES: usize = 16;
/// A key has a column above these bits, and a place in the row below.
const PLACE_BITS: u32 = 33;

/// Holds the room for sorting rows whose entries have a `C` beside their column.
pub(super) struct RowSorter<C: Pod> {
    columns: [i32; SHORT],
    cargo: [C; SHORT],
    long_keys: Buffer<u64>,
    long_cargo: Buffer<C>,
}

impl<C: Pod> RowSorter<C> {
    pub fn new() -> Self {
        Self {
            columns: [0; SHORT],
            cargo: [C::zeroed(); SHORT],
            long_keys: Buffer::default(),
            long_cargo: Buffer::default(),
        }
    }

    /// Entries in the same column keep their order. The columns are below 2³¹.
    #[inline(always)]
    pub fn sort(&mut self, columns: &mut [u32], cargo: &mut [C]) {
        let Some(fall) = columns.windows(2).position(|pair| pair[0] > pair[1]) else { return };
        let (cargo, last) = (&mut cargo[..columns.len()], columns.len() - 1);
        // Many codes have only the diagonal out of place.
        if fall == 0 && columns[1..].is_sorted() {
            let (entry, mut place) = ((columns[0], cargo[0]), 0);
            while place < last && columns[place + 1] < entry.0 {
                (columns[place], cargo[place]) = (columns[place + 1], cargo[place + 1]);
                place += 1;
            }
            (columns[place], cargo[place]) = entry;
        } else if fall + 1 == last {
            let (entry, mut place) = ((columns[last], cargo[last]), last);
            while place > 0 && columns[place - 1] > entry.0 {
                (columns[place], cargo[place]) = (columns[place - 1], cargo[place - 1]);
                place -= 1;
            }
            (columns[place], cargo[place]) = entry;
        } else if columns.len() <= SHORT {
            self.sort_by_ranks(columns, cargo);
        } else {
            self.sort_by_keys(columns, cargo);
        }
    }

    #[inline(never)]
    fn sort_by_ranks(&mut self, columns: &mut [u32], cargo: &mut [C]) {
        let len = columns.len();
        self.columns[..len].copy_from_slice(bytemuck::cast_slice(columns));
        self.cargo[..len].copy_from_slice(cargo);
        // For each rank, the repeats that have taken places after it.
        let mut repeats = [0u8; SHORT];
        for (some, carried) in self.columns.as_chunks::<LANES>().0.iter().zip(self.cargo[..len].chunks(LANES))
        {
            let mut ranks = [0i32; LANES];
            for &other in &self.columns[..len] {
                (0..LANES).for_each(|lane| ranks[lane] += i32::from(other < some[lane]));
            }
            for ((&carried, &column), rank) in carried.iter().zip(some).zip(ranks) {
                let earlier = &mut repeats[rank as usize];
                let place = rank as usize + usize::from(*earlier);
                *earlier += 1;
                (columns[place], cargo[place]) = (column as u32, carried);
            }
        }
    }

    #[inline(never)]
    fn sort_by_keys(&mut self, columns: &mut [u32], cargo: &mut [C]) {
        assert!((columns.len() as u64) < 1 << PLACE_BITS);
        self.long_keys.clear();
        self.long_keys
            .extend(columns.iter().zip(0..).map(|(&column, place)| u64::from(column) << PLACE_BITS | place));
        self.long_keys.sort_unstable();
        self.long_cargo.clear();
        self.long_cargo.extend_from_slice(cargo);
        for ((column, cargo), key) in columns.iter_mut().zip(cargo).zip(self.long_keys.iter()) {
            (*column, *cargo) =
                ((key >> PLACE_BITS) as u32, self.long_cargo[(key % (1 << PLACE_BITS)) as usize]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_gives_the_result_of_a_stable_sort() {
        let (mut random, mut sorter) = (fastrand::Rng::with_seed(4), RowSorter::new());
        for len in (0..2 * SHORT).cycle().take(8 * SHORT) {
            let spread = if random.bool() { 1 + len as u32 / 2 } else { 1 << 31 };
            let shuffled: Vec<u32> = (0..len).map(|_| random.u32(..spread)).collect();
            let sorted_from = |start: usize, end: usize| {
                let mut columns = shuffled.clone();
                columns.get_mut(start..end).unwrap_or_default().sort_unstable();
                columns
            };
            for (start, end) in [(0, 0), (0, len), (1, len), (0, len.saturating_sub(1)), (1, len / 2)] {
                let (mut columns, mut cargo) = (sorted_from(start, end), Vec::from_iter(0..len));
                let mut expected: Vec<_> = columns.iter().copied().zip(0..).collect();
                expected.sort_by_key(|&(column, _)| column);
                sorter.sort(&mut columns, &mut cargo);
                assert_eq!(columns.into_iter().zip(cargo).collect::<Vec<_>>(), expected);
            }
        }
    }
}
