//! Small tools for arrays of indices.

use crate::host::Buffer;

/// The place of each item of a permutation.
pub(super) fn inverse(order: &[u32]) -> Buffer<u32> {
    let mut places = Buffer::zeroed(order.len());
    (0..).zip(order).for_each(|(place, &item)| places[item as usize] = place);
    places
}

/// New numbers that make each subtree consecutive, for a forest whose parents come after their children.
pub(super) fn postorder(parents: &[u32]) -> Buffer<u32> {
    let count = parents.len();
    let mut sizes = Buffer::filled(count + 1, 1u32);
    (0..count).for_each(|at| sizes[count.min(parents[at] as usize)] += sizes[at]);
    // From here on, a visited vertex's size is replaced by the end of the room left for its children.
    sizes[count] = count as u32;
    let mut numbers = Buffer::zeroed(count);
    for at in (0..count).rev() {
        let parent = count.min(parents[at] as usize);
        numbers[at] = sizes[parent] - 1;
        sizes[parent] -= sizes[at];
        sizes[at] = numbers[at];
    }
    numbers
}

/// Items sorted by a small key, and otherwise in the order in which they came.
pub(super) struct Groups {
    starts: Buffer<usize>,
    pub items: Buffer<u32>,
}

impl Groups {
    /// From pairs of key and item.
    pub fn new(keys: usize, pairs: impl Iterator<Item = (u32, u32)> + Clone) -> Self {
        let mut starts = Buffer::<usize>::zeroed(keys + 2);
        pairs.clone().for_each(|(key, _)| starts[key as usize + 2] += 1);
        (2..keys + 2).for_each(|key| starts[key] += starts[key - 1]);
        let mut items = Buffer::zeroed(starts[keys + 1]);
        pairs.for_each(|(key, item)| {
            items[starts[key as usize + 1]] = item;
            starts[key as usize + 1] += 1;
        });
        Self { starts, items }
    }

    #[inline]
    pub fn of(&self, key: usize) -> &[u32] {
        &self.items[self.starts[key]..self.starts[key + 1]]
    }
}
