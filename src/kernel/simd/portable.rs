//! The vector of processors that have no registers of their own here.

use super::{Pod, Real, Vector, plain_data};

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

#[test]
fn the_portable_vector_multiplies_and_adds_lane_by_lane() {
    let counting = Portable([1.0f32, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0]);
    assert_eq!(counting.mul_add(counting, counting.mul(Portable::splat(2.0))).sum(), 204.0 + 72.0);
}
