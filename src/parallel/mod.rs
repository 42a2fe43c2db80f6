//! The machine and the ranks: memory, files, floating-point modes, threads, messages.

mod balance;
mod buffer;
mod communicator;
pub(crate) mod fpu;
mod halo;
mod heap;
mod index_set;
mod outputs;
mod partition;
mod ranks;
mod stamp;
mod team;

pub(crate) use buffer::Buffer;
pub use communicator::{Communicator, Incoming, Outgoing, Reduction};
pub(crate) use halo::{Halo, Ownership};
pub(crate) use heap::expect_heap_use;
pub(crate) use outputs::{Pieces, Strided, cut};
pub(crate) use partition::{BLOCK, Partition, with_scratch};
pub(crate) use ranks::{Ranks, agree};
pub(crate) use stamp::Stamp;
pub(crate) use team::{Team, lock};
