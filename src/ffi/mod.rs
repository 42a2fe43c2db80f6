//! The C ABI. `include/mpcg.h` is generated from this folder, so the doc comments of its `pub` items
//! are written for C programmers.
//!
//! Every `unsafe` function here has the same contract, which the safety comments call "the header's":
//! a pointer is NULL, or valid for as many elements and for as long as its documentation says.
//! Pointers to single structs are taken as `Option<&T>`, which has the same ABI.

#![allow(non_camel_case_types)]

mod boundary;
mod call;
mod pointers;

// The header follows this order; the blank lines keep rustfmt from sorting it.
mod status;

mod matrix;

mod config;

mod options;

mod report;

mod solve;

mod solver;

mod many;

mod preconditioner;

mod logging;

mod policy_options;

mod context;

mod policy;

mod communicator;

#[cfg(feature = "mpi")]
mod rsmpi;
#[cfg(feature = "mpi")]
pub use rsmpi::MpiCommunicator;
