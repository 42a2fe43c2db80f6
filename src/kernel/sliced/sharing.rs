//! Stores the values of identical runs once.

use super::{HEIGHT, Run};
use crate::host::Buffer;
use crate::kernel::Real;
use crate::parallel::BLOCK;

/// Places in the table of runs seen before.
const REMEMBERED_RUNS: usize = 8192;

pub(super) struct Sharing {
    /// For each hash of a run's values, where the last such values start.
    seen: Buffer<u32>,
    runs: usize,
    shared_runs: usize,
}

impl Sharing {
    /// For a part with this many entries.
    pub fn new(entries: usize) -> Self {
        // Sharing gains nothing while all the values fit the cache.
        let seen = Buffer::zeroed(if entries > 100_000 { REMEMBERED_RUNS } else { 0 });
        Self { seen, runs: 0, shared_runs: 0 }
    }

    /// Whether a fair part of the runs so far had been seen before.
    fn pays(&self) -> bool {
        self.shared_runs > self.runs / 8
    }

    /// Puts the identical runs of a block side by side, so that they are multiplied together. Sets
    /// `group_sizes` at the first of each group.
    pub fn group(&self, runs: &mut [Run], mut group_sizes: &mut [u8]) {
        if self.pays() {
            runs.sort_by_key(|run| run.values);
        }
        for alike in runs.chunk_by(|run, next| (run.offsets, run.values) == (next.offsets, next.values)) {
            const { assert!(BLOCK / HEIGHT <= u8::MAX as usize) };
            group_sizes[0] = alike.len() as u8;
            group_sizes = &mut group_sizes[alike.len()..];
        }
    }

    /// Drops the `values` from `start` on if an earlier run has the same, and says where they are.
    pub fn settle<T: Real>(&mut self, values: &mut Buffer<[T; HEIGHT]>, start: usize) -> u32 {
        let hopeless = self.runs > 4096 && !self.pays();
        self.runs += 1;
        if self.seen.is_empty() || hopeless {
            return start as u32;
        }
        let (earlier, new) = values.split_at(start);
        let words: &[u64] = bytemuck::cast_slice(new);
        let mix = |hash: u64, word: u64| hash.rotate_left(7).wrapping_add(word);
        let chains = words
            .as_chunks::<4>()
            .0
            .iter()
            .fold([0; 4], |chains, words| std::array::from_fn(|chain| mix(chains[chain], words[chain])));
        let hash = chains.into_iter().fold(0, mix);
        let slot =
            &mut self.seen[(hash.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40) as usize % REMEMBERED_RUNS];
        let candidate = earlier.get(*slot as usize..*slot as usize + new.len());
        if candidate.is_some_and(|candidate| bytemuck::cast_slice::<_, u64>(candidate) == words) {
            values.truncate(start);
            self.shared_runs += 1;
        } else {
            *slot = start as u32;
        }
        *slot
    }
}
