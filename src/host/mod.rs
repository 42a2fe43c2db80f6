//! What a guest owes its process: allocations that fail softly, its own floating-point mode, and no
//! more cores than it was given.

mod buffer;
pub(crate) mod fpu;
pub(crate) mod headroom;
pub(crate) mod interrupt;
pub(crate) mod memory;
pub(crate) mod openmp;

pub(crate) use buffer::Buffer;
