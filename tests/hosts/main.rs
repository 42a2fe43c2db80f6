//! mpcg as its hosts see it: real C, C++, Fortran and MPI programs, built against a release build.
//!
//! `MPCG_TEST_PROFILE=dev` uses the quicker dev build instead.

#![cfg(target_os = "linux")]

mod bindings;
mod examples;
mod guest;
mod header;
mod install;
mod openmp;
mod petsc;
mod ranks;
#[cfg(feature = "mpi")]
mod rsmpi;
mod toolchain;
