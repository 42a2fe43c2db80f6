//! What a model holds: labelled samples, and the settings under which the labels are true.

use serde::Deserialize;

use super::classifier::{Classifier, Vote};
use crate::policy::{Context, SWITCH_TOLERANCES};
use crate::{PreconditionerKind, Result};

/// One class for each value of ε₁.
pub(crate) const CLASSES: usize = SWITCH_TOLERANCES.len();

/// The paper's feature vector χ, in the order of [`Features::NAMES`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Features(pub [f64; 4]);

impl Features {
    pub(crate) const NAMES: [&str; 4] = ["rows", "nonzeros", "pseudo_diameter", "mean_decay"];

    pub(crate) fn of(context: &mut dyn Context, probe_iterations: usize) -> Result<Self> {
        let diameter = context.pseudo_diameter()?;
        let decay = context.probe(probe_iterations)?.mean_decay;
        Ok(Self([context.rows() as f64, context.nonzeros() as f64, diameter as f64, decay]))
    }
}

/// One oracle-labelled system. Costs are in `f64` iterations.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Sample {
    pub features: Features,
    /// The cost with no `f32` stage.
    pub double: f64,
    /// ω·N₁ + N₂ for each ε₁.
    pub costs: [f64; CLASSES],
}

impl Sample {
    /// The oracle's choice.
    pub(crate) fn class(&self) -> usize {
        cheapest(&self.costs)
    }
}

/// The position of the lowest cost. A tie goes to the earlier switch, as in the oracle.
pub(crate) fn cheapest(costs: &[f64; CLASSES]) -> usize {
    (1..CLASSES).fold(0, |best, class| if costs[class] < costs[best] { class } else { best })
}

/// The `[training]` table of a model file.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Training {
    /// The command that made the model.
    pub command: String,
    pub rtol: f64,
    pub atol: f64,
    pub preconditioner: String,
    /// ε₁ is in the units of b, not a fraction of the first residual.
    pub absolute: bool,
    /// The mean over the samples, if it was measured for each.
    pub omega: f64,
    pub omega_measured: bool,
}

impl Training {
    /// A warning if a solve's settings are not those of the labels.
    pub(crate) fn mismatch(
        &self,
        rtol: f64,
        atol: f64,
        preconditioner: PreconditionerKind,
    ) -> Option<String> {
        let mut differences = Vec::new();
        for (name, trained, used) in [("rtol", self.rtol, rtol), ("atol", self.atol, atol)] {
            if trained != used {
                differences.push(format!("{name} {trained:e}, not {used:e}"));
            }
        }
        if !self.preconditioner.eq_ignore_ascii_case(preconditioner.name()) {
            differences.push(format!(
                "preconditioner {}, not {}",
                self.preconditioner,
                preconditioner.name()
            ));
        }
        (!differences.is_empty()).then(|| {
            format!(
                "the kNN model was trained with {}; its switch may cost extra iterations",
                differences.join(", and ")
            )
        })
    }
}

/// A trained kNN model.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Model {
    /// k.
    pub neighbours: usize,
    /// k₀.
    pub probe_iterations: usize,
    pub vote: Vote,
    pub training: Training,
    pub classifier: Classifier,
}

impl Model {
    /// The position of the chosen ε₁ in [`SWITCH_TOLERANCES`].
    pub(crate) fn choose(&self, features: &Features) -> usize {
        self.vote.among(&self.classifier.nearest(features, self.neighbours))
    }
}
