//! Threads and ranks.

mod communicator;
mod halo;
mod index_set;
mod outputs;
mod partition;
mod ranks;
mod team;

pub use communicator::{Communicator, Incoming, Outgoing, Reduction};
pub(crate) use halo::{Halo, Ownership};
pub(crate) use outputs::{Pieces, Strided, cut};
pub(crate) use partition::{BLOCK, Partition, with_scratch};
pub(crate) use ranks::{Ranks, agree};
pub(crate) use team::{Team, lock};
