//! The preconditioners by name, and how each is built.

use std::sync::Arc;

use super::amg::{self, Amg, Effort};
use super::cholesky::{Breakdown, Symbolic};
use super::direct::Direct;
use super::ic0::Ic0;
use super::{Hints, Operands, Preconditioner, Work};
use crate::matrix::{Layouts, Lifetime, System};
use crate::parallel::Ranks;
use crate::{Precision, PreconditionerKind as Kind};

/// A preconditioner with its variant: a rung of the ladder from cheap to strong that `auto` climbs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Rung {
    /// The scaling alone.
    Diagonal,
    Amg(Effort),
    Cholesky(Precision),
    /// One that has no variants, and that `auto` leaves to the caller to ask for.
    Asked(Kind),
}

/// What a preconditioner is built from.
pub(crate) struct Materials<'a> {
    pub system: &'a System<'a>,
    pub layouts: &'a mut Layouts,
    pub ranks: &'a Ranks,
    pub hints: Option<&'a Hints>,
    /// Rows that, held at zero, leave none of the known null space.
    pub anchors: &'a [u32],
}

/// Why a preconditioner could not be built.
pub(super) enum Unfit {
    /// The factorisation needs double precision.
    Precision,
    /// The factorisation met a negative pivot in this row.
    Indefinite(usize),
    /// The end of a sentence that starts "which".
    Other(&'static str),
}

impl Materials<'_> {
    pub(super) fn operands(&mut self, rung: Rung) -> Operands<'_> {
        let single = rung.multiplies().then(|| self.layouts.ensure::<f32>(self.system));
        Operands { system: self.system, single, ranks: self.ranks }
    }
}

impl Rung {
    pub fn kind(self) -> Kind {
        match self {
            Self::Diagonal => Kind::Jacobi,
            Self::Amg(_) => Kind::Amg,
            Self::Cholesky(_) => Kind::Cholesky,
            Self::Asked(kind) => kind,
        }
    }

    /// Whether applying it takes products with the matrix in single precision.
    pub fn multiplies(self) -> bool {
        matches!(self, Self::Amg(_))
    }

    /// `None` for those that the scaling or the caller provides. Collective.
    pub(super) fn build(
        self,
        materials: &mut Materials<'_>,
        symbolic: Option<&Arc<Symbolic>>,
    ) -> Result<Option<Box<dyn Preconditioner>>, Unfit> {
        let (hints, anchors, kernels) = (materials.hints, materials.anchors, materials.layouts.kernels());
        let on @ Operands { system, ranks, .. } = materials.operands(self);
        let symbolic = || symbolic.expect("a factor is priced before it is built");
        Ok(Some(match self {
            Self::Amg(effort) => {
                let recomputable = system.intake.lifetime == Lifetime::Handle;
                Box::new(Amg::new(
                    system,
                    on.fine(),
                    hints,
                    amg::Options { kernels, recomputable, effort },
                    ranks,
                ))
            }
            Self::Cholesky(Precision::Single) => Box::new(Direct::<f32>::new(symbolic(), system, anchors)?),
            Self::Cholesky(Precision::Double) => Box::new(Direct::<f64>::new(symbolic(), system, anchors)?),
            Self::Asked(Kind::Ic0) => Box::new(Ic0::new(system, ranks)?),
            Self::Diagonal | Self::Asked(_) => return Ok(None),
        }))
    }
}

impl From<Breakdown> for Unfit {
    fn from(breakdown: Breakdown) -> Self {
        match breakdown {
            Breakdown::Precision => Self::Precision,
            Breakdown::Indefinite { row } => Self::Indefinite(row),
        }
    }
}

impl<'a> Operands<'a> {
    fn fine(self) -> &'a crate::kernel::SparseOperator<f32> {
        self.single.expect("the layout is there for a preconditioner that multiplies")
    }
}

impl Preconditioner for Amg {
    fn apply(&mut self, on: Operands<'_>, r: &[f32], z: &mut [f32]) {
        Amg::apply(self, on.ranks, on.fine(), r, z);
    }

    fn recompute(&mut self, on: Operands<'_>) -> bool {
        Amg::recompute(self, on.system, on.fine(), on.ranks);
        true
    }

    fn work(&self) -> Work {
        Work { setup: self.setup_work(), recompute: self.recompute_work(), apply: self.cycle_entries() }
    }

    fn describe(&self) -> String {
        Amg::describe(self)
    }
}
