//! Fused loops over one block of each vector. All the slices of a call have the same length.

use super::isa::vectorised;
use super::simd::Vector;

/// Runs `$vector` for the number `$at` of each whole vector, then `$scalar` for each entry that is left.
macro_rules! each {
    ($at:ident in $len:expr, by $lanes:expr, $vector:expr, $scalar:expr) => {
        for $at in 0..$len / $lanes {
            $vector;
        }
        for $at in $len - $len % $lanes..$len {
            $scalar;
        }
    };
}
pub(super) use each;

#[inline(always)]
pub(super) fn load<V: Vector>(from: &[V::Scalar], number: usize) -> V {
    assert!(number < from.len() / V::LANES);
    // SAFETY: the slice holds that vector.
    unsafe { V::load(from.as_ptr().add(number * V::LANES)) }
}

#[inline(always)]
pub(super) fn store<V: Vector>(to: &mut [V::Scalar], number: usize, vector: V) {
    assert!(number < to.len() / V::LANES);
    // SAFETY: the slice holds that vector.
    unsafe { vector.store(to.as_mut_ptr().add(number * V::LANES)) }
}

vectorised! {
    /// x·y.
    pub(crate) fn dot<T, V, W>(x: &[T], y: &[T]) -> f64 {
        let y = &y[..x.len()];
        let (mut sum, mut rest) = (W::splat(T::ZERO), T::ZERO);
        each!(at in x.len(), by 16, sum = load::<W>(x, at).mul_add(load(y, at), sum), rest += x[at] * y[at]);
        (sum.sum() + rest).wide()
    }
}

vectorised! {
    /// y += a·x. Returns y·y.
    pub(crate) fn add_and_square<T, V, W>(y: &mut [T], a: T, x: &[T]) -> f64 {
        let x = &x[..y.len()];
        let (factor, mut sum, mut rest) = (W::splat(a), W::splat(T::ZERO), T::ZERO);
        each!(at in x.len(), by 16, {
            let new = factor.mul_add(load(x, at), load(y, at));
            store(y, at, new);
            sum = new.mul_add(new, sum);
        }, {
            y[at] += a * x[at];
            rest += y[at] * y[at];
        });
        (sum.sum() + rest).wide()
    }
}

vectorised! {
    /// y += a·x. Returns x·y.
    pub(crate) fn add_and_dot<T, V, W>(y: &mut [T], a: T, x: &[T]) -> f64 {
        let x = &x[..y.len()];
        let (factor, mut sum, mut rest) = (W::splat(a), W::splat(T::ZERO), T::ZERO);
        each!(at in x.len(), by 16, {
            let new = factor.mul_add(load(x, at), load(y, at));
            store(y, at, new);
            sum = new.mul_add(load(x, at), sum);
        }, {
            y[at] += a * x[at];
            rest += y[at] * x[at];
        });
        (sum.sum() + rest).wide()
    }
}

vectorised! {
    /// y = a·y + b·x.
    pub(crate) fn blend<T, V, W>(y: &mut [T], a: T, b: T, x: &[T]) {
        let x = &x[..y.len()];
        each!(at in x.len(), by 16,
            store(y, at, W::splat(b).mul_add(load(x, at), W::splat(a).mul(load(y, at)))),
            y[at] = a * y[at] + b * x[at]);
    }
}

vectorised! {
    /// y = a·y + b·x + c·w.
    pub(crate) fn blend_two<T, V, W>(y: &mut [T], a: T, b: T, x: &[T], c: T, w: &[T]) {
        let (x, w) = (&x[..y.len()], &w[..y.len()]);
        each!(at in x.len(), by 16, {
            let partial = W::splat(b).mul_add(load(x, at), W::splat(a).mul(load(y, at)));
            store(y, at, W::splat(c).mul_add(load(w, at), partial));
        }, y[at] = a * y[at] + b * x[at] + c * w[at]);
    }
}

vectorised! {
    /// The sums of squares of r, of s·r and of s²·r, entry by entry.
    pub(crate) fn weighted_squares<T, V, W>(r: &[T], s: &[T]) -> [T; 3] {
        let s = &s[..r.len()];
        let (mut sums, mut rest) = ([W::splat(T::ZERO); 3], [T::ZERO; 3]);
        each!(at in r.len(), by 16, {
            let mut term = load::<W>(r, at);
            for sum in &mut sums {
                *sum = term.mul_add(term, *sum);
                term = term.mul(load(s, at));
            }
        }, {
            let mut term = r[at];
            for sum in &mut rest {
                *sum += term * term;
                term = term * s[at];
            }
        });
        [sums[0].sum() + rest[0], sums[1].sum() + rest[1], sums[2].sum() + rest[2]]
    }
}

vectorised! {
    /// out = factor·s·r entry by entry, rounded.
    pub(crate) fn scale_residual<T, V>(out: &mut [T], factor: f64, s: &[f64], r: &[f64]) {
        for ((out, s), r) in out.iter_mut().zip(s).zip(r) {
            *out = T::of(r * s * factor);
        }
    }
}

vectorised! {
    /// out = factor·r/s entry by entry, and zero where s is.
    pub(crate) fn scale_back<T, V>(out: &mut [f64], factor: f64, s: &[f64], r: &[T]) {
        for ((out, &s), r) in out.iter_mut().zip(s).zip(r) {
            *out = if s > 0.0 { factor * r.wide() / s } else { 0.0 };
        }
    }
}

vectorised! {
    /// out = factor·s·x entry by entry, and zero where s is.
    pub(crate) fn unscale_correction<T, V>(out: &mut [f64], factor: f64, s: &[f64], x: &[T]) {
        for ((out, &s), x) in out.iter_mut().zip(s).zip(x) {
            *out = if s > 0.0 { factor * x.wide() * s } else { 0.0 };
        }
    }
}

vectorised! {
    /// out = x/s² entry by entry, and zero where s is: the diagonal times x, for Jacobi's scale s.
    pub(crate) fn times_diagonal<T, V>(out: &mut [f64], s: &[f64], x: &[T]) {
        for ((out, &s), x) in out.iter_mut().zip(s).zip(x) {
            *out = if s > 0.0 { x.wide() / (s * s) } else { 0.0 };
        }
    }
}

vectorised! {
    /// The largest magnitude. A NaN counts as infinite.
    pub(crate) fn largest<T, V>(x: &[T]) -> f64 {
        // Magnitudes are ordered like their bits, and a maximum of integers vectorises.
        let bits = x.iter().map(|x| x.wide().abs().to_bits() as i64).max().unwrap_or(0);
        f64::from_bits(bits as u64).min(f64::INFINITY)
    }
}

vectorised! {
    /// The largest |x − y| where s is not zero. An empty y stands for zeros.
    pub(crate) fn largest_difference<T, V>(x: &[T], y: &[T], s: &[f64]) -> f64 {
        let bits = |difference: T, s: f64| if s > 0.0 { difference.wide().abs().to_bits() as i64 } else { 0 };
        let most = if y.is_empty() {
            x.iter().zip(s).map(|(&x, &s)| bits(x, s)).max()
        } else {
            x.iter().zip(y).zip(s).map(|((&x, &y), &s)| bits(x - y, s)).max()
        };
        f64::from_bits(most.unwrap_or(0) as u64).min(f64::INFINITY)
    }
}
