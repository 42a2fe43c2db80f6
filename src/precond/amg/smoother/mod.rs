//! Smoothers: a file for each kind, named in [`Steps`](super::steps::Steps).

mod chebyshev;
mod spectrum;

pub(super) use chebyshev::Chebyshev;
pub(super) use spectrum::highest_eigenvalue;

use crate::kernel::SparseOperator;
use crate::parallel::Ranks;

/// Where [`Smoother::before`] has left its result.
pub(super) enum Smoothed {
    InPlace,
    /// It is this multiple of b, and was not written. The cycle folds the factor into its next product.
    MultipleOfRhs(f32),
}

/// For CG's sake, the two halves must be each other's adjoints, and lower the energy of any error.
pub(super) trait Smoother: Send {
    /// Improves a guess of zero for A·x = b. Collective.
    fn before(
        &mut self,
        ranks: &Ranks,
        a: &SparseOperator<f32>,
        b: &[f32],
        x_and_spare: [&mut [f32]; 2],
    ) -> Smoothed;

    /// Sets x to an improvement of the guess, which it may spoil. Collective.
    fn after(&mut self, ranks: &Ranks, a: &SparseOperator<f32>, b: &[f32], guess_and_x: [&mut [f32]; 2]);

    /// What the two halves cost together, in products with the matrix.
    fn products(&self) -> usize;
}
