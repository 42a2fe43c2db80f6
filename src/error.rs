//! Errors, and the boundary that turns unwinding into them.

use std::borrow::Cow;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

/// The result of a call that can refuse its input.
pub type Result<T> = std::result::Result<T, Error>;

/// What went wrong. The discriminants are the C status codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[repr(i32)]
pub enum ErrorKind {
    /// A required pointer is NULL.
    NullArgument = -1,
    /// A size, option or array length is out of range.
    InvalidArgument = -2,
    /// `row_ptr` falls, or starts at neither 0 nor 1.
    BadRowPointer = -3,
    /// An index lies outside the matrix or outside the declared triangle.
    BadIndex = -4,
    /// A NaN or an infinity in the input, or a solution beyond the range of `f64`.
    NotFinite = -5,
    /// The matrix is unsymmetric beyond rounding noise, and no scaling of its rows cures that.
    Unsymmetric = -6,
    /// A diagonal entry is zero or missing, and its row or column has other entries.
    ZeroDiagonal = -7,
    /// The entries are valid both as one triangle and as a full matrix with fixed rows.
    AmbiguousStorage = -8,
    /// The matrix has eigenvalues of both signs.
    Indefinite = -9,
    /// The policy file cannot be read.
    PolicyFile = -10,
    /// The configuration has a syntax error, an unknown key or a bad value.
    Config = -11,
    /// The kNN model is unreadable, damaged or too new.
    Model = -12,
    /// A user's policy failed or could not be registered.
    Policy = -13,
    /// One process has more than 2³¹ − 1 rows.
    TooLarge = -14,
    /// An allocation failed.
    OutOfMemory = -15,
    /// The ranks of a distributed solve differ in configuration or in the calls they make.
    RanksDisagree = -16,
    /// A Matrix Market file is unreadable or malformed.
    MatrixFile = -17,
    /// The hook of [`SolveOptions::interrupt`](crate::SolveOptions::interrupt) ended the call.
    Interrupted = -18,
    /// A bug in mpcg.
    Internal = -99,
}

impl ErrorKind {
    /// The C status code.
    pub fn code(self) -> i32 {
        self as i32
    }

    pub(crate) fn from_code(code: i32) -> Self {
        use ErrorKind::*;
        let kinds = [
            NullArgument,
            InvalidArgument,
            BadRowPointer,
            BadIndex,
            NotFinite,
            Unsymmetric,
            ZeroDiagonal,
            AmbiguousStorage,
            Indefinite,
            PolicyFile,
            Config,
            Model,
            Policy,
            TooLarge,
            OutOfMemory,
            RanksDisagree,
            MatrixFile,
        ];
        kinds.into_iter().find(|kind| kind.code() == code).unwrap_or(Internal)
    }
}

/// A refused call. The caller's `x` is untouched.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: Cow<'static, str>,
    /// Every rank already holds this error, so it must not be announced again.
    pub(crate) shared: bool,
}

impl Error {
    /// An error with a message for the user.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: Cow::Owned(message.into()), shared: false }
    }

    /// An error that takes no memory to make or to copy.
    pub(crate) const fn fixed(kind: ErrorKind, message: &'static str) -> Self {
        Self { kind, message: Cow::Borrowed(message), shared: false }
    }

    pub(crate) fn message(&self) -> &str {
        &self.message
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Unwinds to the nearest [`catch`] without running the panic hook.
    ///
    /// Only for what can strike any line of set-up: a failed allocation, a failure on another
    /// rank, and an interruption.
    pub(crate) fn raise(self) -> ! {
        resume_unwind(Box::new(self))
    }
}

/// Returns early with a formatted [`Error`] of the named kind.
macro_rules! refuse {
    ($kind:ident, $($message:tt)+) => {
        return Err($crate::Error::new($crate::ErrorKind::$kind, format!($($message)+)))
    };
}
pub(crate) use refuse;

/// Runs `work`, turning a raised error or a panic into an `Err`.
pub(crate) fn catch<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| match payload.downcast::<Error>() {
        Ok(error) => Err(*error),
        Err(payload) => {
            let text = payload.downcast_ref::<String>().map(String::as_str);
            let text = text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no message");
            refuse!(Internal, "internal error: {text}")
        }
    })
}
