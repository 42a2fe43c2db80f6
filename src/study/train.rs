//! Turns measurements into a model, and sizes a sample by the paper's 1% bound.

use fastrand::Rng;

use super::{Measurement, Omega, Setting, Vote};
use crate::policy::knn::classifier::{Classifier, Scale};
use crate::policy::knn::model::{Model, Training};

/// How to make a model from measurements.
#[derive(Clone, Copy, Debug)]
pub struct Trainer {
    /// The settings of the measurements.
    pub setting: Setting,
    /// The price at which the samples are labelled.
    pub omega: Omega,
    /// k.
    pub neighbours: usize,
    /// The vote that the model uses.
    pub vote: Vote,
    /// Space rows, nonzeros and diameter logarithmically.
    pub log_sizes: bool,
}

impl Trainer {
    /// The text of a model file, which records `command`. There must be at least one measurement.
    pub fn model_file(&self, measurements: &[Measurement], command: &str) -> String {
        let Setting { rtol, atol, preconditioner, absolute, probe_iterations } = self.setting;
        let omegas = measurements.iter().map(|measurement| measurement.omega(self.omega));
        let training = Training {
            command: command.into(),
            rtol,
            atol,
            preconditioner: preconditioner.name().into(),
            absolute,
            omega: (1e4 * omegas.sum::<f64>() / measurements.len() as f64).round() / 1e4,
            omega_measured: self.omega == Omega::Measured,
        };
        let classifier = self.classifier(measurements.iter());
        Model { neighbours: self.neighbours, probe_iterations, vote: self.vote, training, classifier }
            .to_toml()
    }

    pub(super) fn classifier<'a>(&self, measurements: impl Iterator<Item = &'a Measurement>) -> Classifier {
        let samples = measurements.map(|measurement| measurement.sample(self.omega)).collect();
        Classifier::fit(samples, if self.log_sizes { Scale::Log } else { Scale::Linear })
    }
}

/// Formula 26: the samples that can be searched in 1% of the cycles of an average `f64` solve.
pub fn bounded_sample_size(measurements: &[Measurement], neighbours: usize) -> usize {
    mean_bound(measurements, neighbours, |[_, nonzeros, ..]| nonzeros)
}

/// The same as the paper's appendix applies it, with c = 0.1 nonzeros in a row whatever the matrix.
pub fn paper_sample_size(measurements: &[Measurement], neighbours: usize) -> usize {
    mean_bound(measurements, neighbours, |[rows, ..]| 0.1 * rows)
}

fn mean_bound(measurements: &[Measurement], neighbours: usize, nonzeros: impl Fn([f64; 4]) -> f64) -> usize {
    let bounds = measurements.iter().map(|Measurement { features, double, .. }| {
        bound(features.0[0], nonzeros(features.0), double.double as f64, neighbours)
    });
    ((bounds.sum::<f64>() / measurements.len() as f64).round() as usize).max(1)
}

fn bound(rows: f64, nonzeros: f64, iterations: f64, neighbours: usize) -> f64 {
    0.01 * 4.0 * (6.0 * nonzeros + 17.0 * rows) * iterations / (44.0 + 3.0 * neighbours as f64)
}

/// At most `count` of the measurements, drawn uniformly.
pub fn random_subset(mut measurements: Vec<Measurement>, count: usize, seed: u64) -> Vec<Measurement> {
    Rng::with_seed(seed).shuffle(&mut measurements);
    measurements.truncate(count);
    measurements
}

#[test]
fn the_bound_gives_the_papers_sample_sizes() {
    let sizes = [1, 5, 10, 20].map(|neighbours| bound(301.0, 30.1, 30.34, neighbours).round());
    assert_eq!(sizes, [137.0, 109.0, 87.0, 62.0]);
}
