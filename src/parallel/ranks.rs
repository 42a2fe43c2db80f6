//! Collective operations, which cost nothing in a serial solve.
//!
//! A rank that fails must not leave the others waiting. So every collective operation outside the
//! iteration starts with a checkpoint, and a rank that fails goes straight to [`Ranks::agree`], which
//! meets the others at their next checkpoint and gives them its error. The iteration cannot fail on
//! one rank alone, and uses the `_unchecked` forms.
//!
//! Checkpoints keep the ranks in step, so all have passed equally many. Each also compares the kind and the size
//! of the operation that follows it, and so ranks that have parted ways never trade messages that do not match.

use bytemuck::Pod;

use super::{Communicator, Incoming, Outgoing, Reduction};
use crate::host::Buffer;
use crate::{Error, ErrorKind, Result};

const LONGEST_MESSAGE: usize = 512;

/// The FNV-1a hash, which is the same in every process.
fn fingerprint(text: &str) -> u32 {
    text.bytes().fold(0x811c_9dc5, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193))
}

/// What follows a checkpoint.
#[derive(Clone, Copy)]
pub(super) enum Collective {
    /// The end of a call, or a verdict that all ranks need.
    Agreement,
    Unchecked,
    Sum,
    Max,
    Counts,
    Delivery,
    Ghosts,
}

impl Collective {
    /// `size` counts the numbers of a reduction, or the bytes of each item that is sent.
    fn token(self, size: usize) -> u32 {
        (size as u32) << 8 | self as u32
    }
}

/// Meets the other ranks. They must all bring the same `token`, unless one brings a failure.
fn meet(communicator: &dyn Communicator, failure: Option<&Error>, token: u32, subject: &str) -> Result<()> {
    let (rank, size) = (communicator.rank(), communicator.size());
    // The largest claim is that of the lowest rank that failed.
    let claim = if failure.is_some() { (size - rank) as f64 } else { 0.0 };
    let topic = f64::from(fingerprint(subject));
    let mut votes = [claim, token.into(), -f64::from(token), topic, -topic];
    communicator.all_reduce(Reduction::Max, &mut votes);
    let mut error = if votes[0] > 0.0 {
        let mut text = [0.0; 1 + LONGEST_MESSAGE];
        if let Some(error) = failure.filter(|_| claim == votes[0]) {
            text[0] = error.kind().code().into();
            let message = format!("rank {rank}: {error}");
            text[1..].iter_mut().zip(message.bytes()).for_each(|(slot, byte)| *slot = byte.into());
        }
        communicator.all_reduce(Reduction::Sum, &mut text);
        let bytes: Vec<u8> = text[1..].iter().map(|&byte| byte as u8).take_while(|&byte| byte != 0).collect();
        Error::new(ErrorKind::from_code(text[0] as i32), String::from_utf8_lossy(&bytes))
    } else if votes[3] != -votes[4] {
        Error::new(ErrorKind::RanksDisagree, format!("the ranks disagree on {CALLS}"))
    } else if votes[1] != -votes[2] {
        Error::new(ErrorKind::RanksDisagree, format!("the ranks disagree on {subject}"))
    } else {
        return Ok(());
    };
    error.shared = true;
    Err(error)
}

const CALLS: &str = "what to call next; they must make the same calls in the same order";

/// Gives every rank the error of the lowest rank that has one.
pub(crate) fn agree<T>(communicator: &dyn Communicator, outcome: Result<T>) -> Result<T> {
    match &outcome {
        Err(error) if error.shared => outcome,
        _ => meet(communicator, outcome.as_ref().err(), Collective::Agreement.token(0), CALLS).and(outcome),
    }
}

/// The processes that share a system.
#[derive(Default)]
pub(crate) struct Ranks(Option<Box<dyn Communicator>>);

impl Ranks {
    pub fn new(communicator: Box<dyn Communicator>) -> Self {
        Self(Some(communicator))
    }

    #[inline]
    fn others(&self) -> Option<&dyn Communicator> {
        self.0.as_deref().filter(|communicator| communicator.size() > 1)
    }

    #[inline]
    pub fn is_serial(&self) -> bool {
        self.others().is_none()
    }

    pub fn rank(&self) -> usize {
        self.others().map_or(0, Communicator::rank)
    }

    pub fn size(&self) -> usize {
        self.others().map_or(1, Communicator::size)
    }

    /// See [`agree`]. Every call into the library ends with this.
    pub fn agree<T>(&self, outcome: Result<T>) -> Result<T> {
        match self.others() {
            Some(communicator) => agree(communicator, outcome),
            None => outcome,
        }
    }

    /// Raises the error of any rank that has failed since the last checkpoint.
    #[inline]
    pub fn checkpoint(&self) {
        self.checkpoint_before(Collective::Unchecked, 0);
    }

    #[inline]
    pub(super) fn checkpoint_before(&self, next: Collective, size: usize) {
        if let Some(communicator) = self.others() {
            meet(communicator, None, next.token(size), CALLS).unwrap_or_else(|error| error.raise());
        }
    }

    /// Fails on every rank unless `describe` gives the same text on all.
    pub fn require_same(&self, subject: &str, describe: impl FnOnce() -> String) -> Result<()> {
        let Some(communicator) = self.others() else { return Ok(()) };
        meet(communicator, None, fingerprint(&describe()), subject)
    }

    #[inline]
    fn reduce<const N: usize>(&self, reduction: Reduction, mut values: [f64; N]) -> [f64; N] {
        if let Some(communicator) = self.others() {
            communicator.all_reduce(reduction, &mut values);
        }
        values
    }

    #[inline]
    pub fn sum_unchecked<const N: usize>(&self, values: [f64; N]) -> [f64; N] {
        self.reduce(Reduction::Sum, values)
    }

    pub fn max_unchecked<const N: usize>(&self, values: [f64; N]) -> [f64; N] {
        self.reduce(Reduction::Max, values)
    }

    pub fn sum<const N: usize>(&self, values: [f64; N]) -> [f64; N] {
        self.checkpoint_before(Collective::Sum, N);
        self.sum_unchecked(values)
    }

    /// [`sum`](Self::sum) in place, for any number of values.
    pub fn sum_each(&self, values: &mut [f64]) {
        if let Some(communicator) = self.others().filter(|_| !values.is_empty()) {
            self.checkpoint_before(Collective::Sum, values.len());
            communicator.all_reduce(Reduction::Sum, values);
        }
    }

    pub fn max<const N: usize>(&self, values: [f64; N]) -> [f64; N] {
        self.checkpoint_before(Collective::Max, N);
        self.max_unchecked(values)
    }

    pub fn count<const N: usize>(&self, counts: [usize; N]) -> [usize; N] {
        if self.is_serial() {
            return counts;
        }
        self.sum(counts.map(|count| count as f64)).map(|total| total as usize)
    }

    pub fn any(&self, flag: bool) -> bool {
        self.count([flag.into()]) != [0]
    }

    /// Every rank's `count`.
    pub fn gather_counts(&self, count: usize) -> Vec<usize> {
        let Some(communicator) = self.others() else { return vec![count] };
        self.checkpoint_before(Collective::Counts, 0);
        let mut counts = vec![0; self.size()];
        communicator.all_to_all(&vec![count as u64; self.size()], &mut counts);
        counts.into_iter().map(|count| count as usize).collect()
    }

    /// An empty list for each rank, to be filled for [`deliver`](Self::deliver).
    pub fn outboxes<T: Pod>(&self) -> Vec<Buffer<T>> {
        (0..self.size()).map(|_| Buffer::default()).collect()
    }

    /// Sends each list to its rank. Returns what arrived, in rank order, and how much from each.
    pub fn deliver<T: Pod>(&self, mut outboxes: Vec<Buffer<T>>) -> (Buffer<T>, Vec<usize>) {
        let own = std::mem::take(&mut outboxes[self.rank()]);
        let own_count = own.len();
        let Some(communicator) = self.others() else { return (own, vec![own_count]) };
        let sent: Buffer<T> = outboxes.iter().flat_map(|outbox| outbox.iter().copied()).collect();
        let send_counts: Vec<u64> = outboxes.iter().map(|outbox| outbox.len() as u64).collect();
        let mut counts = vec![0; self.size()];
        self.checkpoint_before(Collective::Counts, size_of::<T>());
        communicator.all_to_all(&send_counts, &mut counts);
        counts[self.rank()] = own_count as u64;

        let messages = |counts: &[u64]| {
            let mut end = 0;
            let spans = counts.iter().enumerate().map(|(rank, &count)| {
                let bytes = count as usize * size_of::<T>();
                end += bytes;
                (rank, end - bytes, bytes)
            });
            spans.filter(|&(rank, _, bytes)| bytes > 0 && rank != self.rank()).collect::<Vec<_>>()
        };
        let outgoing: Vec<_> = messages(&send_counts).into_iter().map(Outgoing::at).collect();
        let incoming: Vec<_> = messages(&counts).into_iter().map(Incoming::at).collect();
        let counts: Vec<usize> = counts.into_iter().map(|count| count as usize).collect();
        let mut received = Buffer::zeroed(counts.iter().sum());
        received[counts[..self.rank()].iter().sum()..][..own_count].copy_from_slice(&own);
        self.checkpoint_before(Collective::Delivery, size_of::<T>());
        self.exchange_unchecked((&sent, &outgoing), (&mut received, &incoming), &mut || {});
        (received, counts)
    }

    pub(super) fn exchange_unchecked<T: Pod>(
        &self,
        send: (&[T], &[Outgoing]),
        receive: (&mut [T], &[Incoming]),
        meanwhile: &mut dyn FnMut(),
    ) {
        let Some(communicator) = self.others() else { return meanwhile() };
        // The communicator may be C, which nothing may unwind through.
        let mut outcome = Ok(());
        communicator.exchange(
            (bytemuck::cast_slice(send.0), send.1),
            (bytemuck::cast_slice_mut(receive.0), receive.1),
            &mut || outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(&mut *meanwhile)),
        );
        outcome.unwrap_or_else(|payload| std::panic::resume_unwind(payload));
    }
}

impl Outgoing {
    pub(super) fn at((rank, offset, bytes): (usize, usize, usize)) -> Self {
        Self { rank, offset, bytes }
    }
}

impl Incoming {
    pub(super) fn at((rank, offset, bytes): (usize, usize, usize)) -> Self {
        Self { rank, offset, bytes }
    }
}
