//! Vectors of `f32` and `f64` for each instruction set.
//!
//! The slices of the matrix are eight rows high on every machine, while the lane count of pulp's
//! vectors follows the machine, so these sit directly on `std::arch`.

use std::ops::{Add, AddAssign, Mul, Neg, Sub};

use bytemuck::Pod;

/// `f32` or `f64`.
pub(crate) trait Real:
    Pod
    + Send
    + Sync
    + PartialEq
    + Into<f64>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Neg<Output = Self>
    + AddAssign
{
    const ZERO: Self;
    const ONE: Self;
    const EPSILON: f64;
    const IS_SINGLE: bool = size_of::<Self>() == 4;

    #[cfg(target_arch = "x86_64")]
    type Avx2: Vector<Scalar = Self>;
    #[cfg(target_arch = "x86_64")]
    type Avx512: Vector<Scalar = Self>;
    #[cfg(target_arch = "x86_64")]
    type Avx512Wide: Vector<Scalar = Self>;
    #[cfg(target_arch = "aarch64")]
    type Neon: Vector<Scalar = Self>;

    /// `value`, rounded.
    fn of(value: f64) -> Self;

    #[inline(always)]
    fn wide(self) -> f64 {
        self.into()
    }
}

macro_rules! real {
    ($type:ty, $avx2:ty, $avx512:ty, $avx512_wide:ty, $neon:ty) => {
        impl Real for $type {
            const ZERO: Self = 0.0;
            const ONE: Self = 1.0;
            const EPSILON: f64 = <$type>::EPSILON as f64;

            #[cfg(target_arch = "x86_64")]
            type Avx2 = $avx2;
            #[cfg(target_arch = "x86_64")]
            type Avx512 = $avx512;
            #[cfg(target_arch = "x86_64")]
            type Avx512Wide = $avx512_wide;
            #[cfg(target_arch = "aarch64")]
            type Neon = $neon;

            #[inline(always)]
            fn of(value: f64) -> Self {
                value as Self
            }
        }
    };
}
real!(f32, native::F32x8, native::F32x8, native::F32x16, Pair<native::F32x4>);
real!(f64, Pair<native::F64x4>, native::F64x8, Pair<native::F64x8>, Pair<Pair<native::F64x2>>);

/// A register of numbers, or several. Only code inside `vectorised!` may use one, because that is
/// what guarantees the instruction set.
pub(crate) trait Vector: Pod {
    type Scalar: Real;
    const LANES: usize = size_of::<Self>() / size_of::<Self::Scalar>();

    fn splat(value: Self::Scalar) -> Self;
    fn mul(self, other: Self) -> Self;
    /// `self·factor + addend`.
    fn mul_add(self, factor: Self, addend: Self) -> Self;

    /// The compiler drops the multiplication.
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self::splat(Self::Scalar::ONE).mul_add(self, other)
    }

    /// # Safety
    /// `from` points to `LANES` numbers.
    #[inline(always)]
    unsafe fn load(from: *const Self::Scalar) -> Self {
        // SAFETY: the caller's promise.
        unsafe { from.cast::<Self>().read_unaligned() }
    }

    /// # Safety
    /// `to` points to `LANES` numbers.
    #[inline(always)]
    unsafe fn store(self, to: *mut Self::Scalar) {
        // SAFETY: the caller's promise.
        unsafe { to.cast::<Self>().write_unaligned(self) }
    }

    /// The vectors that start at `from` and at the two places after it.
    ///
    /// # Safety
    /// `from` points to `LANES + 2` numbers.
    #[inline(always)]
    unsafe fn load_three(from: *const Self::Scalar) -> [Self; 3] {
        // SAFETY: the caller's promise.
        unsafe { [Self::load(from), Self::load(from.add(1)), Self::load(from.add(2))] }
    }

    /// Eight numbers from scattered places. Plain loads are faster than the gather instructions.
    ///
    /// # Safety
    /// `base` plus each index is a valid place.
    #[inline(always)]
    unsafe fn gather<I: Pod + Into<u32>>(base: *const Self::Scalar, indices: &[I; 8]) -> Self {
        assert!(Self::LANES == 8);
        let mut lanes = [Self::Scalar::ZERO; 8];
        for lane in 0..8 {
            // SAFETY: the caller's promise.
            lanes[lane] = unsafe { *base.wrapping_add(indices[lane].into() as usize) };
        }
        // SAFETY: `lanes` is as long as the vector.
        unsafe { Self::load(lanes.as_ptr()) }
    }

    #[inline(always)]
    fn lanes(&self) -> &[Self::Scalar] {
        bytemuck::cast_slice(std::slice::from_ref(self))
    }

    #[inline(always)]
    fn lanes_mut(&mut self) -> &mut [Self::Scalar] {
        bytemuck::cast_slice_mut(std::slice::from_mut(self))
    }

    /// The sum of the lanes, taken pairwise.
    #[inline(always)]
    fn sum(mut self) -> Self::Scalar {
        let lanes = self.lanes_mut();
        let mut half = Self::LANES / 2;
        while half > 0 {
            for lane in 0..half {
                lanes[lane] += lanes[lane + half];
            }
            half /= 2;
        }
        lanes[0]
    }
}

/// Asks for the cache line of `place`, which need not be valid.
#[inline(always)]
pub(super) fn prefetch<T>(place: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(place.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = place;
}

/// [`prefetch`] into the second-level cache.
#[inline(always)]
pub(super) fn prefetch_far<T>(place: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(place.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = place;
}

/// Declares that a transparent wrapper of plain numbers is plain itself.
macro_rules! plain_data {
    ([$($generics:tt)*] $type:ty) => {
        // SAFETY: the type is numbers without padding, and any bits are valid numbers.
        unsafe impl<$($generics)*> bytemuck::Zeroable for $type {}
        // SAFETY: as above.
        unsafe impl<$($generics)*> Pod for $type {}
    };
}

/// Two vectors as one: twice the lanes, and two chains of additions in flight.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Pair<V>(V, V);
plain_data!([V: Vector] Pair<V>);

impl<V: Vector> Pair<V> {
    /// The sum of the two halves.
    #[inline(always)]
    pub fn fold(self) -> V {
        self.0.add(self.1)
    }
}

impl<V: Vector> Vector for Pair<V> {
    type Scalar = V::Scalar;

    #[inline(always)]
    fn splat(value: V::Scalar) -> Self {
        Self(V::splat(value), V::splat(value))
    }

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self(self.0.mul(other.0), self.1.mul(other.1))
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, addend: Self) -> Self {
        Self(self.0.mul_add(factor.0, addend.0), self.1.mul_add(factor.1, addend.1))
    }

    #[inline(always)]
    unsafe fn load(from: *const V::Scalar) -> Self {
        // SAFETY: the caller's promise covers both halves.
        unsafe { Self(V::load(from), V::load(from.add(V::LANES))) }
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut V::Scalar) {
        // SAFETY: the caller's promise covers both halves.
        unsafe {
            self.0.store(to);
            self.1.store(to.add(V::LANES));
        }
    }
}

/// Eight numbers in an array, for the compiler to vectorise as it can.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Portable<T>([T; 8]);
plain_data!([T: Real] Portable<T>);

impl<T: Real> Vector for Portable<T> {
    type Scalar = T;

    #[inline(always)]
    fn splat(value: T) -> Self {
        Self([value; 8])
    }

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self(std::array::from_fn(|lane| self.0[lane] * other.0[lane]))
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, addend: Self) -> Self {
        Self(std::array::from_fn(|lane| self.0[lane] * factor.0[lane] + addend.0[lane]))
    }
}

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod native {
    #[cfg(target_arch = "aarch64")]
    use std::arch::aarch64::*;
    #[cfg(target_arch = "x86_64")]
    use std::arch::x86_64::*;

    use super::{Pod, Vector};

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
                    // SAFETY: `vectorised!` has checked the instruction set.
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
    register!(F32x8(__m256): f32, _mm256_set1_ps, _mm256_mul_ps, |a, b, c| _mm256_fmadd_ps(a, b, c),
        #[inline(always)]
        unsafe fn gather<I: Pod + Into<u32>>(base: *const f32, indices: &[I; 8]) -> Self {
            // SAFETY: the caller's promise, and `vectorised!` has checked the instruction set.
            Self(unsafe { broadcast_and_blend(base, indices) })
        },
        /// A shuffle is cheaper than an unaligned load.
        #[inline(always)]
        unsafe fn load_three(from: *const f32) -> [Self; 3] {
            // SAFETY: the caller's promise, and `vectorised!` has checked the instruction set.
            unsafe {
                let (first, last) = (Self::load(from), Self::load(from.add(2)));
                [first, Self(_mm256_shuffle_ps::<0b10_01_10_01>(first.0, last.0)), last]
            }
        }
    );

    /// A gather that needs no shuffle, and reads the indices in pairs. Written with intrinsics, the
    /// compiler would turn it back into insertions.
    ///
    /// # Safety
    /// `base` plus each index is a valid place.
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    #[inline]
    unsafe fn broadcast_and_blend<I: Pod + Into<u32>>(base: *const f32, indices: &[I; 8]) -> __m256 {
        let pair = |k: usize| {
            let bytes: &[u8] = bytemuck::cast_slice(&indices[2 * k..2 * k + 2]);
            let (low, high) = if size_of::<I>() == 2 {
                let word = bytemuck::pod_read_unaligned::<u32>(bytes);
                ((word & 0xffff) as usize, (word >> 16) as usize)
            } else {
                let word = bytemuck::pod_read_unaligned::<u64>(bytes);
                (word as u32 as usize, (word >> 32) as usize)
            };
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
    register!(F32x16(__m512): f32, _mm512_set1_ps, _mm512_mul_ps, |a, b, c| _mm512_fmadd_ps(a, b, c));
    #[cfg(target_arch = "x86_64")]
    register!(F64x4(__m256d): f64, _mm256_set1_pd, _mm256_mul_pd, |a, b, c| _mm256_fmadd_pd(a, b, c));
    #[cfg(target_arch = "x86_64")]
    register!(F64x8(__m512d): f64, _mm512_set1_pd, _mm512_mul_pd, |a, b, c| _mm512_fmadd_pd(a, b, c));
    #[cfg(target_arch = "aarch64")]
    register!(F32x4(float32x4_t): f32, vdupq_n_f32, vmulq_f32, |a, b, c| vfmaq_f32(c, a, b));
    #[cfg(target_arch = "aarch64")]
    register!(F64x2(float64x2_t): f64, vdupq_n_f64, vmulq_f64, |a, b, c| vfmaq_f64(c, a, b));
}
