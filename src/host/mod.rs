//! What a guest owes its process: allocations that fail softly, and its own floating-point mode.

mod buffer;
pub(crate) mod fpu;

pub(crate) use buffer::Buffer;
