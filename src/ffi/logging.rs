//! Routes the `log` crate to the host's callback or, under `MPCG_LOG`, to standard error.

use std::ffi::{c_char, c_void};
use std::sync::{PoisonError, RwLock};

use log::{LevelFilter, Log, Metadata, Record};
use once_cell::sync::Lazy;

use super::boundary::{call_host, status_of};
use super::pointers::to_c_string;
use crate::error::refuse;

/// Bugs in mpcg.
pub const MPCG_LOG_ERROR: i32 = 1;
/// Also remarks and fallbacks.
pub const MPCG_LOG_WARN: i32 = 2;
/// Also one line for each solve.
pub const MPCG_LOG_INFO: i32 = 3;
/// Also refreshes and multigrid levels.
pub const MPCG_LOG_DEBUG: i32 = 4;

struct Callback {
    function: unsafe extern "C" fn(*mut c_void, i32, *const c_char),
    user_data: *mut c_void,
    level: LevelFilter,
}

// SAFETY: the header says that the callback may be called from any thread.
unsafe impl Send for Callback {}
// SAFETY: as for Send, and from several at once.
unsafe impl Sync for Callback {}

static CALLBACK: RwLock<Option<Callback>> = RwLock::new(None);

static STANDARD_ERROR: Lazy<Option<env_logger::Logger>> = Lazy::new(|| {
    let filters = std::env::var("MPCG_LOG").ok().filter(|filters| !filters.is_empty())?;
    Some(env_logger::Builder::new().parse_filters(&filters).build())
});

/// Claimed only on demand, because a Rust host may want the process's one logger for itself.
static INSTALLED: Lazy<bool> = Lazy::new(|| log::set_logger(&Router).is_ok());

struct Router;

impl Log for Router {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.level() <= log::max_level()
    }

    fn log(&self, record: &Record<'_>) {
        // The lock is held throughout, so that a replaced callback is no longer running.
        match (&*CALLBACK.read().unwrap_or_else(PoisonError::into_inner), &*STANDARD_ERROR) {
            (Some(callback), _) if record.level() <= callback.level => {
                let (level, line) = (record.level() as i32, to_c_string(&record.args().to_string()));
                // SAFETY: the host's own function, with the data that it gave for it.
                call_host(|| unsafe { (callback.function)(callback.user_data, level, line.as_ptr()) });
            }
            (None, Some(logger)) => logger.log(record),
            _ => {}
        }
    }

    fn flush(&self) {}
}

fn environment_level() -> LevelFilter {
    STANDARD_ERROR.as_ref().map_or(LevelFilter::Off, env_logger::Logger::filter)
}

pub(super) fn follow_environment() {
    if STANDARD_ERROR.is_some() && *INSTALLED {
        log::set_max_level(environment_level());
    }
}

/// Sends the process's log, up to level (one of MPCG_LOG_*), to callback. NULL goes back to the
/// environment variable MPCG_LOG.
///
/// The callback gets one line without a line end. It may be called from any thread, from several at
/// once, and must not call mpcg.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mpcg_set_log_callback(
    level: i32,
    callback: Option<unsafe extern "C" fn(user_data: *mut c_void, level: i32, line: *const c_char)>,
    user_data: *mut c_void,
) -> i32 {
    status_of(|| {
        let level = match level {
            _ if callback.is_none() => environment_level(),
            MPCG_LOG_ERROR => LevelFilter::Error,
            MPCG_LOG_WARN => LevelFilter::Warn,
            MPCG_LOG_INFO => LevelFilter::Info,
            MPCG_LOG_DEBUG => LevelFilter::Debug,
            _ => refuse!(InvalidArgument, "level is {level}, which is none of MPCG_LOG_*"),
        };
        if !*INSTALLED {
            refuse!(
                InvalidArgument,
                "the program has its own logger for Rust's log crate, which gets mpcg's log"
            );
        }
        let mut current = CALLBACK.write().unwrap_or_else(PoisonError::into_inner);
        *current = callback.map(|function| Callback { function, user_data, level });
        log::set_max_level(level);
        Ok(())
    })
}
