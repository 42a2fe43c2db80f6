//! Some of the global indices, in order, with a fast way from an index to its place.
//!
//! The memory grows with the number of indices that were given, and not with the size of the system.

use std::ops::Deref;

use bytemuck::{Pod, Zeroable};

use crate::host::Buffer;

#[derive(Default)]
pub(super) struct IndexSet {
    members: Buffer<u64>,
    finder: Finder,
}

enum Finder {
    /// A bit for every index, if the members are not too rare for that.
    Bits(Buffer<Word>),
    /// The members with `index >> shift` equal to `k` start at `starts[k]`.
    Directory { starts: Buffer<u32>, shift: u32 },
}

impl Default for Finder {
    fn default() -> Self {
        Self::Bits(Buffer::default())
    }
}

/// 64 consecutive indices.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Word {
    bits: u64,
    members_before: u64,
}

impl IndexSet {
    /// `indices` are below `total`, in any order and with repeats.
    pub fn new(indices: Buffer<u64>, total: usize) -> Self {
        if total.div_ceil(64) <= indices.len() {
            Self::by_marking(&indices, total)
        } else {
            Self::by_sorting(indices, total)
        }
    }

    fn by_marking(indices: &[u64], total: usize) -> Self {
        let (mut words, mut members) = (Buffer::<Word>::zeroed(total.div_ceil(64)), Buffer::default());
        indices.iter().for_each(|&index| words[(index / 64) as usize].bits |= 1 << (index % 64));
        for (word, first) in words.iter_mut().zip((0..).step_by(64)) {
            word.members_before = members.len() as u64;
            let mut bits = word.bits;
            while bits != 0 {
                members.push(first + u64::from(bits.trailing_zeros()));
                bits &= bits - 1;
            }
        }
        Self { members, finder: Finder::Bits(words) }
    }

    fn by_sorting(mut indices: Buffer<u64>, total: usize) -> Self {
        indices.sort_unstable();
        let members: Buffer<u64> = indices.chunk_by(u64::eq).map(|repeats| repeats[0]).collect();
        let shift = (total / members.len().max(1)).max(1).ilog2() + 1;
        let mut starts = Buffer::<u32>::zeroed((total >> shift) + 2);
        members.iter().for_each(|member| starts[(member >> shift) as usize + 1] += 1);
        (1..starts.len()).for_each(|k| starts[k] += starts[k - 1]);
        Self { members, finder: Finder::Directory { starts, shift } }
    }

    /// Where `index` stands among the members, if it is one.
    #[inline]
    pub fn position(&self, index: u64) -> Option<usize> {
        match &self.finder {
            Finder::Bits(words) => {
                let (word, bit) = (words.get((index / 64) as usize)?, 1 << (index % 64));
                let within = (word.bits & (bit - 1)).count_ones();
                (word.bits & bit != 0).then_some(word.members_before as usize + within as usize)
            }
            Finder::Directory { starts, shift } => {
                let [start, end] = [0, 1].map(|next| starts[(index >> shift) as usize + next] as usize);
                self.members[start..end].binary_search(&index).ok().map(|place| start + place)
            }
        }
    }
}

impl Deref for IndexSet {
    type Target = [u64];

    #[inline]
    fn deref(&self) -> &[u64] {
        &self.members
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn both_finders_agree_with_a_search() {
        let mut random = fastrand::Rng::with_seed(1);
        for (total, count) in [(0, 0), (1, 3), (64, 500), (65, 40), (1000, 0), (5000, 30), (5000, 9000)] {
            let indices: Buffer<u64> = (0..count).map(|_| random.u64(..total as u64)).collect();
            let expected = Vec::from_iter(BTreeSet::from_iter(indices.iter().copied()));
            for set in [IndexSet::by_marking(&indices, total), IndexSet::by_sorting(indices, total)] {
                assert_eq!(*set, expected);
                for index in 0..total as u64 {
                    assert_eq!(set.position(index), expected.binary_search(&index).ok());
                }
            }
        }
    }

    #[test]
    fn a_few_indices_of_a_huge_system_take_little_memory() {
        let last = (1 << 50) - 1;
        let set = IndexSet::new(Buffer::copy_of(&[last, 7, last]), 1 << 50);
        assert_eq!([7, 8, last].map(|index| set.position(index)), [Some(0), None, Some(1)]);
    }
}
