//! A vector for large arrays: aligned, on huge pages, and never the cause of an abort.

use std::alloc::{Layout, alloc, dealloc};
use std::mem::MaybeUninit;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::slice::{from_raw_parts, from_raw_parts_mut};
use std::sync::atomic::AtomicU32;

use bytemuck::Pod;

use super::headroom;
use crate::{Error, ErrorKind};

const CACHE_LINE: usize = 64;
/// Smaller buffers come from the heap.
const LEAST_MAPPED: usize = 1 << 20;

/// Like `Vec`, but a failed allocation raises [`ErrorKind::OutOfMemory`].
///
/// Large buffers are fresh mappings. Their pages cost nothing until they are written, so capacity
/// can be generous, and each page lands near the thread that first writes it.
pub(crate) struct Buffer<T: Pod> {
    data: NonNull<T>,
    len: usize,
    capacity: usize,
    memory: Memory,
}

enum Memory {
    None,
    Heap(NonNull<u8>, Layout),
    #[cfg(target_os = "linux")]
    Mapped(NonNull<u8>, usize),
}

impl Memory {
    /// The memory, the start of `bytes` aligned bytes in it, and whether those are zero.
    fn allocate(bytes: usize, used_in_full: bool) -> Option<(Self, NonNull<u8>, bool)> {
        #[cfg(target_os = "linux")]
        if bytes >= LEAST_MAPPED {
            // A huge page would waste much of a smaller buffer whose capacity is only a guess.
            return Self::map(bytes, used_in_full || bytes >= 8 << 20);
        }
        #[cfg(not(target_os = "linux"))]
        let _ = used_in_full;
        // Aligning by hand keeps to malloc's fast path, which small solves notice.
        let layout = Layout::from_size_align(bytes.checked_add(CACHE_LINE)?, 1).ok()?;
        // SAFETY: the layout is not empty, and has a cache line of slack for the alignment.
        unsafe {
            let start = NonNull::new(alloc(layout))?;
            Some((Self::Heap(start, layout), start.add(start.align_offset(CACHE_LINE)), false))
        }
    }

    #[cfg(target_os = "linux")]
    fn map(bytes: usize, on_huge_pages: bool) -> Option<(Self, NonNull<u8>, bool)> {
        use std::sync::atomic::{AtomicUsize, Ordering};
        const HUGE_PAGE: usize = 2 << 20;
        // Arrays that all start on a huge page would compete for the same cache sets.
        static STAGGER: AtomicUsize = AtomicUsize::new(0);
        let stagger = STAGGER.fetch_add(1, Ordering::Relaxed) % 32 * 21 * CACHE_LINE;
        let length = bytes.checked_add(stagger + 2 * HUGE_PAGE)?;
        let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
        // SAFETY: a new private mapping; the advice and the returned range lie within its `length`.
        unsafe {
            let start = libc::mmap(std::ptr::null_mut(), length, access, kind, -1, 0);
            let start = NonNull::new(start.cast::<u8>()).filter(|_| start != libc::MAP_FAILED)?;
            let aligned = start.add(start.align_offset(HUGE_PAGE));
            // A last page that would stay more than a quarter empty is left to small pages.
            let huge = (bytes + stagger + HUGE_PAGE / 4) / HUGE_PAGE * HUGE_PAGE;
            if on_huge_pages {
                libc::madvise(aligned.as_ptr().cast(), huge, libc::MADV_HUGEPAGE);
            }
            Some((Self::Mapped(start, length), aligned.add(stagger), true))
        }
    }
}

impl Drop for Memory {
    fn drop(&mut self) {
        // SAFETY: each variant holds exactly what `allocate` obtained, and is released once.
        unsafe {
            match *self {
                Self::None => {}
                Self::Heap(start, layout) => dealloc(start.as_ptr(), layout),
                #[cfg(target_os = "linux")]
                Self::Mapped(start, length) => _ = libc::munmap(start.as_ptr().cast(), length),
            }
        }
    }
}

// SAFETY: a buffer owns plain data, as a `Vec` of it would.
unsafe impl<T: Pod + Send> Send for Buffer<T> {}
// SAFETY: as above.
unsafe impl<T: Pod + Sync> Sync for Buffer<T> {}

impl<T: Pod> Buffer<T> {
    /// An empty buffer, and whether its spare capacity is zero.
    fn allocate(capacity: usize, used_in_full: bool) -> (Self, bool) {
        if capacity == 0 {
            return (Self::default(), true);
        }
        let bytes = capacity.saturating_mul(size_of::<T>());
        let granted = Memory::allocate(bytes, used_in_full).filter(|_| headroom::remains_after(bytes));
        let Some((memory, data, zero)) = granted else {
            Error::new(ErrorKind::OutOfMemory, format!("out of memory: cannot allocate {bytes} bytes"))
                .raise()
        };
        (Self { data: data.cast(), len: 0, capacity, memory }, zero)
    }

    pub fn with_capacity(capacity: usize) -> Self {
        Self::allocate(capacity, false).0
    }

    pub fn zeroed(len: usize) -> Self {
        let (mut buffer, zero) = Self::allocate(len, true);
        if !zero {
            // SAFETY: the capacity is `len`.
            unsafe { buffer.data.write_bytes(0, len) };
        }
        buffer.len = len;
        buffer
    }

    pub fn filled(len: usize, value: T) -> Self {
        std::iter::repeat_n(value, len).collect()
    }

    pub fn copy_of(items: &[T]) -> Self {
        let mut buffer = Self::with_capacity(items.len());
        buffer.extend_from_slice(items);
        buffer
    }

    #[inline]
    pub fn reserve(&mut self, more: usize) {
        if more > self.capacity - self.len {
            self.grow(more);
        }
    }

    #[cold]
    fn grow(&mut self, more: usize) {
        let mut larger = Self::with_capacity(self.len.saturating_add(more).max(2 * self.capacity).max(16));
        larger.extend_from_slice(self);
        *self = larger;
    }

    #[inline]
    pub fn push(&mut self, item: T) {
        self.reserve(1);
        // SAFETY: there is room for one more.
        unsafe { self.data.add(self.len).write(item) };
        self.len += 1;
    }

    #[inline]
    pub fn extend_from_slice(&mut self, items: &[T]) {
        self.reserve(items.len());
        // SAFETY: there is room for them, and `&mut self` rules out an overlap.
        unsafe { self.data.as_ptr().add(self.len).copy_from_nonoverlapping(items.as_ptr(), items.len()) };
        self.len += items.len();
    }

    /// Appends `items` by `copy(from, to)`, which may spread the work over threads.
    ///
    /// # Safety
    /// `copy` sets all of `to` from `from`.
    pub unsafe fn extend_by(
        &mut self,
        items: &[T],
        copy: impl FnOnce(&[MaybeUninit<T>], &mut [MaybeUninit<T>]),
    ) {
        self.reserve(items.len());
        // SAFETY: there is room for them, and any item may be viewed as possibly unset.
        let (from, to) = unsafe {
            let end = self.data.as_ptr().add(self.len);
            (from_raw_parts(items.as_ptr().cast(), items.len()), from_raw_parts_mut(end.cast(), items.len()))
        };
        copy(from, to);
        self.len += items.len();
    }

    /// Appends `more` zeros and returns them.
    #[inline]
    pub fn append_zeros(&mut self, more: usize) -> &mut [T] {
        self.reserve(more);
        let start = self.len;
        // SAFETY: there is room for them.
        unsafe { self.data.add(start).write_bytes(0, more) };
        self.len += more;
        &mut self[start..]
    }

    pub fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
    }

    pub fn clear(&mut self) {
        self.len = 0;
    }

    /// Makes this `len` long. If it already is, the contents stay; otherwise they are zeros.
    pub fn ensure_len(&mut self, len: usize) {
        if self.len != len {
            *self = Self::zeroed(len);
        }
    }
}

impl Buffer<u32> {
    /// The items, for threads that read what others are writing.
    pub fn as_atomics(&mut self) -> &[AtomicU32] {
        const { assert!(align_of::<AtomicU32>() == align_of::<u32>()) };
        // SAFETY: the types have the same layout, and `&mut self` rules out plain accesses meanwhile.
        unsafe { from_raw_parts(self.data.as_ptr().cast(), self.len) }
    }
}

impl<T: Pod> Default for Buffer<T> {
    fn default() -> Self {
        Self { data: NonNull::dangling(), len: 0, capacity: 0, memory: Memory::None }
    }
}

impl<T: Pod> Deref for Buffer<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // Naming the field records that it is what keeps `data` alive.
        let _ = &self.memory;
        // SAFETY: the first `len` items are initialised.
        unsafe { from_raw_parts(self.data.as_ptr(), self.len) }
    }
}

impl<T: Pod> DerefMut for Buffer<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: the first `len` items are initialised, and `&mut self` is exclusive.
        unsafe { from_raw_parts_mut(self.data.as_ptr(), self.len) }
    }
}

impl<T: Pod> Extend<T> for Buffer<T> {
    #[inline]
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        let items = items.into_iter();
        self.reserve(items.size_hint().0);
        items.for_each(|item| self.push(item));
    }
}

impl<T: Pod> FromIterator<T> for Buffer<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut buffer = Self::default();
        buffer.extend(items);
        buffer
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_its_contents_while_growing_from_the_heap_into_a_mapping() {
        let mut buffer = Buffer::default();
        (0..1_000_000u32).for_each(|item| buffer.push(item));
        assert!(buffer.iter().copied().eq(0..1_000_000));
        assert_eq!(buffer.as_ptr().align_offset(CACHE_LINE), 0);
    }

    #[test]
    fn an_impossible_size_is_an_error() {
        let outcome = crate::error::catch(|| Ok(Buffer::<f64>::zeroed(1 << 59).len()));
        assert_eq!(outcome.unwrap_err().kind(), ErrorKind::OutOfMemory);
    }
}
