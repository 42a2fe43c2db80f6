//! The upper end of a level's spectrum, by a few steps of Lanczos.

use crate::host::Buffer;
use crate::kernel::{Lanczos, SparseOperator, dense};
use crate::parallel::{Halo, Ranks};
use crate::precond::amg::sampling::noise;

const LANCZOS_STEPS: usize = 10;
/// Lanczos approaches the largest eigenvalue from below.
const SAFETY_FACTOR: f64 = 1.08;

/// An upper estimate of the largest eigenvalue. Collective.
pub(in crate::precond::amg) fn highest_eigenvalue(
    matrix: &SparseOperator<f32>,
    halo: &Halo,
    ranks: &Ranks,
) -> f64 {
    let (isa, partition) = (matrix.isa(), matrix.partition());
    let [mut r, mut p, mut q] = [(); 3].map(|()| Buffer::<f32>::zeroed(partition.rows()));
    let [mut rr] = ranks.sum(partition.sum((&mut *r, &mut *p), |rows, (r, p)| {
        rows.zip(r.iter_mut()).for_each(|(row, r)| *r = noise(halo.global(row)));
        p.copy_from_slice(r);
        [dense::dot(isa, r, r)]
    }));
    let (mut lanczos, mut beta, negligible) = (Lanczos::new(), 0.0, 1e-10 * rr);
    for _ in 0..LANCZOS_STEPS {
        let alpha = rr / ranks.sum_unchecked([matrix.product_and_dot(ranks, &p, &mut q)])[0];
        if !(alpha > 0.0 && alpha.is_finite() && rr > negligible) {
            break;
        }
        lanczos.record(alpha, beta);
        let [next] = ranks.sum_unchecked(
            partition.sum(&mut *r, |rows, r| [dense::add_and_square(isa, r, -alpha as f32, &q[rows])]),
        );
        (beta, rr) = (next / rr, next);
        partition.for_each(&mut *p, |rows, p| dense::blend(isa, p, beta as f32, 1.0, &r[rows]));
    }
    SAFETY_FACTOR * lanczos.highest().unwrap_or(2.0).max(1.0)
}
