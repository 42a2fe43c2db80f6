//! Status codes, the last message, and the version.

use std::cell::RefCell;
use std::ffi::c_char;

use super::pointers::copy_text;
use crate::{ErrorKind, Status};

/// The true double-precision residual and the estimated error meet their tolerances, or are at the rounding floor.
pub const MPCG_OK: i32 = 0;
/// The iteration cap was reached; x holds the best iterate.
pub const MPCG_ITERATION_LIMIT: i32 = 1;
/// The tolerance is out of reach, or the error cannot be bounded; x holds the best iterate.
pub const MPCG_STAGNATED: i32 = 2;
/// The monitor cancelled the solve; x holds the best iterate.
pub const MPCG_CANCELLED: i32 = 3;
/// The matrix is singular and b is out of balance; x is the least-squares solution.
pub const MPCG_INCONSISTENT: i32 = 4;
/// A required pointer is NULL.
pub const MPCG_ERROR_NULL_ARGUMENT: i32 = -1;
/// A size, option or array length is out of range.
pub const MPCG_ERROR_INVALID_ARGUMENT: i32 = -2;
/// row_ptr falls, starts at neither 0 nor 1, or runs past the arrays.
pub const MPCG_ERROR_BAD_ROW_POINTER: i32 = -3;
/// An index lies outside the matrix or outside the declared triangle.
pub const MPCG_ERROR_BAD_INDEX: i32 = -4;
/// A NaN or an infinity in the input, or a solution beyond the range of double.
pub const MPCG_ERROR_NOT_FINITE: i32 = -5;
/// The matrix is unsymmetric beyond rounding noise.
pub const MPCG_ERROR_UNSYMMETRIC: i32 = -6;
/// A diagonal entry is zero or missing.
pub const MPCG_ERROR_ZERO_DIAGONAL: i32 = -7;
/// The entries are valid both as one triangle and as a full matrix with fixed rows.
pub const MPCG_ERROR_AMBIGUOUS_STORAGE: i32 = -8;
/// The matrix has eigenvalues of both signs.
pub const MPCG_ERROR_INDEFINITE: i32 = -9;
/// The policy file cannot be read.
pub const MPCG_ERROR_POLICY_FILE: i32 = -10;
/// The configuration has a syntax error, an unknown key or a bad value.
pub const MPCG_ERROR_CONFIG: i32 = -11;
/// The kNN model is unreadable, damaged or too new.
pub const MPCG_ERROR_MODEL: i32 = -12;
/// A plug-in policy failed or could not be registered.
pub const MPCG_ERROR_POLICY: i32 = -13;
/// One process has more than 2^31 - 1 rows.
pub const MPCG_ERROR_TOO_LARGE: i32 = -14;
/// An allocation failed.
pub const MPCG_ERROR_OUT_OF_MEMORY: i32 = -15;
/// The ranks differ in configuration or in the calls they make.
pub const MPCG_ERROR_RANKS_DISAGREE: i32 = -16;
/// A bug in mpcg.
pub const MPCG_ERROR_INTERNAL: i32 = -99;

/// Names each code, and checks at compile time that it equals its Rust twin.
macro_rules! named_codes {
    ($($code:ident = $twin:expr,)+) => {{
        $(assert!($code == $twin as i32);)+
        &[$(($code, concat!(stringify!($code), "\0"))),+]
    }};
}

const NAMES: &[(i32, &str)] = named_codes! {
    MPCG_OK = Status::Converged,
    MPCG_ITERATION_LIMIT = Status::IterationLimit,
    MPCG_STAGNATED = Status::Stagnated,
    MPCG_CANCELLED = Status::Cancelled,
    MPCG_INCONSISTENT = Status::Inconsistent,
    MPCG_ERROR_NULL_ARGUMENT = ErrorKind::NullArgument,
    MPCG_ERROR_INVALID_ARGUMENT = ErrorKind::InvalidArgument,
    MPCG_ERROR_BAD_ROW_POINTER = ErrorKind::BadRowPointer,
    MPCG_ERROR_BAD_INDEX = ErrorKind::BadIndex,
    MPCG_ERROR_NOT_FINITE = ErrorKind::NotFinite,
    MPCG_ERROR_UNSYMMETRIC = ErrorKind::Unsymmetric,
    MPCG_ERROR_ZERO_DIAGONAL = ErrorKind::ZeroDiagonal,
    MPCG_ERROR_AMBIGUOUS_STORAGE = ErrorKind::AmbiguousStorage,
    MPCG_ERROR_INDEFINITE = ErrorKind::Indefinite,
    MPCG_ERROR_POLICY_FILE = ErrorKind::PolicyFile,
    MPCG_ERROR_CONFIG = ErrorKind::Config,
    MPCG_ERROR_MODEL = ErrorKind::Model,
    MPCG_ERROR_POLICY = ErrorKind::Policy,
    MPCG_ERROR_TOO_LARGE = ErrorKind::TooLarge,
    MPCG_ERROR_OUT_OF_MEMORY = ErrorKind::OutOfMemory,
    MPCG_ERROR_RANKS_DISAGREE = ErrorKind::RanksDisagree,
    MPCG_ERROR_INTERNAL = ErrorKind::Internal,
};

thread_local! {
    /// A plain array has no destructor, so it still works in the host's exit handlers.
    static LAST_ERROR: RefCell<[c_char; 2048]> = const { RefCell::new([0; 2048]) };
}

/// Records the message that goes with `status`, and passes `status` on.
pub(super) fn set_last_error(status: i32, message: &str) -> i32 {
    LAST_ERROR.with_borrow_mut(|buffer| copy_text(message, buffer));
    status
}

pub(super) fn last_error() -> String {
    LAST_ERROR.with_borrow(|buffer| {
        let len = buffer.iter().take_while(|&&byte| byte != 0).count();
        String::from_utf8_lossy(bytemuck::cast_slice(&buffer[..len])).into_owned()
    })
}

/// The message of this thread's latest call that returned a status: empty after MPCG_OK, never NULL.
/// The thread's next such call overwrites it.
#[unsafe(no_mangle)]
pub extern "C" fn mpcg_last_error() -> *const c_char {
    LAST_ERROR.with(|buffer| buffer.as_ptr().cast_const().cast())
}

/// The name of a status, such as "MPCG_STAGNATED", or "unknown". The string is static.
#[unsafe(no_mangle)]
pub extern "C" fn mpcg_status_name(status: i32) -> *const c_char {
    NAMES.iter().find(|(code, _)| *code == status).map_or("unknown\0", |(_, name)| name).as_ptr().cast()
}

/// The library's version as "major.minor.patch". The string is static.
#[unsafe(no_mangle)]
pub extern "C" fn mpcg_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}
