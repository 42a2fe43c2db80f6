//! Vectors of `f32` and `f64` for each instruction set.
//!
//! The slices of the matrix are eight rows high on every machine, while the lane count of pulp's
//! vectors follows the machine, so these sit directly on `std::arch`.

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod native;
#[cfg(any(test, not(any(target_arch = "x86_64", target_arch = "aarch64"))))]
mod portable;

use std::any::Any;
use std::ops::{Add, AddAssign, Mul, Neg, Sub};

use bytemuck::Pod;

/// The key without which no code outside this module can name an AVX vector, and so call its methods.
///
/// # Safety
/// Code that names a vector with this key runs only on a processor that has the vector's instructions.
#[cfg(target_arch = "x86_64")]
pub(crate) unsafe trait Detected {}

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
    type Avx2<Proof: Detected>: Vector<Scalar = Self>;
    #[cfg(target_arch = "x86_64")]
    type Avx512<Proof: Detected>: Vector<Scalar = Self>;
    #[cfg(target_arch = "x86_64")]
    type Avx512Wide<Proof: Detected>: Vector<Scalar = Self>;
    /// Made of registers that every processor of this architecture has.
    type Baseline: Vector<Scalar = Self>;

    /// `value`, rounded.
    fn of(value: f64) -> Self;

    #[inline(always)]
    fn wide(self) -> f64 {
        self.into()
    }

    /// Of two twins that differ in their precision, the one in this.
    fn pick<'a, Twin: Any>(single: &'a dyn Any, double: &'a dyn Any) -> &'a Twin {
        if Self::IS_SINGLE { single } else { double }.downcast_ref().expect("the twins are in order")
    }

    fn pick_mut<'a, Twin: Any>(single: &'a mut dyn Any, double: &'a mut dyn Any) -> &'a mut Twin {
        if Self::IS_SINGLE { single } else { double }.downcast_mut().expect("the twins are in order")
    }
}

macro_rules! real {
    ($type:ty, $avx2:ty, $avx512:ty, $avx512_wide:ty, $narrow:ty) => {
        impl Real for $type {
            const ZERO: Self = 0.0;
            const ONE: Self = 1.0;
            const EPSILON: f64 = <$type>::EPSILON as f64;

            #[cfg(target_arch = "x86_64")]
            type Avx2<Proof: Detected> = $avx2;
            #[cfg(target_arch = "x86_64")]
            type Avx512<Proof: Detected> = $avx512;
            #[cfg(target_arch = "x86_64")]
            type Avx512Wide<Proof: Detected> = $avx512_wide;
            #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
            type Baseline = $narrow;
            #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
            type Baseline = portable::Portable<$type>;

            #[inline(always)]
            fn of(value: f64) -> Self {
                value as Self
            }
        }
    };
}
real!(f32, native::F32x8, native::F32x8, native::F32x16, Pair<native::F32x4>);
real!(f64, Pair<native::F64x4>, native::F64x8, Pair<native::F64x8>, Pair<Pair<native::F64x2>>);

/// A register of numbers, or several. `vectorised!` hands out those that the processor has.
pub(crate) trait Vector: Pod {
    type Scalar: Real;
    const LANES: usize = size_of::<Self>() / size_of::<Self::Scalar>();
    /// Whether this is made of AVX-512's own registers.
    const IS_AVX512: bool = false;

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

    /// SSE2 can make only such a load part of another instruction.
    ///
    /// # Safety
    /// `from` points to `LANES` numbers, and is aligned for this type.
    #[inline(always)]
    unsafe fn load_aligned(from: *const Self::Scalar) -> Self {
        // SAFETY: the caller's promise.
        unsafe { from.cast::<Self>().read() }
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

    /// A number for each lane from scattered places, by plain loads.
    ///
    /// # Safety
    /// `base` plus each index is a valid place.
    #[inline(always)]
    unsafe fn gather<I: Pod + Into<u32>>(base: *const Self::Scalar, indices: &[I]) -> Self {
        assert!(indices.len() == Self::LANES);
        let mut vector = Self::zeroed();
        for (number, &index) in vector.lanes_mut().iter_mut().zip(indices) {
            // SAFETY: the caller's promise.
            *number = unsafe { *base.wrapping_add(index.into() as usize) };
        }
        vector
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

/// Asks for a line of one of the long streams of a loop whose vector of sixteen is `W`.
///
/// The first-level cache has few places for lines on their way, and the loop's other reads need them. So
/// where a loop [fetches far ahead](super::Isa::fetches_far_ahead), its streams wait in the second level.
#[inline(always)]
pub(super) fn prefetch_stream<W: Vector>(place: *const impl Sized) {
    if W::IS_AVX512 { prefetch_far(place) } else { prefetch(place) }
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
use plain_data;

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
    const IS_AVX512: bool = V::IS_AVX512;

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
    fn sum(self) -> V::Scalar {
        self.fold().sum()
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

    #[inline(always)]
    unsafe fn gather<I: Pod + Into<u32>>(base: *const V::Scalar, indices: &[I]) -> Self {
        let (first, second) = indices.split_at(V::LANES);
        // SAFETY: the caller's promise covers both halves.
        unsafe { Self(V::gather(base, first), V::gather(base, second)) }
    }
}
