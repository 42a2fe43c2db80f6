//! The clean system that everything after intake works on.

use std::ops::Range;

use super::analysis::{Analysis, Couplings, Penalties, Values, split};
use super::csr::Array;
use super::update::UpdateCache;
use super::{Intake, Lifetime, row_weights};
use crate::host::Buffer;
use crate::kernel::{Isa, Real, Rows, Scaled, Source};
use crate::parallel::{Partition, Ranks};
use crate::{ErrorKind, Kernels, Result};

/// How the iteration scales the matrix.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scaling {
    /// To a unit diagonal, which makes Jacobi free.
    Jacobi,
    /// By one power of two, which leaves plain CG as it is.
    Uniform,
}

/// The caller's matrix A, its rows weighted if that makes it symmetric, and the
/// positive semidefinite sign·S·A·S that the iteration sees.
pub(crate) struct System<'a> {
    pub intake: Intake<'a>,
    pub analysis: Analysis,
    /// `None` if the diagonal of S is `analysis.scale`.
    uniform_scale: Option<UniformScale>,
    scaling: Scaling,
    pub(super) cache: UpdateCache,
}

/// Values that have passed every check.
pub(super) struct Accepted {
    pub analysis: Analysis,
    pub diagonal: Buffer<f64>,
    pub couplings: Couplings,
    /// The values with their rows weighted, if they need that to be symmetric.
    pub weighted: Option<Buffer<f64>>,
    /// The weights, unless they are those that the intake has.
    pub new_weights: Option<Buffer<f64>>,
}

impl Accepted {
    /// Tries `weighted`, which has the intake's weights, then `values` as they are, and then new weights.
    /// `scale` is any buffer, to be used again. Collective.
    pub fn new(
        intake: &Intake<'_>,
        values: &[f64],
        weighted: Option<Buffer<f64>>,
        mut scale: Buffer<f64>,
        ranks: &Ranks,
    ) -> Result<Self> {
        let mut attempt = |weighted: Option<Buffer<f64>>, new_weights| {
            let values = weighted.as_deref().unwrap_or(values);
            let (diagonal, couplings) = split(intake, values);
            let values =
                Values { intake, values, diagonal: &diagonal, couplings: &couplings, known_symmetric: false };
            let analysis = Analysis::new(values, Penalties::Fixed, std::mem::take(&mut scale), ranks)?;
            Ok(Self { analysis, diagonal, couplings, weighted, new_weights })
        };
        let is_final = |outcome: &Result<Self>| {
            !outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::Unsymmetric)
        };
        if let Some(outcome) = weighted.map(|weighted| attempt(Some(weighted), None)).filter(is_final) {
            return outcome;
        }
        let as_given = attempt(None, None);
        if is_final(&as_given) {
            return as_given;
        }
        let (diagonal, couplings) = &split(intake, values);
        let unsymmetric = Values { intake, values, diagonal, couplings, known_symmetric: false };
        let Some(weights) = row_weights::find(&unsymmetric, ranks) else { return as_given };
        let outcome = attempt(Some(row_weights::apply(intake, values, &weights)), Some(weights));
        // A refusal names the entries as the caller has them.
        if is_final(&outcome) { outcome } else { as_given }
    }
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
    pub fn new(mut intake: Intake<'a>, scaling: Scaling, ranks: &Ranks) -> Result<Self> {
        let Accepted { analysis, diagonal, couplings, weighted, new_weights } = Self::accept(&intake, ranks)?;
        if let Some(weighted) = weighted {
            (intake.csr.values, intake.row_weights) = (Array::Owned(weighted), new_weights);
        }
        let cache = if intake.lifetime == Lifetime::Handle {
            UpdateCache::new(diagonal, couplings)
        } else {
            UpdateCache::default()
        };
        let uniform_scale = (scaling == Scaling::Uniform).then(|| uniform_scale(&analysis, ranks));
        Ok(Self { intake, analysis, uniform_scale, scaling, cache })
    }

    fn accept(intake: &Intake<'_>, ranks: &Ranks) -> Result<Accepted> {
        let accepted = Accepted::new(intake, &intake.csr.values, None, Buffer::default(), ranks)?;
        intake.refuse_ambiguity(ranks)?;
        Ok(accepted)
    }

    /// Every check of the values that a solve makes.
    pub fn analyse(intake: &Intake<'_>, ranks: &Ranks) -> Result<Analysis> {
        Ok(Self::accept(intake, ranks)?.analysis)
    }

    pub fn into_owned(self) -> System<'static> {
        let Self { intake, analysis, uniform_scale, scaling, cache } = self;
        System { intake: intake.into_owned(), analysis, uniform_scale, scaling, cache }
    }

    pub fn treat_penalties(&mut self, treatment: Penalties, ranks: &Ranks) -> Result<()> {
        let (intake, values) = (&self.intake, &*self.intake.csr.values);
        let (diagonal, couplings) = &split(intake, values);
        let values = Values { intake, values, diagonal, couplings, known_symmetric: true };
        let analysis = Analysis::new(values, treatment, Buffer::default(), ranks)?;
        self.commit(analysis, ranks);
        Ok(())
    }

    pub fn penalties_released(&self) -> bool {
        self.analysis.treatment != Penalties::Fixed
    }

    /// Takes the analysis once all ranks have come this far, and returns the old one. The caller must not fail after it.
    pub(super) fn commit(&mut self, analysis: Analysis, ranks: &Ranks) -> Analysis {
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

    /// Sets `out` to these rows of b − A·x, and to zero in the fixed ones. `x` has its ghosts, and `b` only these rows.
    pub fn residual(&self, rows: Range<usize>, x: &[f64], b: &[f64], out: &mut [f64]) {
        if self.intake.scattered {
            self.rows().scattered_residual(rows.clone(), x, b, out);
        } else {
            self.rows().residual(rows.clone(), x, b, out);
        }
        self.clear_fixed_rows(rows, out);
    }

    /// Zeros the fixed ones among these rows of a vector.
    pub fn clear_fixed_rows(&self, rows: Range<usize>, vector: &mut [f64]) {
        if self.analysis.fixed_count > 0 {
            let pairs = vector.iter_mut().zip(&self.scale()[rows]);
            pairs.for_each(|(entry, &scale)| *entry = if scale > 0.0 { *entry } else { 0.0 });
        }
    }

    /// Turns these rows of our residual into the caller's, if rows were weighted to make the matrix symmetric.
    pub fn unweigh(&self, rows: Range<usize>, residual: &mut [f64]) {
        if let Some(weights) = &self.intake.row_weights {
            residual.iter_mut().zip(&weights[rows]).for_each(|(entry, weight)| *entry /= weight);
        }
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
