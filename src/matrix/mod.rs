//! Intake: from the caller's arrays, in any form, to one clean system.

mod analysis;
mod assembly;
mod csr;
mod descriptor;
mod diagonal_faults;
mod diameter;
mod entries;
mod intake;
mod layouts;
#[cfg(feature = "cli")]
pub mod market;
mod ordering;
mod parts;
mod row_weights;
mod survey;
mod symmetry;
mod system;
mod update;

pub(crate) use analysis::{FixedRow, Penalties};
pub(crate) use csr::Csr;
pub(crate) use descriptor::Indices;
pub use descriptor::{Index, Matrix};
pub(crate) use diameter::pseudo_diameter;
pub(crate) use entries::checked_pointers;
pub(crate) use intake::{Intake, Lifetime};
pub(crate) use layouts::Layouts;
pub(crate) use parts::Parts;
pub(crate) use system::{Scaling, System};
pub(crate) use update::Change;
