//! `mpcg evaluate`, and the tables that `reproduce` shares with it.

use mpcg::Result;
use mpcg::policy::Knn;
use mpcg::study::{
    self, Comparison, Omega, Scores, Source, Splits, Statistic, Totals, Trainer, Vote, saving,
};

use crate::output::{Table, print, seconds};
use crate::{invalid, sample};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    sample: sample::Arguments,
    /// The numbers of neighbours to score
    #[arg(long, short = 'k', value_name = "K", value_delimiter = ',', default_value = "1,5,10,15,20")]
    #[arg(value_parser = sample::count)]
    neighbours: Vec<usize>,
    /// The number of random splits into a training and a test set
    #[arg(long, default_value = "100", value_parser = sample::count)]
    splits: usize,
    /// The size of a training set [default: the paper's 1% bound, and at most half the sample]
    #[arg(long, value_parser = sample::count)]
    training_size: Option<usize>,
    /// Instead of splitting, time every policy on the whole sample, with this model: pde, paper or a file
    #[arg(long, conflicts_with_all = ["neighbours", "splits", "training_size", "sizes", "probe_iterations"])]
    model: Option<String>,
    /// Decides matrices, right-hand sides and splits. The default is not that of `train`
    #[arg(long, default_value_t = 2)]
    seed: u64,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let sources = arguments.sample.sources(arguments.seed)?;
    let trainer = arguments.sample.trainer(1, Vote::Cost);
    match &arguments.model {
        Some(model) => print(policy_table(&compare(&sources, &trainer, &study::knn_named(model)?)?)),
        None => score_splits(arguments, &sources, trainer),
    }
}

fn score_splits(arguments: &Arguments, sources: &[Source], trainer: Trainer) -> Result<()> {
    let measurements = sample::measure(sources, &trainer.setting)?;
    let total = measurements.len();
    let mut columns = Vec::new();
    for &neighbours in &arguments.neighbours {
        let bound = study::bounded_sample_size(&measurements, neighbours).min(total.div_ceil(2));
        let training_size = arguments.training_size.unwrap_or(bound);
        if training_size >= total {
            return Err(invalid(format!(
                "training on {training_size} of {total} usable matrices leaves none to test"
            )));
        }
        let splits = Splits { count: arguments.splits, training_size, seed: arguments.seed };
        let [scores] = splits.score(&measurements, &Trainer { neighbours, ..trainer }, [trainer.omega]);
        columns.push((neighbours, training_size, scores));
    }
    let omega =
        measurements.iter().map(|measurement| measurement.omega(trainer.omega)).sum::<f64>() / total as f64;
    let how = if trainer.omega == Omega::Measured { " on average, measured" } else { "" };
    print(format_args!(
        "{total} matrices, {} splits, omega {omega:.3}{how}. {SCORE_LEGEND}\n",
        arguments.splits
    ))?;
    print(score_table(&columns))
}

pub const SCORE_LEGEND: &str = "Percentages: mean (standard deviation) over the splits.";

/// One column for each k, with its training size and scores.
pub fn score_table(columns: &[(usize, usize, Scores)]) -> Table {
    let mut table =
        Table::new([String::new()].into_iter().chain(columns.iter().map(|(k, ..)| format!("k = {k}"))));
    table
        .row(["training size".into()].into_iter().chain(columns.iter().map(|(_, size, _)| size.to_string())));
    let mut row = |label: &str, pick: &dyn Fn(&Scores) -> &Statistic| {
        table.row([label.into()].into_iter().chain(columns.iter().map(|(.., scores)| spread(pick(scores)))));
    };
    row("accuracy", &|scores| &scores.accuracy);
    row("localisation", &|scores| &scores.localisation);
    row("saved: knn, class vote", &|scores| &scores.class_vote);
    row("saved: knn, cost vote", &|scores| &scores.cost_vote);
    row("saved: oracle", &|scores| &scores.oracle);
    for (class, name) in sample::class_names().iter().enumerate() {
        row(&format!("saved: fixed {name}"), &|scores| &scores.fixed[class]);
    }
    row("saved: adaptive", &|scores| &scores.adaptive);
    row("saved: adaptive, refreshes charged", &|scores| &scores.adaptive_charged);
    table
}

fn spread(statistic: &Statistic) -> String {
    format!("{:.2} ({:.2})", statistic.mean(), statistic.deviation())
}

pub fn compare(sources: &[Source], trainer: &Trainer, knn: &Knn) -> Result<Comparison> {
    let mut comparison = Comparison::default();
    sample::for_each("timing", sources, |system| {
        comparison.add(system, &trainer.setting, trainer.omega, knn)
    })?;
    Ok(comparison)
}

/// What each policy saves over double precision, and what kNN's own work costs.
pub fn policy_table(comparison: &Comparison) -> String {
    let double = &comparison.double;
    let mut table =
        Table::new(["% saved", "iterations", "refreshes charged", "solve time", "time with set-up"]);
    let mut row = |name: &str, totals: &Totals| {
        let savings = [
            saving(totals.cost, double.cost),
            saving(totals.cost + totals.refreshes, double.cost),
            saving(totals.solve_seconds, double.solve_seconds),
            saving(totals.call_seconds, double.call_seconds),
        ];
        table.row([name.into()].into_iter().chain(savings.map(|saving| format!("{saving:.1}"))));
    };
    for (name, totals) in sample::class_names().iter().zip(&comparison.fixed) {
        row(&format!("fixed {name}"), totals);
    }
    row("knn", &comparison.knn);
    row("oracle, trials left out", &comparison.oracle);
    row("adaptive", &comparison.adaptive);

    let count = comparison.systems as f64;
    let share =
        |part: f64| format!("{} ({:.2}%)", seconds(part / count), 100.0 * part / double.solve_seconds);
    format!(
        "{table}\nMeans over {count} matrices: a solve in double precision {}, the pseudo-diameter {}, \
         classification {}, measured omega {:.2}.",
        seconds(double.solve_seconds / count),
        share(comparison.diameter_seconds),
        share(comparison.classification_seconds),
        comparison.omega_sum / count,
    )
}
