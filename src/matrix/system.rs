//! The clean system that everything after intake works on.

use super::analysis::{Analysis, Penalties};
use super::{Intake, Lifetime};
use crate::host::Buffer;
use crate::kernel::{Isa, Real, Rows, Scaled, Source};
use crate::parallel::{Partition, Ranks};
use crate::{Kernels, Result};

/// How the iteration scales the matrix.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scaling {
    /// To a unit diagonal, which makes Jacobi free.
    Jacobi,
    /// By one power of two, which leaves plain CG as it is.
    Uniform,
}

/// The caller's matrix A, and the positive semidefinite sign·S·A·S that the iteration sees.
pub(crate) struct System<'a> {
    pub intake: Intake<'a>,
    pub analysis: Analysis,
    /// `None` if the diagonal of S is `analysis.scale`.
    uniform_scale: Option<UniformScale>,
    scaling: Scaling,
}

struct UniformScale {
    factor: f64,
    /// The factor for free rows, and zero for fixed ones.
    diagonal: Buffer<f64>,
    /// The matrix's smallest diagonal entry over its largest.
    spread: f64,
}

fn uniform_scale(analysis: &Analysis, ranks: &Ranks) -> UniformScale {
    let free = analysis.scale.iter().filter(|&&factor| factor > 0.0);
    let [negated_least, most] = ranks
        .max(free.fold([f64::MIN, 0.0], |[negated, most], &factor| [negated.max(-factor), most.max(factor)]));
    // The largest diagonal entry has the smallest Jacobi factor, and ends up near 1.
    let factor = (-negated_least).log2().floor().exp2();
    let diagonal = analysis.scale.iter().map(|&jacobi| if jacobi > 0.0 { factor } else { 0.0 }).collect();
    UniformScale { factor, diagonal, spread: (negated_least / most).powi(2) }
}

impl<'a> System<'a> {
    pub fn new(intake: Intake<'a>, scaling: Scaling, ranks: &Ranks) -> Result<Self> {
        let analysis = Self::analyse(&intake, ranks)?;
        let uniform_scale = (scaling == Scaling::Uniform).then(|| uniform_scale(&analysis, ranks));
        Ok(Self { intake, analysis, uniform_scale, scaling })
    }

    /// Every check of the values that a solve makes.
    pub fn analyse(intake: &Intake<'_>, ranks: &Ranks) -> Result<Analysis> {
        let analysis = Analysis::new(intake, &intake.csr.values, Penalties::Fixed, Buffer::default(), ranks)?;
        intake.refuse_ambiguity(ranks)?;
        Ok(analysis)
    }

    pub fn into_owned(self) -> System<'static> {
        let Self { intake, analysis, uniform_scale, scaling } = self;
        System { intake: intake.into_owned(), analysis, uniform_scale, scaling }
    }

    /// Takes new values, or changes nothing on any rank. `spare` is a vector with ghosts whose
    /// contents do not matter; trading with it saves touching fresh memory.
    pub fn update(
        &mut self,
        (values, diagonal): (&[f64], Option<&[f64]>),
        spare: &mut Buffer<f64>,
        ranks: &Ranks,
    ) -> Result<()> {
        let values = self.intake.arrange(ranks, values, diagonal)?;
        let copier = Partition::even(self.partition().team(), values.len());
        let analysis = Analysis::new(&self.intake, &values, Penalties::Fixed, std::mem::take(spare), ranks)?;
        *spare = self.adopt(analysis, ranks).scale;
        self.intake.adopt(values, &copier);
        Ok(())
    }

    pub fn treat_penalties(&mut self, treatment: Penalties, ranks: &Ranks) -> Result<()> {
        let analysis =
            Analysis::new(&self.intake, &self.intake.csr.values, treatment, Buffer::default(), ranks)?;
        self.adopt(analysis, ranks);
        Ok(())
    }

    pub fn penalties_released(&self) -> bool {
        self.analysis.treatment != Penalties::Fixed
    }

    /// Returns the old analysis.
    fn adopt(&mut self, analysis: Analysis, ranks: &Ranks) -> Analysis {
        let uniform_scale = (self.scaling == Scaling::Uniform).then(|| uniform_scale(&analysis, ranks));
        ranks.checkpoint();
        self.uniform_scale = uniform_scale;
        std::mem::replace(&mut self.analysis, analysis)
    }

    /// This rank's rows.
    pub fn len(&self) -> usize {
        self.intake.csr.width
    }

    pub fn global_rows(&self) -> usize {
        self.intake.halo.ownership().total()
    }

    pub fn rows(&self) -> Rows<'_, f64> {
        self.intake.rows()
    }

    pub fn partition(&self) -> &Partition {
        &self.intake.partition
    }

    /// The factor of [`Scaling::Uniform`].
    pub fn uniform_factor(&self) -> Option<f64> {
        self.uniform_scale.as_ref().map(|uniform| uniform.factor)
    }

    /// The scaled matrix's smallest diagonal entry over its largest.
    pub fn diagonal_spread(&self) -> f64 {
        self.uniform_scale.as_ref().map_or(1.0, |uniform| uniform.spread)
    }

    /// The diagonal of S, with ghosts; zero for fixed rows.
    pub fn scale(&self) -> &[f64] {
        self.uniform_scale.as_ref().map_or(&self.analysis.scale, |uniform| &uniform.diagonal)
    }

    /// sign·S·A·S.
    pub fn scaled(&self) -> Scaled<'_, f64> {
        let (scale, unit_diagonal) = (self.scale(), self.scaling == Scaling::Jacobi);
        Scaled {
            rows: self.rows(),
            row_scale: scale,
            column_scale: scale,
            factor: self.analysis.sign,
            unit_diagonal,
        }
    }

    /// What the operator in precision `T` is built from.
    pub fn source<T: Real>(&self, kernels: Kernels) -> Source<'_, f64> {
        Source {
            matrix: self.scaled(),
            // The noise that intake allows is far below single precision, but not below double.
            symmetric: T::IS_SINGLE || self.analysis.exactly_symmetric,
            updatable: self.intake.lifetime == Lifetime::Handle,
            kernels,
            isa: Isa::active(),
            partition: &self.intake.partition,
            halo: Some(&self.intake.halo),
        }
    }
}
