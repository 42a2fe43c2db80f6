//! What a Krylov method needs of a matrix.

use crate::parallel::{Partition, Ranks};

/// A symmetric positive semidefinite matrix in precision `T`, with its rows spread over threads and ranks.
pub(crate) trait Operator<T> {
    /// y = A·x. Returns this rank's part of x·y.
    fn multiply(&self, x: &[T], y: &mut [T]) -> f64;

    /// The threads that share this rank's rows.
    fn partition(&self) -> &Partition;

    /// The ranks over which an inner product is summed.
    fn ranks(&self) -> &Ranks;
}
