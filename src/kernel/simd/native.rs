//! The registers of x86-64 and AArch64.

#[cfg(target_arch = "aarch64")]
use std::arch::aarch64::*;
#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::*;

use super::{Pod, Vector, plain_data};

macro_rules! register {
    ($name:ident($register:ty): $scalar:ty, $splat:ident, $mul:ident, |$a:ident, $b:ident, $c:ident| $mul_add:expr $(, $more:item)*) => {
        #[derive(Clone, Copy)]
        #[repr(transparent)]
        pub(crate) struct $name($register);
        plain_data!([] $name);

        impl Vector for $name {
            type Scalar = $scalar;

            #[inline(always)]
            fn splat(value: $scalar) -> Self {
                // SAFETY: this type is named only with a `Detected`.
                Self(unsafe { $splat(value) })
            }

            #[inline(always)]
            fn mul(self, other: Self) -> Self {
                // SAFETY: as above.
                Self(unsafe { $mul(self.0, other.0) })
            }

            #[inline(always)]
            fn mul_add(self, factor: Self, addend: Self) -> Self {
                let ($a, $b, $c) = (self.0, factor.0, addend.0);
                // SAFETY: as above.
                Self(unsafe { $mul_add })
            }

            $($more)*
        }
    };
}

#[cfg(target_arch = "x86_64")]
register!(F32x4(__m128): f32, _mm_set1_ps, _mm_mul_ps, |a, b, c| _mm_add_ps(_mm_mul_ps(a, b), c),
    #[inline(always)]
    unsafe fn gather<I: Pod + Into<u32>>(base: *const f32, indices: &[I]) -> Self {
        // SAFETY: the caller's promise, and every x86-64 processor has the instructions.
        unsafe {
            let pair = |k: usize| {
                let [low, high] = two_indices(indices, k).map(|index| base.wrapping_add(index));
                _mm_unpacklo_ps(_mm_load_ss(low), _mm_load_ss(high))
            };
            Self(_mm_movelh_ps(pair(0), pair(1)))
        }
    }
);
#[cfg(target_arch = "x86_64")]
register!(F64x2(__m128d): f64, _mm_set1_pd, _mm_mul_pd, |a, b, c| _mm_add_pd(_mm_mul_pd(a, b), c));
#[cfg(target_arch = "x86_64")]
register!(F32x8(__m256): f32, _mm256_set1_ps, _mm256_mul_ps, |a, b, c| _mm256_fmadd_ps(a, b, c),
    #[inline(always)]
    unsafe fn gather<I: Pod + Into<u32>>(base: *const f32, indices: &[I]) -> Self {
        // SAFETY: the caller's promise, and this type is named only with a `Detected`.
        Self(unsafe { broadcast_and_blend(base, indices) })
    },
    /// Left to itself, the compiler takes twice the shuffles.
    #[inline(always)]
    fn sum(self) -> f32 {
        // SAFETY: this type is named only with a `Detected`.
        unsafe {
            let four = _mm_add_ps(_mm256_castps256_ps128(self.0), _mm256_extractf128_ps::<1>(self.0));
            let two = _mm_add_ps(four, _mm_movehl_ps(four, four));
            _mm_cvtss_f32(two) + _mm_cvtss_f32(_mm_movehdup_ps(two))
        }
    },
    /// A shuffle is cheaper than an unaligned load.
    #[inline(always)]
    unsafe fn load_three(from: *const f32) -> [Self; 3] {
        // SAFETY: the caller's promise, and this type is named only with a `Detected`.
        unsafe {
            let (first, last) = (Self::load(from), Self::load(from.add(2)));
            [first, Self(_mm256_shuffle_ps::<0b10_01_10_01>(first.0, last.0)), last]
        }
    }
);

/// The pair of indices with this number, from one load.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn two_indices<I: Pod>(indices: &[I], pair: usize) -> [usize; 2] {
    let bytes: &[u8] = bytemuck::cast_slice(&indices[2 * pair..2 * pair + 2]);
    if size_of::<I>() == 2 {
        let word = bytemuck::pod_read_unaligned::<u32>(bytes);
        [(word & 0xffff) as usize, (word >> 16) as usize]
    } else {
        let word = bytemuck::pod_read_unaligned::<u64>(bytes);
        [word as u32 as usize, (word >> 32) as usize]
    }
}

/// A gather that needs no shuffle. Written with intrinsics, the compiler would turn it back into insertions.
///
/// # Safety
/// `base` plus each index is a valid place.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
#[inline]
unsafe fn broadcast_and_blend<I: Pod + Into<u32>>(base: *const f32, indices: &[I]) -> __m256 {
    let pair = |k: usize| {
        let [low, high] = two_indices(indices, k);
        let both;
        // SAFETY: the caller's promise.
        unsafe {
            std::arch::asm!(
                "vbroadcastss {both}, [{base} + 4 * {low}]",
                "vbroadcastss {odd}, [{base} + 4 * {high}]",
                "vblendps {both}, {both}, {odd}, 0xaa",
                both = out(ymm_reg) both,
                odd = out(ymm_reg) _,
                base = in(reg) base,
                low = in(reg) low,
                high = in(reg) high,
                options(pure, readonly, nostack, preserves_flags),
            );
        }
        both
    };
    _mm256_blend_ps::<0xf0>(
        _mm256_blend_ps::<0xcc>(pair(0), pair(1)),
        _mm256_blend_ps::<0xcc>(pair(2), pair(3)),
    )
}

#[cfg(target_arch = "x86_64")]
register!(F32x16(__m512): f32, _mm512_set1_ps, _mm512_mul_ps, |a, b, c| _mm512_fmadd_ps(a, b, c),
    const IS_AVX512: bool = true;,
    #[inline(always)]
    fn sum(self) -> f32 {
        // SAFETY: this type is named only with a `Detected`.
        let high = unsafe { _mm256_castpd_ps(_mm512_extractf64x4_pd::<1>(_mm512_castps_pd(self.0))) };
        // SAFETY: as above.
        F32x8(unsafe { _mm256_add_ps(_mm512_castps512_ps256(self.0), high) }).sum()
    }
);
#[cfg(target_arch = "x86_64")]
register!(F64x4(__m256d): f64, _mm256_set1_pd, _mm256_mul_pd, |a, b, c| _mm256_fmadd_pd(a, b, c));
#[cfg(target_arch = "x86_64")]
register!(F64x8(__m512d): f64, _mm512_set1_pd, _mm512_mul_pd, |a, b, c| _mm512_fmadd_pd(a, b, c),
    const IS_AVX512: bool = true;
);
#[cfg(target_arch = "aarch64")]
register!(F32x4(float32x4_t): f32, vdupq_n_f32, vmulq_f32, |a, b, c| vfmaq_f32(c, a, b));
#[cfg(target_arch = "aarch64")]
register!(F64x2(float64x2_t): f64, vdupq_n_f64, vmulq_f64, |a, b, c| vfmaq_f64(c, a, b));
