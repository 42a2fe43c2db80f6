//! The little that a distributed solve needs from MPI.

/// How [`Communicator::all_reduce`] combines the ranks' values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reduction {
    /// The sum.
    Sum,
    /// The largest.
    Max,
}

/// A message to send.
#[derive(Clone, Copy, Debug)]
pub struct Outgoing {
    /// The receiver.
    pub rank: usize,
    /// Where the message starts in the send buffer.
    pub offset: usize,
    /// Its length in bytes, never 0.
    pub bytes: usize,
}

/// A message to receive.
#[derive(Clone, Copy, Debug)]
pub struct Incoming {
    /// The sender.
    pub rank: usize,
    /// Where the message starts in the receive buffer.
    pub offset: usize,
    /// Its length in bytes, never 0.
    pub bytes: usize,
}

/// The ranks that share one system. mpcg calls it only from the thread that called mpcg.
///
/// Failures of the transport are its own to handle, as an MPI error handler does.
pub trait Communicator: Send {
    /// This process's number, from 0.
    fn rank(&self) -> usize;

    /// The number of processes.
    fn size(&self) -> usize;

    /// Combines `values` over all ranks, element by element. Every rank must get the same bits.
    fn all_reduce(&self, reduction: Reduction, values: &mut [f64]);

    /// Sends `send[r]` to rank `r`, and stores what rank `r` sent in `receive[r]`.
    fn all_to_all(&self, send: &[u64], receive: &mut [u64]);

    /// Starts the messages, calls `meanwhile` once, and waits for them all.
    ///
    /// Only the named ranks take part, each at most once in a list, and never this rank itself.
    /// Messages between two ranks must arrive in the order of the calls. `meanwhile` neither unwinds
    /// nor communicates.
    fn exchange(
        &self,
        send: (&[u8], &[Outgoing]),
        receive: (&mut [u8], &[Incoming]),
        meanwhile: &mut dyn FnMut(),
    );
}
