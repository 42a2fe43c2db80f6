//! Matrix families, and the training and evaluation of policies on them.
//!
//! Unstable: this module serves the `mpcg` program and may change in any release.

mod compare;
mod curves;
mod families;
mod measure;
mod splits;
mod system;
mod train;

pub use compare::{Comparison, Totals};
pub use curves::{stage_reports, true_residuals};
pub use families::{Family, Recipe, pde_ladder};
pub use measure::{Measurement, Omega, Run, Setting};
pub use splits::{Scores, Splits, Statistic};
pub use system::{Source, System, read_matrix_for};
pub use train::{Trainer, bounded_sample_size, paper_sample_size, random_subset};

pub use crate::config::read_policy;
pub use crate::policy::knn::classifier::Vote;

/// The values of ε₁, in the order of every table here.
pub const SWITCH_TOLERANCES: [f64; 6] = crate::policy::SWITCH_TOLERANCES;

/// The paper's efficiency E: the percentage of `baseline` that `cost` saves.
pub fn saving(cost: f64, baseline: f64) -> f64 {
    100.0 * (1.0 - cost / baseline)
}

/// The kNN policy with the model that `name` selects in a policy file.
pub fn knn_named(name: &str) -> crate::Result<crate::policy::Knn> {
    crate::policy::Knn::from_source(&crate::config::ModelSource::named(name, "".as_ref()))
}

/// The model file that `config` names, if any.
pub fn model_file(config: &crate::Config) -> Option<&std::path::Path> {
    match &config.policy.model {
        crate::config::ModelSource::File(path) => Some(path),
        _ => None,
    }
}

/// Runs `work`, and returns a lack of memory in it as an error.
pub fn catching<T>(work: impl FnOnce() -> crate::Result<T>) -> crate::Result<T> {
    crate::error::catch(work)
}
