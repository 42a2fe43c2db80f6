//! A [`Communicator`] on the `mpi` crate, for Rust hosts.

use std::thread::{self, ThreadId};

use mpi::collective::SystemOperation;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator as _, CommunicatorCollectives, Destination, Source};

use super::communicator::pieces;
use crate::{Communicator, Incoming, Outgoing, Reduction};

/// A duplicate of an MPI communicator, for [`Builder::communicator`](crate::Builder::communicator).
///
/// Drop the solver that holds it before MPI is finalised. Unless MPI was initialised with
/// [`mpi::Threading::Multiple`], only the thread that made it may use it.
pub struct MpiCommunicator {
    /// `None` only while it is dropped.
    duplicate: Option<SimpleCommunicator>,
    /// The one thread that may call MPI, if there is such a limit.
    owner: Option<ThreadId>,
}

// SAFETY: an MPI handle is valid in the whole process, and `usable` guards every call with it.
unsafe impl Send for MpiCommunicator {}

impl MpiCommunicator {
    /// Duplicates `communicator`, so that mpcg's messages never meet the host's. Collective.
    pub fn new(communicator: &impl mpi::traits::Communicator) -> Self {
        let any_thread = mpi::environment::threading_support() == mpi::Threading::Multiple;
        Self {
            duplicate: Some(communicator.duplicate()),
            owner: (!any_thread).then(|| thread::current().id()),
        }
    }

    fn usable(&self) -> bool {
        self.owner.is_none_or(|owner| owner == thread::current().id()) && !mpi::environment::is_finalized()
    }

    fn get(&self) -> &SimpleCommunicator {
        self.duplicate
            .as_ref()
            .filter(|_| self.usable())
            .expect("MPI is finalised or belongs to another thread")
    }
}

impl Drop for MpiCommunicator {
    fn drop(&mut self) {
        if !self.usable() {
            std::mem::forget(self.duplicate.take());
        }
    }
}

impl std::fmt::Debug for MpiCommunicator {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("MpiCommunicator").finish_non_exhaustive()
    }
}

impl Communicator for MpiCommunicator {
    fn rank(&self) -> usize {
        self.get().rank() as usize
    }

    fn size(&self) -> usize {
        self.get().size() as usize
    }

    fn all_reduce(&self, reduction: Reduction, values: &mut [f64]) {
        let operation = match reduction {
            Reduction::Sum => SystemOperation::sum(),
            Reduction::Max => SystemOperation::max(),
        };
        // The crate has no reduction in place.
        self.get().all_reduce_into(&values.to_vec()[..], values, operation);
    }

    fn all_to_all(&self, send: &[u64], receive: &mut [u64]) {
        self.get().all_to_all_into(send, receive);
    }

    fn exchange(
        &self,
        (source, outgoing): (&[u8], &[Outgoing]),
        (target, incoming): (&mut [u8], &[Incoming]),
        meanwhile: &mut dyn FnMut(),
    ) {
        let process = |rank: usize| self.get().process_at_rank(rank as i32);
        let mut incoming = incoming.to_vec();
        incoming.sort_by_key(|message| message.offset);
        mpi::request::scope(|scope| {
            let mut requests = Vec::new();
            let (mut rest, mut rest_start) = (target, 0);
            for message in incoming {
                for piece in pieces(message.offset, message.bytes) {
                    let data;
                    (data, rest) = rest[piece.start - rest_start..].split_at_mut(piece.len());
                    rest_start = piece.end;
                    requests.push(process(message.rank).immediate_receive_into(scope, data));
                }
            }
            for message in outgoing {
                for piece in pieces(message.offset, message.bytes) {
                    requests.push(process(message.rank).immediate_send(scope, &source[piece]));
                }
            }
            meanwhile();
            requests.into_iter().for_each(|request| request.wait_without_status());
        });
    }
}
