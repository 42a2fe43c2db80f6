//! The `mpcg` program, run as a user runs it.

mod dump;
mod files;
mod limits;
mod outputs;
mod paper;
mod solve;
mod support;
mod train;
mod tune;
