//! The model file: versioned TOML with one line for each sample.

use std::num::NonZeroUsize;
use std::path::Path;

use serde::Deserialize;
use serde::de::IntoDeserializer;
use toml::Spanned;
use toml::de::{DeTable, Deserializer};

use super::classifier::{Axis, Classifier, Vote};
use super::model::{CLASSES, Features, Model, Sample, Training};
use crate::{Error, ErrorKind, text};

const FORMAT: &str = "mpcg-knn";
const VERSION: u32 = 1;
/// Some 100,000 samples.
const LARGEST_MODEL_MB: usize = 8;
/// The features, the cost in double precision, and the cost for each ε₁.
const COLUMNS: usize = Features::NAMES.len() + 1 + CLASSES;

/// Everything but `format` and `version`, which are read first because they decide the rest.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Body {
    neighbours: NonZeroUsize,
    probe_iterations: NonZeroUsize,
    #[serde(deserialize_with = "any_case")]
    vote: Vote,
    training: Training,
    normalisation: Normalisation,
    samples: Samples,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Normalisation {
    rows: Spanned<Axis>,
    nonzeros: Spanned<Axis>,
    pseudo_diameter: Spanned<Axis>,
    mean_decay: Spanned<Axis>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Samples {
    values: Spanned<Vec<Spanned<Vec<f64>>>>,
}

impl Model {
    pub(crate) fn read(path: &Path) -> crate::Result<Self> {
        let refusal = |cause| {
            Error::new(ErrorKind::Model, format!("cannot use the kNN model {}: {cause}", path.display()))
        };
        let text = text::read(path, LARGEST_MODEL_MB).map_err(|cause| refusal(cause.to_string()))?;
        Self::parse(&text).map_err(refusal)
    }

    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let damaged = |error| format!("it is damaged at {}", text::describe_toml_error(text, &error));
        let damaged_at = |offset, cause: &str| {
            format!("it is damaged at line {}: {cause}", text::line_number(text, offset))
        };

        if !text.contains(FORMAT) {
            return Err(format!("it has no `format = \"{FORMAT}\"`, so it is not a file of `mpcg train`"));
        }
        text::check_toml_limits(text)?;
        let mut root = DeTable::parse(text).or_else(|error| {
            // A newer file is named as such even if this version cannot parse all of it.
            let start: String = text.chars().take(4096).collect();
            take_header(DeTable::parse_recoverable(&start).0.get_mut())?;
            Err(damaged(error))
        })?;
        let is_current = take_header(root.get_mut())?;
        if !is_current {
            return Err(format!(
                "it is damaged: it must start with `format = \"{FORMAT}\"` and `version = {VERSION}`"
            ));
        }
        let body = Body::deserialize(Deserializer::from(root)).map_err(damaged)?;

        let Normalisation { rows, nonzeros, pseudo_diameter, mean_decay } = body.normalisation;
        let axes = [rows, nonzeros, pseudo_diameter, mean_decay];
        let is_range = |axis: &Axis| axis.max.is_finite() && (0.0..=axis.max).contains(&axis.min);
        if let Some(axis) = axes.iter().find(|axis| !is_range(axis.get_ref())) {
            return Err(damaged_at(axis.span().start, "a range needs 0 <= min <= max, both finite"));
        }
        let rows = body.samples.values;
        if rows.get_ref().is_empty() {
            return Err(damaged_at(rows.span().start, "there are no samples"));
        }
        let samples = (rows.get_ref().iter())
            .map(|row| sample(row.get_ref()).map_err(|cause| damaged_at(row.span().start, &cause)))
            .collect::<Result<_, _>>()?;
        Ok(Self {
            neighbours: body.neighbours.get(),
            probe_iterations: body.probe_iterations.get(),
            vote: body.vote,
            training: body.training,
            classifier: Classifier::new(axes.map(Spanned::into_inner), samples),
        })
    }

    /// The text of the model's file.
    #[cfg(any(test, feature = "cli"))]
    pub(crate) fn to_toml(&self) -> String {
        let name = |variant: &dyn std::fmt::Debug| format!("{variant:?}").to_lowercase();
        let Training { command, rtol, atol, preconditioner, absolute, omega, omega_measured } =
            &self.training;
        let mut lines = vec![
            "# A model for mpcg's knn policy. The samples are oracle-labelled.".to_owned(),
            format!("format = \"{FORMAT}\"\nversion = {VERSION}"),
            format!("neighbours = {}\nprobe_iterations = {}", self.neighbours, self.probe_iterations),
            format!("vote = \"{}\"", name(&self.vote)),
            format!("\n[training]\ncommand = {}", toml::Value::from(command.as_str())),
            format!("rtol = {rtol:?}\natol = {atol:?}\npreconditioner = \"{preconditioner}\""),
            format!("absolute = {absolute}\nomega = {omega:?}\nomega_measured = {omega_measured}\n"),
            "[normalisation]".to_owned(),
        ];
        for (feature, Axis { scale, min, max }) in Features::NAMES.iter().zip(self.classifier.axes) {
            lines.push(format!("{feature} = {{ scale = \"{}\", min = {min}, max = {max} }}", name(&scale)));
        }
        lines
            .push(format!("\n[samples]\n# {}, then the cost in f64 iterations:", Features::NAMES.join(", ")));
        lines.push(
            "# in double precision alone, and with a switch at 1e-2, 1e-3, ..., 1e-7.\nvalues = [".to_owned(),
        );
        for Sample { features, double, costs } in &self.classifier.samples {
            let numbers: Vec<_> =
                features.0.iter().chain([double]).chain(costs).map(f64::to_string).collect();
            lines.push(format!("  [{}],", numbers.join(", ")));
        }
        lines.join("\n") + "\n]\n"
    }
}

/// Removes `format` and `version`, and says whether they are this version's. A newer one is an error.
fn take_header(root: &mut DeTable<'_>) -> Result<bool, String> {
    let is_model = root.remove("format").is_some_and(|format| format.get_ref().as_str() == Some(FORMAT));
    let version: Option<u32> =
        root.remove("version").and_then(|version| version.get_ref().as_integer()?.as_str().parse().ok());
    if let Some(newer) = version.filter(|&version| version > VERSION) {
        return Err(format!(
            "its version, {newer}, is newer than the {VERSION} that this mpcg reads; upgrade, or train again"
        ));
    }
    Ok(is_model && version == Some(VERSION))
}

/// Reads the name of a variant in any letter case, as a policy file's values are.
fn any_case<'de, D: serde::Deserializer<'de>, T: Deserialize<'de>>(input: D) -> Result<T, D::Error> {
    T::deserialize(String::deserialize(input)?.to_lowercase().into_deserializer())
}

fn sample(row: &[f64]) -> Result<Sample, String> {
    let Ok([rows, nonzeros, diameter, decay, double, costs @ ..]) = <[f64; COLUMNS]>::try_from(row) else {
        return Err(format!("a sample has {COLUMNS} numbers, not {}", row.len()));
    };
    if double == 0.0 || row.iter().any(|number| !number.is_finite() || *number < 0.0) {
        return Err("a sample's numbers must be finite and not negative, and its fifth positive".into());
    }
    Ok(Sample { features: Features([rows, nonzeros, diameter, decay]), double, costs })
}
