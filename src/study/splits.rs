//! Scores the classifier over repeated random splits into a training and a test set.

use fastrand::Rng;

use super::{Measurement, Omega, Run, Trainer, Vote, saving};
use crate::policy::knn::model::CLASSES;

/// The mean and spread of a percentage over the splits.
#[derive(Clone, Debug, Default)]
pub struct Statistic(Vec<f64>);

impl Statistic {
    /// The arithmetic mean.
    pub fn mean(&self) -> f64 {
        self.0.iter().sum::<f64>() / self.0.len() as f64
    }

    /// The sample standard deviation; 0 for one value.
    pub fn deviation(&self) -> f64 {
        let mean = self.mean();
        (self.0.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (self.0.len().max(2) - 1) as f64)
            .sqrt()
    }
}

/// Percentages on the test sets. Each saving is of the whole set's cost, as in the paper's formula 27.
#[derive(Clone, Debug, Default)]
pub struct Scores {
    /// How often the class vote names the oracle's ε₁.
    pub accuracy: Statistic,
    /// The share of a system's neighbours that are in its class.
    pub localisation: Statistic,
    /// The saving of kNN with the class vote.
    pub class_vote: Statistic,
    /// The saving of kNN with the cost vote.
    pub cost_vote: Statistic,
    /// The saving of the best ε₁ for each system.
    pub oracle: Statistic,
    /// The saving of each ε₁.
    pub fixed: [Statistic; CLASSES],
    /// The saving of the adaptive policy.
    pub adaptive: Statistic,
    /// The same with each refresh charged as one `f64` iteration.
    pub adaptive_charged: Statistic,
}

/// How to split a sample.
#[derive(Clone, Copy, Debug)]
pub struct Splits {
    /// The number of splits.
    pub count: usize,
    /// The size of each training set; the rest is the test set.
    pub training_size: usize,
    /// Decides the splits.
    pub seed: u64,
}

/// What the classifier said about one test system.
struct Verdict<'a> {
    measurement: &'a Measurement,
    oracle: usize,
    class_vote: usize,
    cost_vote: usize,
    localisation: f64,
}

impl Splits {
    /// The scores at each of `prices`. Labels and votes are at the trainer's ω throughout, as in the paper.
    pub fn score<const N: usize>(
        &self,
        sample: &[Measurement],
        trainer: &Trainer,
        prices: [Omega; N],
    ) -> [Scores; N] {
        let mut scores = prices.map(|_| Scores::default());
        let mut rng = Rng::with_seed(self.seed);
        let mut order: Vec<&Measurement> = sample.iter().collect();
        for _ in 0..self.count {
            rng.shuffle(&mut order);
            let (training, test) = order.split_at(self.training_size);
            let classifier = trainer.classifier(training.iter().copied());
            let verdicts = test.iter().map(|&measurement| {
                let truth = measurement.sample(trainer.omega);
                let oracle = truth.class();
                let neighbours = classifier.nearest(&truth.features, trainer.neighbours);
                let alike = neighbours.iter().filter(|neighbour| neighbour.sample.class() == oracle).count();
                let [class_vote, cost_vote] = [Vote::Class, Vote::Cost].map(|vote| vote.among(&neighbours));
                let localisation = alike as f64 / neighbours.len() as f64;
                Verdict { measurement, oracle, class_vote, cost_vote, localisation }
            });
            let verdicts: Vec<_> = verdicts.collect();
            for (scores, price) in scores.iter_mut().zip(prices) {
                scores.add_split(&verdicts, price);
            }
        }
        scores
    }
}

impl Scores {
    fn add_split(&mut self, verdicts: &[Verdict<'_>], price: Omega) {
        let total = |of: &dyn Fn(&Verdict<'_>) -> f64| verdicts.iter().map(of).sum::<f64>();
        let percentage = |of: &dyn Fn(&Verdict<'_>) -> f64| 100.0 * total(of) / verdicts.len() as f64;
        self.accuracy.0.push(percentage(&|verdict| f64::from(verdict.class_vote == verdict.oracle)));
        self.localisation.0.push(percentage(&|verdict| verdict.localisation));

        let baseline = total(&|verdict| verdict.measurement.double.double as f64);
        let saved = |run: &dyn Fn(&Verdict<'_>) -> Run| {
            saving(total(&|verdict| run(verdict).cost(verdict.measurement.omega(price))), baseline)
        };
        self.class_vote.0.push(saved(&|verdict| verdict.measurement.fixed[verdict.class_vote]));
        self.cost_vote.0.push(saved(&|verdict| verdict.measurement.fixed[verdict.cost_vote]));
        self.oracle.0.push(saved(&|verdict| verdict.measurement.fixed[verdict.oracle]));
        for (class, statistic) in self.fixed.iter_mut().enumerate() {
            statistic.0.push(saved(&|verdict| verdict.measurement.fixed[class]));
        }
        self.adaptive.0.push(saved(&|verdict| verdict.measurement.adaptive));
        self.adaptive_charged.0.push(saved(&|verdict| {
            let run = verdict.measurement.adaptive;
            Run { double: run.double + run.refreshes, ..run }
        }));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::knn::model::Features;
    use crate::study::Setting;

    /// Costs 30·ω + 60 in its own class and 30·ω + 80 in the others, against 100 in double precision.
    fn measurement(decay: f64, class: usize) -> Measurement {
        Measurement {
            features: Features([10.0, 30.0, 5.0, decay]),
            double: Run { single: 0, double: 100, refreshes: 0 },
            fixed: std::array::from_fn(|other| Run {
                single: 30,
                double: if other == class { 60 } else { 80 },
                refreshes: 0,
            }),
            adaptive: Run { single: 120, double: 0, refreshes: 10 },
            condition: 1.0,
            measured_omega: 0.5,
            diameter_seconds: 0.0,
        }
    }

    fn score(sample: &[Measurement], training_size: usize) -> [Scores; 2] {
        let trainer = Trainer {
            setting: Setting::PAPER,
            omega: Omega::PAPER,
            neighbours: 3,
            vote: Vote::Cost,
            log_sizes: false,
        };
        Splits { count: 5, training_size, seed: 1 }.score(sample, &trainer, [Omega::PAPER, Omega::Measured])
    }

    #[test]
    fn separate_clusters_score_as_the_oracle_does() {
        let sample: Vec<_> = (0..40).map(|i| measurement((i % 2) as f64 + 1e-3 * i as f64, i % 2)).collect();
        let [third, half] = score(&sample, 30);
        for (statistic, expected) in [
            (&third.accuracy, 100.0),
            (&third.localisation, 100.0),
            (&third.class_vote, 30.0),
            (&third.cost_vote, 30.0),
            (&third.fixed[5], 10.0),
            (&third.adaptive, 60.0),
            (&third.adaptive_charged, 50.0),
            (&half.oracle, 25.0),
        ] {
            assert!(
                (statistic.mean() - expected).abs() < 1e-9 && statistic.deviation() < 1e-9,
                "{statistic:?}"
            );
        }
    }

    #[test]
    fn a_test_system_is_never_among_its_own_neighbours() {
        let all_different: Vec<_> = (0..6).map(|class| measurement(0.1 * class as f64, class)).collect();
        assert_eq!(score(&all_different, 3)[0].accuracy.mean(), 0.0);
    }
}
