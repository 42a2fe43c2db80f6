//! `mpcg train`.

use std::path::PathBuf;

use mpcg::Result;
use mpcg::study::{self, Source, Vote};

use crate::output::{Table, print};
use crate::{destination, sample};

/// Keeps the file within the size that the library reads.
const MOST_SAMPLES: usize = 80_000;

#[derive(clap::Args)]
pub struct Arguments {
    /// The model file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    #[command(flatten)]
    sample: sample::Arguments,
    /// The neighbours that vote
    #[arg(long, short = 'k', value_name = "K", default_value = "10", value_parser = sample::count)]
    neighbours: usize,
    /// How they vote
    #[arg(long, default_value = "cost", ignore_case = true)]
    vote: Vote,
    /// Keep only as many samples as the paper's 1% bound (formula 26) allows
    #[arg(long)]
    bound: bool,
    /// Decides the generated matrices and the right-hand sides
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let trainer = arguments.sample.trainer(arguments.neighbours, arguments.vote);
    let sources = arguments.sample.sources(arguments.seed)?;
    if sources.len() > MOST_SAMPLES && !arguments.bound {
        return Err(crate::invalid(format!(
            "a model may have {MOST_SAMPLES} samples, not {}",
            sources.len()
        )));
    }
    let inputs = sources.iter().filter_map(|source| match source {
        Source::File(path, _) => Some(path.as_path()),
        Source::Generated(_) => None,
    });
    destination::check(&inputs.collect::<Vec<_>>(), &[&arguments.out])?;
    let mut measurements = sample::measure(&sources, &trainer.setting)?;
    print(format_args!("labelled {} of {} matrices by the oracle", measurements.len(), sources.len()))?;

    if arguments.bound {
        let bound = study::bounded_sample_size(&measurements, trainer.neighbours);
        print(format_args!("the 1% bound allows {bound} samples"))?;
        measurements = study::random_subset(measurements, bound, arguments.seed);
    }
    let mut table = Table::new(["best switch tolerance".into()].into_iter().chain(sample::class_names()));
    table.row(["% of samples".into()].into_iter().chain(sample::class_shares(&measurements, trainer.omega)));
    print(format_args!("\n{table}"))?;

    destination::write_text(&arguments.out, &trainer.model_file(&measurements, &command_line()))?;
    print(format_args!("wrote {} samples to {}", measurements.len(), arguments.out.display()))
}

/// This command as a shell would take it.
fn command_line() -> String {
    let words = std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned());
    words.fold("mpcg".into(), |line, word| {
        if word.contains(' ') { format!("{line} '{word}'") } else { format!("{line} {word}") }
    })
}
