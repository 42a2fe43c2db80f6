//! The k-nearest-neighbours policy: Algorithm II of Prolubnikov, arXiv 2412.08059.

pub(crate) mod classifier;
mod file;
pub(crate) mod model;
#[cfg(test)]
mod tests;

use std::path::Path;
use std::sync::Arc;

use once_cell::sync::OnceCell;

use self::model::{Features, Model};
use super::{Context, Plan, PrecisionPolicy, SWITCH_TOLERANCES, Threshold};
use crate::Result;
use crate::config::ModelSource;

/// Probes a few iterations, then takes ε₁ from the most similar systems of a trained model.
#[derive(Clone, Debug)]
pub struct Knn(pub(crate) Arc<Model>);

impl Knn {
    /// With the built-in model for PDE matrices under the Jacobi preconditioner.
    pub fn pde() -> Self {
        static MODEL: OnceCell<Arc<Model>> = OnceCell::new();
        Self::built_in(&MODEL, include_str!("models/pde.toml"))
    }

    /// With the built-in model for the paper's matrices: no preconditioner, and absolute tolerances.
    pub fn paper() -> Self {
        static MODEL: OnceCell<Arc<Model>> = OnceCell::new();
        Self::built_in(&MODEL, include_str!("models/paper.toml"))
    }

    /// With a model that `mpcg train` wrote.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        Ok(Self(Arc::new(Model::read(path.as_ref())?)))
    }

    pub(crate) fn from_source(source: &ModelSource) -> Result<Self> {
        match source {
            ModelSource::Pde => Ok(Self::pde()),
            ModelSource::Paper => Ok(Self::paper()),
            ModelSource::File(path) => Self::from_file(path),
        }
    }

    fn built_in(cell: &OnceCell<Arc<Model>>, text: &str) -> Self {
        let parse = || Arc::new(Model::parse(text).expect("the tests parse every built-in model"));
        Self(Arc::clone(cell.get_or_init(parse)))
    }
}

impl PrecisionPolicy for Knn {
    fn name(&self) -> &str {
        "knn"
    }

    fn plan(&mut self, context: &mut dyn Context) -> Result<Plan> {
        let model = &*self.0;
        let features = Features::of(context, model.probe_iterations)?;
        let mismatch = model.training.mismatch(context.rtol(), context.atol(), context.preconditioner());
        for remark in [mismatch, model.classifier.extrapolation(&features)].into_iter().flatten() {
            context.note(&remark);
        }
        let tolerance = SWITCH_TOLERANCES[model.choose(&features)];
        Ok(Plan::SwitchAt(Threshold::new(tolerance, model.training.absolute)))
    }
}
