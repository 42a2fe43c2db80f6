//! Spares a host that solves many small systems a round of page faults in every call.
//!
//! glibc gives the top of its heap back to the kernel once 128 kB of it are free, as they are when a solve drops
//! its arrays. It raises that limit to twice the largest block that it has seen freed (see `M_MMAP_THRESHOLD` in
//! mallopt(3)), unless the host has set limits of its own. A small solve has no such block, only many small ones.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::buffer::LEAST_MAPPED;

/// Less than this stays on the heap anyway, and more would not stay.
const WORTH_KEEPING: Range<usize> = 128 << 10..3 * LEAST_MAPPED;

/// Shows the allocator one block as large as the arrays of a call together, but no larger than a single
/// [`Buffer`](super::Buffer) can be. Its pages are never touched.
pub(crate) fn expect_heap_use(bytes: usize) {
    static LARGEST: AtomicUsize = AtomicUsize::new(0);
    let block = bytes.min(LEAST_MAPPED);
    if cfg!(all(target_os = "linux", target_env = "gnu"))
        && WORTH_KEEPING.contains(&bytes)
        && LARGEST.fetch_max(block, Ordering::Relaxed) < block
    {
        // SAFETY: `free` takes what `malloc` gives, null included.
        unsafe { libc::free(std::hint::black_box(libc::malloc(block))) };
    }
}
