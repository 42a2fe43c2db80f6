//! Matrix Market files. Unstable: this module serves the `mpcg` program and may change in any release.

mod header;
mod lines;
mod number;
mod read;
#[cfg(test)]
mod tests;
mod triplets;
mod write;

pub use read::{read_matrix, read_vector};
pub use triplets::{Csr, Triplets};
pub use write::{write_symmetric, write_vector};
