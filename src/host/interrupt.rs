//! Lets the host end a call from any depth, in the set-up as in the iteration.
//!
//! An interruption unwinds as a failed allocation does, so the code in between needs to know nothing of it.

use std::cell::Cell;

use super::fpu;
use crate::{Error, ErrorKind};

/// Says whether the call is to end.
pub(crate) type Hook<'a> = &'a dyn Fn() -> bool;

thread_local! {
    /// That of the innermost [`polling`] on this thread. Its lifetime is a fiction.
    static HOOK: Cell<Option<Hook<'static>>> = const { Cell::new(None) };
}

/// Runs `work`, in which [`poll`] asks `hook`.
pub(crate) fn polling<T>(hook: Option<Hook<'_>>, work: impl FnOnce() -> T) -> T {
    struct Restore(Option<Hook<'static>>);
    impl Drop for Restore {
        fn drop(&mut self) {
            HOOK.set(self.0);
        }
    }
    // SAFETY: the hook is taken out again before this function returns or unwinds, and `poll` keeps no copy.
    let hook = unsafe { std::mem::transmute::<Option<Hook<'_>>, Option<Hook<'static>>>(hook) };
    let _restore = Restore(HOOK.replace(hook));
    work()
}

/// Raises an error if the host wants the call to end. On the team's other threads it does nothing.
#[inline]
pub(crate) fn poll() {
    if HOOK.get().is_some_and(fpu::as_host) {
        Error::new(ErrorKind::Interrupted, "the solve was interrupted").raise();
    }
}
