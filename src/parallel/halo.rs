//! Which rank owns which unknown, and the exchange of the ghosts: those that a rank reads but does not own.

use std::ops::Range;
use std::sync::Mutex;

use bytemuck::Pod;

use super::index_set::IndexSet;
use super::ranks::Collective;
use super::team::lock;
use super::{Incoming, Outgoing, Ranks};
use crate::host::Buffer;

/// Consecutive global indices in rank order.
#[derive(Clone, Debug, Default)]
pub(crate) struct Ownership {
    starts: Vec<u64>,
    rank: usize,
}

impl Ownership {
    pub fn new(counts: &[usize], rank: usize) -> Self {
        let mut starts = Vec::with_capacity(counts.len() + 1);
        starts.push(0);
        counts.iter().for_each(|&count| starts.push(starts[starts.len() - 1] + count as u64));
        Self { starts, rank }
    }

    pub fn own(&self) -> Range<u64> {
        self.starts[self.rank]..self.starts[self.rank + 1]
    }

    pub fn own_count(&self) -> usize {
        (self.own().end - self.own().start) as usize
    }

    pub fn total(&self) -> usize {
        self.starts[self.starts.len() - 1] as usize
    }

    pub fn owner(&self, index: u64) -> usize {
        self.starts.partition_point(|&start| start <= index) - 1
    }
}

/// A rank's numbering of a distributed vector: its own entries, then the ghosts in global order.
#[derive(Default)]
pub(crate) struct Halo {
    ownership: Ownership,
    ghosts: IndexSet,
    /// The owners of the ghosts, each with its range among them.
    sources: Vec<(usize, Range<usize>)>,
    /// Own entries that are ghosts elsewhere.
    exported: Buffer<u32>,
    /// Their readers, each with its range in `exported`.
    readers: Vec<(usize, Range<usize>)>,
    scratch: Mutex<Scratch>,
}

#[derive(Default)]
struct Scratch {
    packed: Buffer<u64>,
    outgoing: Vec<Outgoing>,
    incoming: Vec<Incoming>,
}

fn ranges(counts: impl Iterator<Item = usize>) -> Vec<(usize, Range<usize>)> {
    let mut end = 0;
    let all = counts.enumerate().map(|(rank, count)| {
        end += count;
        (rank, end - count..end)
    });
    all.filter(|(_, range)| !range.is_empty()).collect()
}

fn spans<T>(peers: &[(usize, Range<usize>)]) -> impl Iterator<Item = (usize, usize, usize)> {
    peers.iter().map(|(rank, range)| (*rank, range.start * size_of::<T>(), range.len() * size_of::<T>()))
}

impl Halo {
    /// Collective. `wanted` are global indices in any order; repeats and own ones are ignored.
    pub fn new(ranks: &Ranks, ownership: Ownership, wanted: impl IntoIterator<Item = u64>) -> Self {
        if ranks.is_serial() {
            return Self { ownership, ..Self::default() };
        }
        let own = ownership.own();
        let wanted = wanted.into_iter().filter(|index| !own.contains(index)).collect();
        let ghosts = IndexSet::new(wanted, ownership.total());
        let mut requests = ranks.outboxes();
        ghosts.iter().for_each(|&ghost| requests[ownership.owner(ghost)].push(ghost));
        let sources = ranges(requests.iter().map(|request| request.len()));
        let (requested, counts) = ranks.deliver(requests);
        let exported: Buffer<u32> = requested.iter().map(|index| (index - own.start) as u32).collect();
        let readers = ranges(counts.into_iter());
        let peers = sources.len().max(readers.len());
        let scratch = Mutex::new(Scratch {
            packed: Buffer::zeroed(exported.len()),
            outgoing: Vec::with_capacity(peers),
            incoming: Vec::with_capacity(peers),
        });
        Self { ownership, ghosts, sources, exported, readers, scratch }
    }

    pub fn ownership(&self) -> &Ownership {
        &self.ownership
    }

    pub fn own_count(&self) -> usize {
        self.ownership.own_count()
    }

    pub fn ghost_count(&self) -> usize {
        self.ghosts.len()
    }

    /// Own entries and ghosts together.
    pub fn len(&self) -> usize {
        self.own_count() + self.ghosts.len()
    }

    /// Whether this rank sends or receives anything.
    pub fn has_neighbours(&self) -> bool {
        !(self.sources.is_empty() && self.readers.is_empty())
    }

    #[inline]
    pub fn global(&self, local: usize) -> u64 {
        match local.checked_sub(self.own_count()) {
            None => self.ownership.own().start + local as u64,
            Some(ghost) => self.ghosts[ghost],
        }
    }

    /// The local number of `global`, if it is this rank's or one of its ghosts.
    #[inline(always)]
    pub fn find(&self, global: u64) -> Option<u32> {
        let own = self.ownership.own();
        if own.contains(&global) {
            return Some((global - own.start) as u32);
        }
        self.ghosts.position(global).map(|ghost| (self.own_count() + ghost) as u32)
    }

    #[inline]
    pub fn local(&self, global: u64) -> u32 {
        self.find(global).expect("the halo was built from these indices")
    }

    /// Each own entry that another rank reads, with that rank.
    pub fn exports(&self) -> impl Iterator<Item = (usize, usize)> {
        let rows = |range: &Range<usize>| self.exported[range.clone()].iter();
        self.readers.iter().flat_map(move |(rank, range)| rows(range).map(move |&row| (*rank, row as usize)))
    }

    /// Fetches the ghosts from their owners, and runs `meanwhile` while they travel.
    pub fn fetch_unchecked<T: Pod>(
        &self,
        ranks: &Ranks,
        own: &[T],
        ghosts: &mut [T],
        meanwhile: &mut dyn FnMut(),
    ) {
        if !self.has_neighbours() {
            return meanwhile();
        }
        let Scratch { packed, outgoing, incoming } = &mut *lock(&self.scratch);
        let packed: &mut [T] = bytemuck::cast_slice_mut(packed);
        packed.iter_mut().zip(self.exported.iter()).for_each(|(slot, &row)| *slot = own[row as usize]);
        outgoing.clear();
        outgoing.extend(spans::<T>(&self.readers).map(Outgoing::at));
        incoming.clear();
        incoming.extend(spans::<T>(&self.sources).map(Incoming::at));
        ranks.exchange_unchecked((packed, outgoing), (ghosts, incoming), meanwhile);
    }

    /// Fills the ghost part of a vector of [`len`](Self::len) entries.
    pub fn complete_unchecked<T: Pod>(&self, ranks: &Ranks, vector: &mut [T]) {
        let (own, ghosts) = vector.split_at_mut(self.own_count());
        self.fetch_unchecked(ranks, own, ghosts, &mut || {});
    }

    pub fn complete<T: Pod>(&self, ranks: &Ranks, vector: &mut [T]) {
        ranks.checkpoint_before(Collective::Ghosts, size_of::<T>());
        self.complete_unchecked(ranks, vector);
    }

    /// The transpose of fetching: adds the ghost part of `vector` to the owners' entries.
    pub fn add_to_owners_unchecked<T: Pod + std::ops::AddAssign>(&self, ranks: &Ranks, vector: &mut [T]) {
        if !self.has_neighbours() {
            return;
        }
        let (own, ghosts) = vector.split_at_mut(self.own_count());
        let Scratch { packed, outgoing, incoming } = &mut *lock(&self.scratch);
        let packed: &mut [T] = bytemuck::cast_slice_mut(packed);
        outgoing.clear();
        outgoing.extend(spans::<T>(&self.sources).map(Outgoing::at));
        incoming.clear();
        incoming.extend(spans::<T>(&self.readers).map(Incoming::at));
        ranks.exchange_unchecked((ghosts, outgoing), (packed, incoming), &mut || {});
        self.exported.iter().zip(packed.iter()).for_each(|(&row, &part)| own[row as usize] += part);
    }
}
