//! What becomes of a pivot that is lost in rounding noise.
//!
//! Pivot k is vᵀ·A·v, where v is L⁻ᵀ·eₖ scaled to vₖ = 1. Rounding errors of ε in A and L move it by up to about
//! ε·‖v‖². Elimination estimates ‖v‖², the *growth*, which may be anything from 1 to far above the matrix's size.

use crate::host::Buffer;
use crate::kernel::Real;

/// Why there is no factor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Breakdown {
    /// The pivot of this row is clearly negative. Only a factorisation in `f64` says so.
    Indefinite { row: usize },
    /// Single precision does not serve.
    Precision,
}

/// In `f64`, a pivot up to this times its growth is null. Null pivots come to a tenth of it, and the least pivot of
/// a matrix with condition 1e14 to ten times as much.
const NULL: f64 = 8.0 * f64::EPSILON;
/// What is added to the growth, because a short v has too few errors for them to average out.
const SHORT: f64 = 3.0;
/// A pivot below minus this times its growth is not explained even by entries that were once stored as floats.
const NEGATIVE: f64 = f32::EPSILON as f64;
/// Each replaced pivot costs the iteration a step or two.
pub(super) const MOST_REPLACED: usize = 16;

/// The doubtful pivots that one thread has met.
#[derive(Default)]
pub(super) struct Verdicts {
    pub pinned: Buffer<u32>,
    pub replaced: usize,
    pub breakdown: Option<Breakdown>,
}

impl Verdicts {
    /// A pivot above this times its growth needs no verdict.
    pub fn sound<T: Real>() -> f64 {
        if T::IS_SINGLE { 4.0 * T::EPSILON } else { NULL * (1.0 + SHORT) }
    }

    /// The pivot to use, which is infinite to pin the row.
    pub fn judge<T: Real>(&mut self, row: u32, pivot: f64, growth: f64) -> f64 {
        if T::IS_SINGLE {
            return self.judge_single(pivot, growth);
        }
        if pivot > NULL * (growth + SHORT) {
            return pivot;
        }
        if pivot >= -NEGATIVE * growth {
            self.pinned.push(row);
        } else {
            self.breakdown.get_or_insert(Breakdown::Indefinite { row: row as usize });
        }
        f64::INFINITY
    }

    /// A preconditioner can use a pivot that is only roughly right, so this one is measured against the noise that
    /// is likely, with errors of both signs, and not against the most.
    fn judge_single(&mut self, pivot: f64, growth: f64) -> f64 {
        let likely_noise = Self::sound::<f32>() * growth.sqrt();
        if pivot > likely_noise {
            return pivot;
        }
        self.replaced += 1;
        let is_noise = growth.is_finite() && pivot >= -Self::sound::<f32>() * growth;
        if self.replaced > MOST_REPLACED || !is_noise {
            self.breakdown = Some(Breakdown::Precision);
            return f64::INFINITY;
        }
        // Too small a pivot would spoil the columns after it, and too large a one only itself.
        Self::sound::<f32>() * growth
    }
}
