//! Preconditioners for the Jacobi-scaled system. Jacobi itself is the scaling, and needs nothing here.

pub(crate) mod amg;
pub(crate) mod auto;
#[allow(dead_code, unused_imports)]
pub(crate) mod cholesky;
mod ic0;
mod user;

pub(crate) use amg::{Amg, Hints};
pub(crate) use ic0::Ic0;
pub use user::Preconditioner;
pub(crate) use user::User;

use crate::PreconditionerKind;
use crate::host::Buffer;
use crate::kernel::{Real, SparseOperator};
use crate::matrix::System;
use crate::parallel::Ranks;

/// A preconditioner that has been set up.
pub(crate) enum Inverse {
    Ic0(Ic0),
    Amg(Box<Amg>),
    User(User),
}

impl Inverse {
    pub fn kind(&self) -> PreconditionerKind {
        match self {
            Self::Ic0(_) => PreconditionerKind::Ic0,
            Self::Amg(_) => PreconditionerKind::Amg,
            Self::User(_) => PreconditionerKind::User,
        }
    }
}

/// A preconditioner and what it needs in order to serve an iteration in either precision.
pub(crate) struct Preconditioning<'a> {
    pub inverse: &'a mut Inverse,
    pub ranks: &'a Ranks,
    pub system: &'a System<'a>,
    /// The single-precision matrix, which multigrid shares with the iteration.
    pub fine: Option<&'a SparseOperator<f32>>,
    /// Room for r and z in single precision, if the iteration is in double.
    pub rounded: &'a mut [Buffer<f32>; 2],
}

impl Preconditioning<'_> {
    /// z = M⁻¹·r.
    pub fn apply<T: Real>(&mut self, r: &[T], z: &mut [T]) {
        let (ranks, fine, partition) = (self.ranks, self.fine, self.system.partition());
        let single: &mut dyn FnMut(&[f32], &mut [f32]) = match self.inverse {
            Inverse::User(user) => return user.apply(self.system, r, z),
            Inverse::Ic0(ic0) => &mut |r, z| ic0.apply(r, z),
            Inverse::Amg(amg) => {
                &mut |r, z| amg.apply(ranks, fine.expect("multigrid keeps the f32 matrix"), r, z)
            }
        };
        if T::IS_SINGLE {
            return single(bytemuck::cast_slice(r), bytemuck::cast_slice_mut(z));
        }
        let [r32, z32] = &mut *self.rounded;
        partition.for_each(&mut **r32, |rows, out| {
            out.iter_mut().zip(&r[rows]).for_each(|(out, r)| *out = r.wide() as f32)
        });
        single(r32, z32);
        partition.for_each(z, |rows, out| {
            out.iter_mut().zip(&z32[rows]).for_each(|(out, z)| *out = T::of(z.wide()))
        });
    }
}
