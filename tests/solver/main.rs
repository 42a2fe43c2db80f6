//! The solver through its Rust interface. Every test recomputes the residual itself.

mod allocation;
mod direct;
mod distributed;
mod handle;
mod hidden_errors;
mod intake;
mod interruption;
mod irregular_rows;
mod layers;
mod multigrid;
mod one_pass;
mod policies;
mod preconditioners;
mod real_matrices;
mod simulations;
mod singular;
mod stopping;
mod storage_forms;
mod support;
mod threads;
