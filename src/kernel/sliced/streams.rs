//! Where the slots of the gathers stand.
//!
//! They stand in the order of the gathers, unless the processor [wants streams](Isa::wants_streams).
//! Then the gathers of a few blocks at a time are *dealt* in turn to [`STREAMS`] stretches of each array. The
//! product keeps its order, and so reads all of those at once. A slice of nodes is too long for that, so
//! each row of its nodes goes to another stream.

use std::array::from_fn;

use bytemuck::{Pod, Zeroable};

use super::nodes::MOST_ROWS;
use super::{Gather, HEIGHT, Part};
use crate::host::Buffer;
use crate::kernel::{Isa, Real};

pub(super) const STREAMS: usize = 4;
/// The bytes of values that are dealt together. Streams must be long, but their slots should not leave the
/// second-level cache before they have been moved.
const DEALT_TOGETHER: usize = 400_000;
/// A part with fewer entries is read from that cache anyway.
const LEAST_DEALT_ENTRIES: usize = 200_000;
/// Shorter rows, as a prolongator has, keep the core busier than the memory.
const LEAST_MEAN_LENGTH: usize = 6;

/// A place in each array of slots.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Places {
    pub near: usize,
    pub far: usize,
    pub values: usize,
}

/// Where the slots of one gather stand.
#[derive(Clone, Copy)]
pub(super) struct Slots {
    pub near: usize,
    pub far: usize,
    /// The first values for each row of the nodes.
    pub rows: [usize; MOST_ROWS],
    /// From the values of one slot to those of the next.
    pub step: usize,
}

impl Slots {
    /// The place of a slot's values for one row of the nodes.
    #[inline(always)]
    pub fn values(&self, slot: usize, row: usize) -> usize {
        self.rows[row] + slot * self.step
    }
}

impl Places {
    /// Moves past the slots of `gather`, which has the rows of its nodes side by side in each.
    #[inline(always)]
    pub fn pass(&mut self, gather: &Gather) -> Slots {
        let (start, step) = (*self, usize::from(gather.depth));
        self.pass_indices(gather);
        self.values += gather.width as usize * step;
        Slots { near: start.near, far: start.far, rows: from_fn(|row| start.values + row), step }
    }

    #[inline(always)]
    fn pass_indices(&mut self, gather: &Gather) {
        *if gather.kind == Gather::NEAR { &mut self.near } else { &mut self.far } += gather.width as usize;
    }
}

/// Moves the `streams` of a block past the gather with this `number`.
#[inline(always)]
pub(super) fn pass(streams: &mut [Places; STREAMS], is_dealt: bool, number: usize, gather: &Gather) -> Slots {
    if !is_dealt {
        return streams[0].pass(gather);
    }
    let own = &mut streams[number % STREAMS];
    let mut slots = Slots { near: own.near, far: own.far, rows: [0; MOST_ROWS], step: 1 };
    own.pass_indices(gather);
    for row in (0..MOST_ROWS).filter(|&row| row == 0 || row < gather.depth.into()) {
        let next = &mut streams[(number + row) % STREAMS].values;
        slots.rows[row] = *next;
        *next += gather.width as usize;
    }
    slots
}

/// Deals the blocks of a part while it is being built.
pub(super) struct Dealer<T: Real> {
    /// The first block that has not been dealt.
    first: usize,
    /// The slots of the blocks that are being dealt, in the order of their gathers.
    near: Buffer<[u16; HEIGHT]>,
    far: Buffer<[u32; HEIGHT]>,
    values: Buffer<[T; HEIGHT]>,
}

impl<T: Real> Dealer<T> {
    /// For a part with so many rows and entries, if that gains from it.
    pub fn new(isa: Isa, rows: usize, entries: usize) -> Option<Self> {
        let (near, far, values) = Default::default();
        let gains = isa.wants_streams && entries >= LEAST_DEALT_ENTRIES.max(LEAST_MEAN_LENGTH * rows);
        gains.then_some(Self { first: 0, near, far, values })
    }

    /// Deals the blocks that have been added, once there are enough of them or the part is complete.
    pub fn deal_if_due(&mut self, part: &mut Part<T>, is_complete: bool) {
        let (blocks, origin) = (self.first..part.starts.len() - 1, part.starts[self.first].streams[0]);
        let is_enough = size_of_val(&part.gather_values[origin.values..]) >= DEALT_TOGETHER;
        if !(is_enough || is_complete && self.first > 0) {
            return;
        }
        move_tail(&mut part.near, origin.near, &mut self.near);
        move_tail(&mut part.far, origin.far, &mut self.far);
        move_tail(&mut part.gather_values, origin.values, &mut self.values);
        for stream in 0..STREAMS {
            let mut next = Places::zeroed();
            for block in blocks.clone() {
                (part.starts[block].streams[stream], part.starts[block].is_dealt) = (part.ends(), 1);
                let gathers = &part.gathers[part.starts[block].gathers..part.starts[block + 1].gathers];
                for (number, gather) in gathers.iter().enumerate() {
                    let (from, row) = (next.pass(gather), (stream + STREAMS - number % STREAMS) % STREAMS);
                    if row >= from.step {
                        continue;
                    }
                    if row == 0 && gather.kind == Gather::NEAR {
                        part.near.extend_from_slice(&self.near[from.near..next.near]);
                    } else if row == 0 {
                        part.far.extend_from_slice(&self.far[from.far..next.far]);
                    }
                    let values = &self.values[from.rows[0]..next.values];
                    match from.step {
                        1 => part.gather_values.extend_from_slice(values),
                        2 => {
                            part.gather_values.extend(values.as_chunks::<2>().0.iter().map(|slot| slot[row]))
                        }
                        _ => {
                            part.gather_values.extend(values.as_chunks::<3>().0.iter().map(|slot| slot[row]))
                        }
                    }
                }
            }
        }
        self.first = blocks.end;
    }
}

fn move_tail<E: Pod>(from: &mut Buffer<E>, start: usize, to: &mut Buffer<E>) {
    to.clear();
    to.extend_from_slice(&from[start..]);
    from.truncate(start);
}
