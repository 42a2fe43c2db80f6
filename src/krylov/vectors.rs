//! Operations on whole vectors, spread over the operator's threads. Sums are this rank's part.

use crate::kernel::{Isa, Real, dense};
use crate::operator::Operator;

/// The inner product of each pair, in one pass.
pub(super) fn dots<T: Real, const N: usize>(a: &dyn Operator<T>, pairs: [(&[T], &[T]); N]) -> [f64; N] {
    a.partition()
        .sum((), |rows, ()| pairs.map(|(x, y)| dense::dot(Isa::active(), &x[rows.clone()], &y[rows.clone()])))
}

/// y = α·x + β·y.
pub(super) fn axpby<T: Real>(a: &dyn Operator<T>, alpha: f64, x: &[T], beta: f64, y: &mut [T]) {
    if beta == 0.0 && alpha == 1.0 {
        // Whatever y held, NaN included, is forgotten.
        return a.partition().copy(x, y);
    }
    a.partition().for_each(y, |rows, y| dense::blend(Isa::active(), y, T::of(beta), T::of(alpha), &x[rows]));
}

/// y += α·x. Returns y·y.
pub(super) fn axpy_and_square<T: Real>(a: &dyn Operator<T>, alpha: f64, x: &[T], y: &mut [T]) -> f64 {
    a.partition().sum(y, |rows, y| [dense::add_and_square(Isa::active(), y, T::of(alpha), &x[rows])])[0]
}

/// r·r after the step r −= α·q, from r·r, r·q and q·q before it, unless too many digits cancel.
pub(super) fn predicted_square([rr, rq, qq]: [f64; 3], alpha: f64) -> Option<f64> {
    Some(rr - 2.0 * alpha * rq + alpha * alpha * qq).filter(|new| (1e-3 * rr..f64::MAX).contains(new))
}
