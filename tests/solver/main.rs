//! The solver through its Rust interface. Every test recomputes the residual itself.

mod allocation;
mod distributed;
mod handle;
mod intake;
mod irregular_rows;
mod layers;
mod multigrid;
mod one_pass;
mod policies;
mod preconditioners;
mod real_matrices;
mod stopping;
mod storage_forms;
mod support;
mod threads;
