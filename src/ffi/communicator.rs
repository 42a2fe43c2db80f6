//! The host's message passing, given as a table of functions, as a [`Communicator`].

use std::cell::RefCell;
use std::ffi::c_void;
use std::ops::Range;

use super::pointers::{required, unused};
use crate::error::{catch, refuse};
use crate::host::headroom;
use crate::{Builder, Communicator, Incoming, Outgoing, Reduction, Result, parallel};

/// all_reduce adds the ranks' values.
pub const MPCG_REDUCE_SUM: i32 = 0;
/// all_reduce takes the largest of the ranks' values.
pub const MPCG_REDUCE_MAX: i32 = 1;

/// The message passing of a distributed solve. mpcg_mpi.h fills it in for MPI. The struct is copied
/// and owns nothing, so it can serve any number of calls.
///
/// mpcg calls the functions only from the thread that called it, with floating-point traps masked.
/// Apart from open they cannot fail: a broken transport must end the program.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct mpcg_communicator {
    /// Identifies the caller's group of processes.
    pub handle: i64,
    /// Makes a channel for mpcg's use alone, and gives this process's rank and the number of ranks.
    /// Collective. Returns 0 on success.
    pub open:
        Option<unsafe extern "C" fn(handle: i64, channel: *mut i64, rank: *mut i32, size: *mut i32) -> i32>,
    /// Frees the channel. Collective.
    pub close: Option<unsafe extern "C" fn(channel: i64)>,
    /// Combines values in place by one of MPCG_REDUCE_*. Every rank must get the same bits.
    pub all_reduce: Option<unsafe extern "C" fn(channel: i64, reduction: i32, values: *mut f64, count: i32)>,
    /// Sends `send[r]` to each rank r, and stores what rank r sent in `receive[r]`.
    pub all_to_all: Option<unsafe extern "C" fn(channel: i64, send: *const u64, receive: *mut u64)>,
    /// Starts a send and returns its request. Messages between two ranks must keep their order.
    pub start_send:
        Option<unsafe extern "C" fn(channel: i64, rank: i32, data: *const c_void, bytes: i32) -> i64>,
    /// Starts a receive and returns its request.
    pub start_receive:
        Option<unsafe extern "C" fn(channel: i64, rank: i32, data: *mut c_void, bytes: i32) -> i64>,
    /// Waits for one request, while the others go on.
    pub wait: Option<unsafe extern "C" fn(request: i64)>,
    /// Must be zero.
    pub reserved: [i64; 8],
}

/// MPI counts in `int`, so longer messages go in pieces.
const LONGEST_PIECE: usize = 1 << 30;

/// The pieces of a message, as ranges of its buffer.
pub(super) fn pieces(offset: usize, bytes: usize) -> impl Iterator<Item = Range<usize>> {
    let end = offset + bytes;
    (offset..end).step_by(LONGEST_PIECE).map(move |start| start..end.min(start + LONGEST_PIECE))
}

/// An open channel, whose functions are known to be there.
struct Channel {
    id: i64,
    rank: usize,
    size: usize,
    close: unsafe extern "C" fn(i64),
    all_reduce: unsafe extern "C" fn(i64, i32, *mut f64, i32),
    all_to_all: unsafe extern "C" fn(i64, *const u64, *mut u64),
    start_send: unsafe extern "C" fn(i64, i32, *const c_void, i32) -> i64,
    start_receive: unsafe extern "C" fn(i64, i32, *mut c_void, i32) -> i64,
    wait: unsafe extern "C" fn(i64),
    /// Kept between exchanges, so that the iteration does not allocate.
    requests: RefCell<Vec<i64>>,
}

impl Channel {
    unsafe fn open(table: &mpcg_communicator) -> Result<Self> {
        unused("communicator", &table.reserved)?;
        let mpcg_communicator {
            open: Some(open),
            close: Some(close),
            all_reduce: Some(all_reduce),
            all_to_all: Some(all_to_all),
            start_send: Some(start_send),
            start_receive: Some(start_receive),
            wait: Some(wait),
            ..
        } = *table
        else {
            refuse!(NullArgument, "a function of the communicator is NULL")
        };
        let (mut id, mut rank, mut size) = (0, 0, 0);
        // SAFETY: the host's own function, with pointers that outlive the call.
        if unsafe { open(table.handle, &mut id, &mut rank, &mut size) } != 0 || !(0..size).contains(&rank) {
            refuse!(
                InvalidArgument,
                "the communicator cannot be used: MPI must be running, and the communicator must be \
                 neither MPI_COMM_NULL nor an intercommunicator"
            );
        }
        let (rank, size, requests) = (rank as usize, size as usize, RefCell::default());
        Ok(Self { id, rank, size, close, all_reduce, all_to_all, start_send, start_receive, wait, requests })
    }
}

impl Drop for Channel {
    fn drop(&mut self) {
        // SAFETY: the channel is open, and no request is pending outside `exchange`.
        unsafe { (self.close)(self.id) }
    }
}

impl Communicator for Channel {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    fn all_reduce(&self, reduction: Reduction, values: &mut [f64]) {
        let reduction = match reduction {
            Reduction::Sum => MPCG_REDUCE_SUM,
            Reduction::Max => MPCG_REDUCE_MAX,
        };
        for piece in values.chunks_mut(LONGEST_PIECE / size_of::<f64>()) {
            // SAFETY: the count is the slice's length.
            unsafe { (self.all_reduce)(self.id, reduction, piece.as_mut_ptr(), piece.len() as i32) }
        }
    }

    fn all_to_all(&self, send: &[u64], receive: &mut [u64]) {
        assert!(send.len() == self.size && receive.len() == self.size);
        // SAFETY: both slices have an element for each rank.
        unsafe { (self.all_to_all)(self.id, send.as_ptr(), receive.as_mut_ptr()) }
    }

    fn exchange(
        &self,
        (source, outgoing): (&[u8], &[Outgoing]),
        (target, incoming): (&mut [u8], &[Incoming]),
        meanwhile: &mut dyn FnMut(),
    ) {
        // Checked first, because nothing may unwind while a message is under way.
        assert!(outgoing.iter().all(|message| message.offset + message.bytes <= source.len()));
        assert!(incoming.iter().all(|message| message.offset + message.bytes <= target.len()));
        let (source, target, mut requests) =
            (source.as_ptr(), target.as_mut_ptr(), self.requests.borrow_mut());
        for message in incoming {
            // SAFETY: the piece lies in the buffer, which stays borrowed until the wait below.
            requests.extend(pieces(message.offset, message.bytes).map(|piece| unsafe {
                let data = target.add(piece.start).cast();
                (self.start_receive)(self.id, message.rank as i32, data, piece.len() as i32)
            }));
        }
        for message in outgoing {
            // SAFETY: as for the receives.
            requests.extend(pieces(message.offset, message.bytes).map(|piece| unsafe {
                let data = source.add(piece.start).cast();
                (self.start_send)(self.id, message.rank as i32, data, piece.len() as i32)
            }));
        }
        meanwhile();
        for request in requests.drain(..) {
            // SAFETY: each request was started above and is waited for once.
            unsafe { (self.wait)(request) }
        }
    }
}

/// The processes of a call that has no solver yet.
pub(super) struct Participants(Option<Channel>);

impl Participants {
    pub(super) const ALONE: Self = Self(None);

    pub(super) unsafe fn open(table: Option<&mpcg_communicator>) -> Result<Self> {
        // SAFETY: the header's contract.
        Ok(Self(Some(unsafe { Channel::open(required("communicator", table)?)? })))
    }

    /// Runs each rank's own checks, and makes a fault on one the error of all.
    pub(super) fn agree_on<T>(&self, checks: impl FnOnce() -> Result<T>) -> Result<T> {
        let checks = || headroom::check(0).and_then(|()| checks());
        match &self.0 {
            Some(channel) => parallel::agree(channel, catch(checks)),
            None => checks(),
        }
    }

    pub(super) fn join(self, builder: Builder<'_>) -> Builder<'_> {
        match self.0 {
            Some(channel) => builder.communicator(channel),
            None => builder,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    thread_local! {
        /// The rank, address and length of each request, and whether it was waited for.
        static STARTED: RefCell<Vec<(i32, usize, usize, bool)>> = const { RefCell::new(Vec::new()) };
    }

    extern "C" fn start_send(_: i64, rank: i32, data: *const c_void, bytes: i32) -> i64 {
        STARTED.with_borrow_mut(|started| {
            started.push((rank, data.addr(), bytes as usize, false));
            started.len() as i64 - 1
        })
    }

    extern "C" fn start_receive(channel: i64, rank: i32, data: *mut c_void, bytes: i32) -> i64 {
        start_send(channel, rank, data, bytes)
    }

    extern "C" fn wait(request: i64) {
        STARTED.with_borrow_mut(|started| started[request as usize].3 = true);
    }

    extern "C" fn close(_: i64) {}
    extern "C" fn all_reduce(_: i64, _: i32, _: *mut f64, _: i32) {}
    extern "C" fn all_to_all(_: i64, _: *const u64, _: *mut u64) {}

    #[test]
    fn a_message_beyond_an_int_goes_in_pieces() {
        const GIB: usize = 1 << 30;
        let (id, rank, size, requests) = (0, 0, 3, RefCell::default());
        let channel = Channel {
            id,
            rank,
            size,
            close,
            all_reduce,
            all_to_all,
            start_send,
            start_receive,
            wait,
            requests,
        };
        // Never touched, so they take no memory.
        let (source, mut target) = (vec![0u8; 2 * GIB + 32], vec![0u8; GIB + 8]);
        let (from, to) = (source.as_ptr().addr(), target.as_ptr().addr());
        channel.exchange(
            (&source, &[Outgoing { rank: 1, offset: 24, bytes: 2 * GIB + 8 }]),
            (&mut target, &[Incoming { rank: 2, offset: 0, bytes: GIB + 8 }]),
            &mut || STARTED.with_borrow(|started| assert!(started.len() == 5 && !started[0].3)),
        );
        let expected = [
            (2, to, GIB, true),
            (2, to + GIB, 8, true),
            (1, from + 24, GIB, true),
            (1, from + 24 + GIB, GIB, true),
            (1, from + 24 + 2 * GIB, 8, true),
        ];
        assert_eq!(STARTED.take(), expected);
    }
}
