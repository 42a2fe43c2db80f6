//! The way in from the host and the way back out to its callbacks.

use std::cell::Cell;
use std::sync::Once;
use std::{panic, thread};

use super::logging;
use super::status::{MPCG_OK, set_last_error};
use crate::host::{fpu, headroom};
use crate::{Result, error};

thread_local! {
    /// This thread is running mpcg's code on behalf of a C caller.
    static INSIDE: Cell<bool> = const { Cell::new(false) };
}

/// Runs the body of a C function: no panic leaves it or prints, and no floating-point trap fires.
pub(super) fn enter<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    headroom::check_for_an_error()?;
    enter_to_free(work)
}

/// [`enter`] for work that gives memory back, and so must run however little is left.
pub(super) fn enter_to_free<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    let outer = INSIDE.replace(true);
    let outcome = fpu::masked(|| {
        error::catch(|| {
            prepare_process();
            work()
        })
    });
    INSIDE.set(outer);
    outcome
}

/// [`enter`] for a function that returns nothing but a status.
pub(super) fn status_of(work: impl FnOnce() -> Result<()>) -> i32 {
    match enter(work) {
        Ok(()) => set_last_error(MPCG_OK, ""),
        Err(error) => set_last_error(error.kind().code(), error.message()),
    }
}

/// Runs one of the host's callbacks in the host's floating-point mode and with its panic hook.
pub(super) fn call_host<T>(callback: impl FnOnce() -> T) -> T {
    let outer = INSIDE.replace(false);
    let outcome = fpu::as_host(callback);
    INSIDE.set(outer);
    outcome
}

fn prepare_process() {
    static PREPARED: Once = Once::new();
    // The hook cannot be replaced during a panic, as when a Rust host's destructor calls us.
    if PREPARED.is_completed() || thread::panicking() {
        return;
    }
    PREPARED.call_once(|| {
        let host_hook = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if INSIDE.get() || on_worker_thread() { log::error!("{info}") } else { host_hook(info) }
        }));
        logging::follow_environment();
    });
}

fn on_worker_thread() -> bool {
    thread::current().name() == Some("mpcg")
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;
    use crate::ffi::status::{MPCG_ERROR_INTERNAL, last_error};

    /// Runs in a process of its own, because what the hook prints can only be seen from outside.
    #[test]
    fn only_the_hosts_panics_print() {
        if std::env::var_os("MPCG_TEST_CHILD").is_some() {
            assert_eq!(status_of(|| panic!("fault in the library")), MPCG_ERROR_INTERNAL);
            assert_eq!(last_error(), "internal error: fault in the library");
            status_of(|| {
                call_host(|| panic::catch_unwind(|| panic!("fault in a callback")).unwrap_err());
                Ok(())
            });
            panic::catch_unwind(|| panic!("fault in the host")).unwrap_err();
            return;
        }
        let child = Command::new(std::env::current_exe().unwrap())
            .args(["only_the_hosts_panics_print", "--nocapture"])
            .env("MPCG_TEST_CHILD", "1")
            .env_remove("MPCG_LOG")
            .output()
            .unwrap();
        let printed = String::from_utf8_lossy(&child.stderr);
        assert!(child.status.success(), "{printed}");
        assert!(printed.contains("fault in the host") && printed.contains("fault in a callback"));
        assert!(!printed.contains("fault in the library"), "{printed}");
    }
}
