//! Evens out the threads' times. Counting entries is only a guess at the work, and cores differ in speed.
//!
//! No result depends on which thread takes a block.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

/// A thread with fewer blocks left is done before a helper could fetch their data.
const WORTH_HELPING: usize = 3;
/// The nanoseconds of work by which the threads' paces are judged.
const TRIAL: u64 = 1_000_000;
/// A bound moves by at most this share of a stretch, so that one interruption of a thread does little harm.
const LARGEST_MOVE: f64 = 1.0 / 16.0;

#[derive(Default)]
#[repr(align(128))]
struct Seat {
    /// The blocks that no thread has begun, [`packed`].
    left: AtomicU64,
    /// Nanoseconds since the bounds last moved.
    busy: AtomicU64,
}

fn packed(blocks: Range<usize>) -> u64 {
    (blocks.end as u64) << 32 | blocks.start as u64
}

fn unpacked(word: u64) -> Range<usize> {
    word as u32 as usize..(word >> 32) as usize
}

impl Seat {
    /// Replaces the blocks that are left by `rest` of them, unless that declines. Returns what they were.
    fn leave(&self, rest: impl Fn(Range<usize>) -> Option<Range<usize>>) -> Option<Range<usize>> {
        self.left.fetch_update(Relaxed, Relaxed, |word| rest(unpacked(word)).map(packed)).ok().map(unpacked)
    }
}

/// Each thread's stretch of the blocks.
#[derive(Default)]
pub(super) struct Balance {
    /// Thread `k` has the blocks `bounds[k]..bounds[k + 1]`, which are at least one.
    bounds: Vec<usize>,
    seats: Vec<Seat>,
}

impl Balance {
    pub fn new(bounds: Vec<usize>) -> Self {
        assert!(bounds.last().is_some_and(|&end| u32::try_from(end).is_ok()));
        Self { seats: bounds[1..].iter().map(|_| Seat::default()).collect(), bounds }
    }

    pub fn stretch(&self, thread: usize) -> Range<usize> {
        self.bounds[thread]..self.bounds[thread + 1]
    }

    /// Starts a loop whose threads go through their [`claims`](Self::claims).
    pub fn open(&mut self) {
        for thread in 0..self.seats.len() {
            *self.seats[thread].left.get_mut() = packed(self.stretch(thread));
        }
    }

    /// The blocks of a thread's stretch in turn, and then the later half of what a neighbour has left. Every
    /// block goes to just one thread.
    pub fn claims(&self, thread: usize) -> impl Iterator<Item = usize> {
        let (own, middle) = (&self.seats[thread], |left: &Range<usize>| left.end - left.len() / 2);
        let take_over = move |other: usize| {
            let rest = |left: Range<usize>| (left.len() >= WORTH_HELPING).then(|| left.start..middle(&left));
            let left = self.seats.get(other)?.leave(rest)?;
            own.left.store(packed(middle(&left) + 1..left.end), Relaxed);
            Some(middle(&left))
        };
        std::iter::from_fn(move || {
            let next = own.leave(|left| (!left.is_empty()).then(|| left.start + 1..left.end));
            next.map(|left| left.start)
                .or_else(|| take_over(thread + 1))
                .or_else(|| take_over(thread.wrapping_sub(1)))
        })
    }

    /// Runs a thread's work on its whole stretch, and notes the time for [`follow_paces`](Self::follow_paces).
    pub fn timed(&self, thread: usize, work: impl FnOnce()) {
        let start = Instant::now();
        work();
        self.seats[thread].busy.fetch_add(start.elapsed().as_nanos() as u64, Relaxed);
    }

    /// Moves each bound half way to where the threads before it would have had their share of the time.
    pub fn follow_paces(&mut self) {
        let busy = |thread: usize| self.seats[thread].busy.load(Relaxed);
        let (threads, total) = (self.seats.len(), (0..self.seats.len()).map(busy).sum::<u64>());
        if total < TRIAL * threads as u64 {
            return;
        }
        let (share, mut excess) = (total as f64 / threads as f64, 0.0);
        for next in 1..threads {
            excess += busy(next - 1) as f64 - share;
            let giver = if excess > 0.0 { next - 1 } else { next };
            let blocks = self.stretch(giver).len() as f64;
            let most = (LARGEST_MOVE * blocks).ceil().min(blocks - 1.0);
            let moved = (0.5 * excess / share * blocks).round().clamp(-most, most);
            self.bounds[next] = self.bounds[next].wrapping_add_signed(-moved as isize);
        }
        self.seats.iter_mut().for_each(|seat| *seat.busy.get_mut() = 0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_that_is_done_takes_its_neighbours_later_blocks() {
        let mut balance = Balance::new(vec![0, 9, 11, 17]);
        balance.open();
        assert_eq!(balance.claims(0).next(), Some(0));
        assert_eq!(Vec::from_iter(balance.claims(1)), [9, 10, 14, 15, 16, 13, 5, 6, 7, 8, 3, 4]);
        assert_eq!([0, 2].map(|thread| Vec::from_iter(balance.claims(thread))), [[1, 2], [11, 12]]);
    }

    #[test]
    fn threads_at_once_take_each_block_once() {
        let mut balance = Balance::new(vec![0, 1, 40_000, 40_005, 90_000]);
        for _ in 0..20 {
            balance.open();
            let mut taken = std::thread::scope(|scope| {
                let balance = &balance;
                let threads = [0, 1, 2, 3].map(|k| scope.spawn(move || Vec::from_iter(balance.claims(k))));
                threads.map(|thread| thread.join().unwrap()).concat()
            });
            taken.sort_unstable();
            assert!(taken.into_iter().eq(0..90_000));
        }
    }

    #[test]
    fn the_stretches_come_to_match_the_paces_and_never_empty() {
        let settled = |bounds: &[usize], paces: [u64; 3]| {
            let mut balance = Balance::new(bounds.to_vec());
            for _ in 0..100 {
                for (thread, pace) in paces.into_iter().enumerate() {
                    balance.seats[thread]
                        .busy
                        .store(TRIAL * pace * balance.stretch(thread).len() as u64, Relaxed);
                }
                balance.follow_paces();
            }
            [0, 1, 2].map(|thread| balance.stretch(thread).len())
        };
        let lengths = settled(&[0, 100, 200, 300], [1, 2, 2]);
        assert!(
            lengths.iter().zip([150, 75, 75]).all(|(length, fair)| length.abs_diff(fair) <= 2),
            "{lengths:?}"
        );
        assert_eq!(settled(&[0, 3, 6, 9], [1, 1000, 1])[1], 1);
    }
}
