//! Matrix Market files and plain tables of numbers.
//!
//! Unstable: this module serves the `mpcg` program and may change in any release.

mod entries;
mod header;
mod lines;
mod number;
mod plain;
mod read;
mod table;
#[cfg(test)]
mod tests;
mod triplets;
mod write;

pub use read::read_matrix;
pub use table::{Table, read_columns, read_table};
pub use triplets::{Csr, Triplets};
pub use write::{write_columns, write_symmetric};
