//! `mpcg reproduce`: the paper's experiments, as Markdown and one plot.

mod samples;
mod star_and_path;

use std::fmt::Display;
use std::path::PathBuf;

use clap::ValueEnum;
use mpcg::Result;
use mpcg::study::Family;

use crate::output::print;
use crate::{destination, plot};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    /// Extended stars: Table 1 and the appendix's tables
    Stars,
    /// Random matrices: Table 2 and the appendix's tables
    Random,
    /// Banded matrices: Table 3 and the appendix's tables
    Banded,
    /// Star and path under CG, Jacobi and Gauss-Seidel: Tables 4 to 6
    Methods,
    /// The plot of the true residuals on star and path
    Residuals,
    /// Beyond the paper: every policy on fresh matrices, in iterations and in wall time
    Policies,
}

#[derive(clap::Args)]
pub struct Arguments {
    /// Use a twentieth of the matrices and of the splits: seconds instead of minutes
    #[arg(long)]
    quick: bool,
    /// Run only these parts
    #[arg(long, value_name = "PARTS", value_delimiter = ',', ignore_case = true)]
    only: Vec<Part>,
    /// The folder for tables.md and residuals.svg
    #[arg(long, value_name = "FOLDER", default_value = "reproduction")]
    out: PathBuf,
    /// Decides matrices and splits. The default is not that of the built-in models
    #[arg(long, default_value_t = 2)]
    seed: u64,
}

/// Markdown that is printed as it grows.
#[derive(Default)]
struct Document(String);

impl Document {
    fn add(&mut self, block: impl Display) -> Result<()> {
        let block = block.to_string().trim_end().to_owned() + "\n";
        self.0.extend([&block, "\n"]);
        print(block)
    }
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let &Arguments { quick, ref only, ref out, seed } = arguments;
    destination::create_folder(out)?;
    destination::check(&[], &[&out.join("tables.md"), &out.join("residuals.svg")])?;
    let effort = samples::Effort { divisor: if quick { 20 } else { 1 }, seed };
    let mut document = Document::default();
    let mode = if quick { ", quick mode" } else { "" };
    document.add(format_args!("# Prolubnikov, arXiv 2412.08059, recomputed by mpcg (seed {seed}{mode})"))?;
    for part in Part::value_variants().iter().filter(|part| only.is_empty() || only.contains(part)) {
        match part {
            Part::Stars => samples::family(&mut document, Family::Stars, effort)?,
            Part::Random => samples::family(&mut document, Family::Random, effort)?,
            Part::Banded => samples::family(&mut document, Family::Banded, effort)?,
            Part::Methods => star_and_path::methods(&mut document, seed)?,
            Part::Residuals => {
                destination::write_text(
                    &out.join("residuals.svg"),
                    &plot::svg(&star_and_path::residuals(seed)?)?,
                )?;
                document.add("## True residuals on star and path\n\n![True residuals](residuals.svg)")?;
            }
            Part::Policies => samples::policies(&mut document, effort)?,
        }
    }
    destination::write_text(&out.join("tables.md"), &document.0)?;
    eprintln!("wrote the results to {}", out.display());
    Ok(())
}
