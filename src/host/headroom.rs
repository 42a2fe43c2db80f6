//! Room on the heap for the small allocations that cannot fail softly.
//!
//! A failed `Vec`, `String` or `Box` aborts the process, and raising an error takes a few of them. So a call goes on
//! only while the heap could still give [`HEADROOM`]. That is checked when it starts, and as buffers use memory up.

use std::cell::Cell;

use crate::{Error, ErrorKind, Result};

const HEADROOM: usize = 512 << 10;
/// Buffers may take this much between two checks.
const BETWEEN_CHECKS: usize = HEADROOM / 4;
/// Enough to word an error and to tell the other ranks.
const FOR_AN_ERROR: usize = 16 << 10;

thread_local! {
    static TAKEN_SINCE_CHECK: Cell<usize> = const { Cell::new(0) };
}

/// Needs no memory itself.
const EXHAUSTED: Error = Error::fixed(ErrorKind::OutOfMemory, "out of memory: the heap is exhausted");

fn probe(bytes: usize) -> Result<()> {
    // SAFETY: the block is freed once and never used. The compiler would drop the pair if it could see that.
    unsafe {
        let block = std::hint::black_box(libc::malloc(bytes));
        libc::free(block);
        if block.is_null() { Err(EXHAUSTED) } else { Ok(()) }
    }
}

/// Fails unless the heap has the headroom, and `more` bytes for code that allocates without a `Buffer`.
pub(crate) fn check(more: usize) -> Result<()> {
    probe(HEADROOM.saturating_add(more)).inspect(|()| TAKEN_SINCE_CHECK.set(0))
}

/// Fails if not even an error could be handled in the usual way.
pub(crate) fn check_for_an_error() -> Result<()> {
    probe(FOR_AN_ERROR)
}

/// Whether a buffer that has just taken `bytes` may keep them.
pub(super) fn remains_after(bytes: usize) -> bool {
    TAKEN_SINCE_CHECK.set(TAKEN_SINCE_CHECK.get().saturating_add(bytes));
    TAKEN_SINCE_CHECK.get() <= BETWEEN_CHECKS || check(0).is_ok()
}
