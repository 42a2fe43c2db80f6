//! Min-max normalisation, the search for neighbours, and the two votes.

use serde::Deserialize;

use super::model::{CLASSES, Features, Sample, cheapest};

/// A query is far outside the training range once it is beyond it by this share of its width.
const MARGIN: f64 = 0.25;

/// How a feature is spaced before it is normalised.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Scale {
    Linear,
    /// ln(1 + x), as a diagonal matrix has diameter 0.
    Log,
}

/// The training range of one feature.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Axis {
    pub scale: Scale,
    pub min: f64,
    pub max: f64,
}

impl Axis {
    /// Maps the range to [0, 1]. A constant feature maps to 0, and so drops out of every distance.
    fn normalise(&self, value: f64) -> f64 {
        let spaced = |value: f64| if self.scale == Scale::Log { value.ln_1p() } else { value };
        let width = spaced(self.max) - spaced(self.min);
        if width > 0.0 { (spaced(value) - spaced(self.min)) / width } else { 0.0 }
    }

    fn is_far_from(&self, value: f64) -> bool {
        let beyond_width = !(-MARGIN..=1.0 + MARGIN).contains(&self.normalise(value));
        // A narrow range has no width to speak of, so the value itself must differ too.
        let beyond_value = !((1.0 - MARGIN) * self.min..=(1.0 + MARGIN) * self.max).contains(&value);
        beyond_value && (beyond_width || self.min == self.max)
    }
}

/// A training sample near a query.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Neighbour<'a> {
    pub distance: f64,
    pub sample: &'a Sample,
}

/// Samples with their normalised positions.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Classifier {
    pub axes: [Axis; 4],
    pub samples: Vec<Sample>,
    positions: Vec<[f64; 4]>,
}

impl Classifier {
    pub(crate) fn new(axes: [Axis; 4], samples: Vec<Sample>) -> Self {
        let positions = samples.iter().map(|sample| position(&axes, &sample.features)).collect();
        Self { axes, samples, positions }
    }

    /// Normalises by the samples' own range. `sizes` is the scale of every feature but the decay rate.
    #[cfg(any(test, feature = "cli"))]
    pub(crate) fn fit(samples: Vec<Sample>, sizes: Scale) -> Self {
        let scales = [sizes, sizes, sizes, Scale::Linear];
        let axes = std::array::from_fn(|feature| {
            let values = samples.iter().map(|sample| sample.features.0[feature]);
            let (min, max) = (values.clone().fold(f64::INFINITY, f64::min), values.fold(0.0, f64::max));
            Axis { scale: scales[feature], min, max }
        });
        Self::new(axes, samples)
    }

    /// The `count` nearest samples, or all if there are fewer, nearest first.
    pub(crate) fn nearest(&self, features: &Features, count: usize) -> Vec<Neighbour<'_>> {
        let query = position(&self.axes, features);
        let count = count.min(self.samples.len());
        let mut nearest: Vec<(f64, &Sample)> = Vec::with_capacity(count + 1);
        let mut farthest = f64::INFINITY;
        for (position, sample) in self.positions.iter().zip(&self.samples) {
            let squared: f64 = position.iter().zip(&query).map(|(a, b)| (a - b) * (a - b)).sum();
            if squared < farthest {
                nearest.insert(nearest.partition_point(|(other, _)| *other <= squared), (squared, sample));
                nearest.truncate(count);
                if nearest.len() == count {
                    farthest = nearest[count - 1].0;
                }
            }
        }
        nearest.into_iter().map(|(squared, sample)| Neighbour { distance: squared.sqrt(), sample }).collect()
    }

    /// A warning if the query is far outside the training range.
    pub(crate) fn extrapolation(&self, features: &Features) -> Option<String> {
        let outside: Vec<String> = (self.axes.iter().zip(features.0).zip(Features::NAMES))
            .filter(|((axis, value), _)| axis.is_far_from(*value))
            .map(|((axis, value), name)| {
                format!("{name} {} (trained on {} to {})", value as f32, axis.min, axis.max)
            })
            .collect();
        (!outside.is_empty())
            .then(|| format!("this system is far outside the kNN model's range: {}", outside.join(", ")))
    }
}

fn position(axes: &[Axis; 4], features: &Features) -> [f64; 4] {
    std::array::from_fn(|feature| axes[feature].normalise(features.0[feature]))
}

/// How neighbours choose ε₁. Each is weighted by the inverse of its distance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub enum Vote {
    /// The switch tolerance that is best for the most neighbours, as in the paper.
    Class,
    /// The switch tolerance with the lowest mean cost, relative to double precision, among the neighbours.
    Cost,
}

impl Vote {
    pub(crate) fn among(self, neighbours: &[Neighbour<'_>]) -> usize {
        // Neighbours at distance 0 would have infinite weight, so they vote alone.
        let exact = neighbours.first().is_some_and(|nearest| nearest.distance == 0.0);
        let mut penalties = [0.0; CLASSES];
        for &Neighbour { distance, sample } in neighbours {
            let weight = if exact { f64::from(distance == 0.0) } else { distance.recip() };
            match self {
                Self::Class => penalties[sample.class()] -= weight,
                Self::Cost => {
                    for (penalty, cost) in penalties.iter_mut().zip(sample.costs) {
                        *penalty += weight * cost / sample.double;
                    }
                }
            }
        }
        cheapest(&penalties)
    }
}
