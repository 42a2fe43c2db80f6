//! Chebyshev smoothing, as Jacobi sweeps whose weights are the polynomial's inverse roots.
//!
//! It needs only the matrix product, so it vectorises and does not depend on threads or ranks.

use crate::host::Buffer;
use crate::kernel::{Lanczos, SparseOperator, dense};
use crate::parallel::Ranks;

const LANCZOS_STEPS: usize = 10;
/// Lanczos approaches the largest eigenvalue from below.
const SAFETY_FACTOR: f64 = 1.08;

pub(super) struct Smoother {
    pub weights: Vec<f32>,
}

impl Smoother {
    /// Damps the upper part of a spectrum that ends at `highest`. A wide spectrum gets more than
    /// `least_degree` sweeps.
    pub fn new(highest: f64, least_degree: usize) -> Self {
        let degree = least_degree.max(1 + usize::from(highest > 2.2) + usize::from(highest > 3.5));
        let lowest = highest / [4.0, 7.0, 12.0][degree - 1];
        let root = |k: usize| {
            let angle = std::f64::consts::PI * (k as f64 + 0.5) / degree as f64;
            0.5 * (highest + lowest + (highest - lowest) * angle.cos())
        };
        Self { weights: (0..degree).map(|k| root(k).recip() as f32).collect() }
    }
}

/// An upper estimate of the largest eigenvalue. `first_row` is this rank's, in global numbering.
pub(super) fn highest_eigenvalue(matrix: &SparseOperator<f32>, first_row: u64, ranks: &Ranks) -> f64 {
    let (isa, partition) = (matrix.isa(), matrix.partition());
    let [mut r, mut p, mut q] = [(); 3].map(|()| Buffer::<f32>::zeroed(partition.rows()));
    let [mut rr] = ranks.sum(partition.sum((&mut *r, &mut *p), |rows, (r, p)| {
        for (row, r) in rows.zip(r.iter_mut()) {
            let mixed = (first_row + row as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            *r = ((mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 32) as i32 as f32
                / i32::MAX as f32;
        }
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
