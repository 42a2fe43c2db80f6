//! Intake: from the caller's arrays, in any form, to one clean system.

mod analysis;
mod assembly;
mod csr;
mod descriptor;
mod diameter;
mod entries;
mod intake;
#[cfg(feature = "cli")]
pub mod market;
mod ordering;
mod survey;
mod symmetry;
mod system;

pub(crate) use analysis::{FixedRow, Penalties};
pub(crate) use csr::Csr;
pub use descriptor::{Index, Matrix};
pub(crate) use diameter::pseudo_diameter;
pub(crate) use entries::first_fall;
pub(crate) use intake::{Intake, Lifetime};
pub(crate) use system::{Scaling, System};
