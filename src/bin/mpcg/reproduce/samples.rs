//! The experiments on the paper's three families.

use mpcg::Result;
use mpcg::policy::Knn;
use mpcg::study::{self, Family, Measurement, Omega, Setting, Source, Splits, Trainer, Vote, saving};

use super::Document;
use crate::evaluate::{self, SCORE_LEGEND, score_table};
use crate::output::Table;
use crate::{progress, sample};

const TRAINER: Trainer = Trainer {
    setting: Setting::PAPER,
    omega: Omega::PAPER,
    neighbours: 10,
    vote: Vote::Class,
    log_sizes: false,
};
const NEIGHBOURS: [usize; 5] = [1, 5, 10, 15, 20];
const SPLITS: usize = 100;

/// How much of the paper's work to do.
#[derive(Clone, Copy)]
pub(super) struct Effort {
    /// Divides the number of matrices and of splits.
    pub divisor: usize,
    pub seed: u64,
}

impl Effort {
    fn sources(self, family: Family, rows: usize, dominances: &[f64], count: usize) -> Vec<Source> {
        family
            .sample(rows, dominances, count / self.divisor, self.seed)
            .into_iter()
            .map(Source::Generated)
            .collect()
    }
}

/// The appendix's tables for each size, then the table of efficiency against diameter.
pub(super) fn family(document: &mut Document, family: Family, effort: Effort) -> Result<()> {
    let (table_number, sizes_and_counts) = match family {
        Family::Stars => (1, [(301, 3000), (501, 3600), (1001, 4800)]),
        Family::Random => (2, [(300, 4800), (500, 4800), (1000, 4800)]),
        _ => (3, [(300, 1680), (500, 3000), (1000, 6000)]),
    };
    let mut measurements = Vec::new();
    let mut training_sizes = [0; NEIGHBOURS.len()];
    for (rows, count) in sizes_and_counts {
        measurements =
            sample::measure(&effort.sources(family, rows, family.dominances(), count), &TRAINER.setting)?;
        // The cap binds only on the small samples of the quick mode.
        training_sizes =
            NEIGHBOURS.map(|k| study::paper_sample_size(&measurements, k).min(measurements.len() / 2));
        classification(document, &format!("{family}, n = {rows}"), &measurements, training_sizes, effort)?;
    }
    if family == Family::Stars {
        // The paper's Table 1 and its headline figures for stars are on this larger sample.
        let more = Effort { seed: !effort.seed, ..effort }.sources(family, 1001, &[1.1], 1600);
        measurements.extend(sample::measure(&more, &TRAINER.setting)?);
        classification(
            document,
            "stars, n = 1001, with more at mu = 1.1",
            &measurements,
            training_sizes,
            effort,
        )?;
    }
    document.add(format_args!(
        "## Table {table_number}: {family}, the oracle's saving against condition number and diameter"
    ))?;
    document.add(diameter_table(&measurements))
}

fn classification(
    document: &mut Document,
    title: &str,
    measurements: &[Measurement],
    training_sizes: [usize; NEIGHBOURS.len()],
    effort: Effort,
) -> Result<()> {
    let iterations = mean(measurements.iter().map(|measurement| measurement.double.double as f64));
    document.add(format_args!("## {title}"))?;
    document.add(format_args!(
        "{} matrices; {iterations:.2} iterations in double precision on average.",
        measurements.len()
    ))?;
    let mut shares = Table::new(["best switch tolerance".into()].into_iter().chain(sample::class_names()));
    shares.row(["% of matrices".into()].into_iter().chain(sample::class_shares(measurements, TRAINER.omega)));
    document.add(shares)?;

    let bar = progress::bar("classifying", NEIGHBOURS.len() as u64);
    let (mut at_a_third, mut at_measured) = (Vec::new(), Vec::new());
    for (neighbours, training_size) in NEIGHBOURS.into_iter().zip(training_sizes) {
        let splits = Splits { count: SPLITS / effort.divisor, training_size, seed: effort.seed };
        let [third, measured] =
            splits.score(measurements, &Trainer { neighbours, ..TRAINER }, [Omega::PAPER, Omega::Measured]);
        at_a_third.push((neighbours, training_size, third));
        at_measured.push((neighbours, training_size, measured));
        bar.inc(1);
    }
    drop(bar);
    document.add(format_args!("At omega = 1/3. {SCORE_LEGEND}"))?;
    document.add(score_table(&at_a_third))?;
    let omega = mean(measurements.iter().map(|measurement| measurement.omega(Omega::Measured)));
    document.add(format_args!("The same choices at each matrix's measured omega, {omega:.2} on average."))?;
    document.add(score_table(&at_measured))
}

fn diameter_table(measurements: &[Measurement]) -> Table {
    let oracle_saving = |measurement: &Measurement| {
        let best = measurement.fixed[measurement.class(Omega::PAPER)];
        saving(best.cost(measurement.omega(Omega::PAPER)), measurement.double.double as f64)
    };
    let figure = |mean: f64| if mean.is_nan() { "-".into() } else { format!("{mean:.1}") };
    let describe = |group: &[&Measurement]| {
        [figure(mean(group.iter().map(|measurement| measurement.pseudo_diameter()))), group.len().to_string()]
    };
    let mut table = Table::new([
        "condition",
        "% saved",
        "diameter",
        "N",
        "below: diameter",
        "below: N",
        "above: diameter",
        "above: N",
    ]);
    for (label, low, high) in [
        ("up to 10", 0.0, 1e1),
        ("10 to 100", 1e1, 1e2),
        ("100 to 1000", 1e2, 1e3),
        ("over 1000", 1e3, f64::INFINITY),
    ] {
        let group: Vec<_> =
            measurements.iter().filter(|one| low < one.condition && one.condition <= high).collect();
        let average = mean(group.iter().copied().map(oracle_saving));
        let (below, above): (Vec<_>, Vec<_>) = group.iter().partition(|one| oracle_saving(one) < average);
        table.row(
            [[label.into(), figure(average)], describe(&group), describe(&below), describe(&above)].concat(),
        );
    }
    table
}

/// The built-in `paper` model and the other policies, as real solves of fresh matrices.
pub(super) fn policies(document: &mut Document, effort: Effort) -> Result<()> {
    for family in Family::PAPER {
        let comparison = evaluate::compare(
            &effort.sources(family, 1000, family.dominances(), 600),
            &TRAINER,
            &Knn::paper(),
        )?;
        document
            .add(format_args!("## Every policy on {family}, about 1000 rows, iterations at omega = 1/3"))?;
        document.add(evaluate::policy_table(&comparison))?;
    }
    Ok(())
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len();
    values.sum::<f64>() / count as f64
}
