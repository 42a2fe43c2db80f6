//! The flags that `train` and `evaluate` share: which matrices, and how they are labelled.

use std::path::{Path, PathBuf};

use clap::ValueEnum;
use mpcg::study::{self, Family, Measurement, Omega, Setting, Source, System, Trainer, Vote};
use mpcg::{PreconditionerKind, Result};

use crate::{invalid, progress};

type Parsed<T> = std::result::Result<T, String>;

/// The matrices and settings of a built-in model.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Preset {
    /// The paper's families; --rtol 0 --atol 1e-10 --preconditioner none --absolute --omega 1/3
    Paper,
    /// Five PDE problems from a thousand to a million rows; --omega measured
    Pde,
}

#[derive(Clone, Copy, ValueEnum)]
enum Preconditioner {
    None,
    Jacobi,
    Ic0,
    Amg,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Sizes {
    Linear,
    Log,
}

#[derive(clap::Args)]
#[group(id = "sample")]
pub struct Arguments {
    /// Matrix Market files, or folders of them
    #[arg(required_unless_present_any = ["family", "preset"], conflicts_with_all = ["family", "rows", "count"])]
    matrices: Vec<PathBuf>,
    /// Generate matrices of these families, which `mpcg generate --help` lists
    #[arg(long, value_delimiter = ',', ignore_case = true, hide_possible_values = true)]
    family: Vec<Family>,
    /// Take the matrices and settings of a built-in model, except where another flag is given
    #[arg(long, ignore_case = true)]
    preset: Option<Preset>,
    /// The sizes to generate [default: 1000]
    #[arg(long, value_delimiter = ',', value_parser = rows)]
    rows: Vec<usize>,
    /// Matrices for each family and size [default: 100]
    #[arg(long, value_parser = count)]
    count: Option<usize>,
    /// The relative tolerance [default: 1e-8]
    #[arg(long, value_parser = tolerance)]
    rtol: Option<f64>,
    /// The absolute tolerance [default: 0]
    #[arg(long, value_parser = tolerance)]
    atol: Option<f64>,
    /// The preconditioner [default: jacobi]
    #[arg(long, ignore_case = true)]
    preconditioner: Option<Preconditioner>,
    /// Read switch tolerances in the units of b, not as fractions of the first residual
    #[arg(long)]
    absolute: bool,
    /// The price of a single-precision iteration: a number, a fraction or "measured" [default: 1/2]
    #[arg(long, value_parser = omega)]
    omega: Option<Omega>,
    /// The single-precision iterations over which the decay rate is averaged
    #[arg(long, value_name = "K0", default_value = "5", value_parser = count)]
    probe_iterations: usize,
    /// How rows, nonzeros and diameter are spaced before normalising [default: log; linear for paper]
    #[arg(long, ignore_case = true)]
    sizes: Option<Sizes>,
}

impl Arguments {
    pub fn trainer(&self, neighbours: usize, vote: Vote) -> Trainer {
        let (base, omega) = match self.preset {
            Some(Preset::Paper) => (Setting::PAPER, Omega::PAPER),
            Some(Preset::Pde) => (Setting::PDE, Omega::Measured),
            None => (Setting::PDE, Omega::Fixed(0.5)),
        };
        let setting = Setting {
            rtol: self.rtol.unwrap_or(base.rtol),
            atol: self.atol.unwrap_or(base.atol),
            preconditioner: match self.preconditioner {
                None => base.preconditioner,
                Some(Preconditioner::None) => PreconditionerKind::None,
                Some(Preconditioner::Jacobi) => PreconditionerKind::Jacobi,
                Some(Preconditioner::Ic0) => PreconditionerKind::Ic0,
                Some(Preconditioner::Amg) => PreconditionerKind::Amg,
            },
            absolute: self.absolute || base.absolute,
            probe_iterations: self.probe_iterations,
        };
        let log_sizes = self.sizes.map_or(self.preset != Some(Preset::Paper), |sizes| sizes == Sizes::Log);
        Trainer { setting, omega: self.omega.unwrap_or(omega), neighbours, vote, log_sizes }
    }

    pub fn sources(&self, seed: u64) -> Result<Vec<Source>> {
        if !self.matrices.is_empty() {
            let paths =
                self.matrices.iter().map(|path| matrix_files(path)).collect::<Result<Vec<_>>>()?.concat();
            return Ok(paths.into_iter().map(|path| Source::File(path, seed)).collect());
        }
        let (families, sizes, count): (&[_], &[_], _) = match self.preset {
            Some(Preset::Pde) if self.rows.is_empty() => {
                let families = if self.family.is_empty() { &Family::PDE[..] } else { &self.family };
                let ladders = families
                    .iter()
                    .flat_map(|&family| study::pde_ladder(family, self.count.unwrap_or(24), seed));
                return Ok(ladders.map(Source::Generated).collect());
            }
            Some(Preset::Pde) => (&Family::PDE, &[], 24),
            Some(Preset::Paper) => (&Family::PAPER, &[300, 500, 1000], 150),
            None => (&[], &[1000], 100),
        };
        let mut recipes = Vec::new();
        for family in if self.family.is_empty() { families } else { &self.family } {
            for &rows in if self.rows.is_empty() { sizes } else { &self.rows } {
                recipes.extend(family.sample(rows, family.dominances(), self.count.unwrap_or(count), seed));
            }
        }
        Ok(recipes.into_iter().map(Source::Generated).collect())
    }
}

/// `path` itself, or the Matrix Market files directly inside it, by name.
fn matrix_files(path: &Path) -> Result<Vec<PathBuf>> {
    let unreadable = |cause| invalid(format!("cannot read {}: {cause}", path.display()));
    if !path.metadata().map_err(unreadable)?.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let entries = path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut files: Vec<PathBuf> = entries.map_err(unreadable)?;
    files.retain(|file| {
        let name = file.to_string_lossy().to_lowercase();
        [".mtx", ".mm"].iter().any(|extension| name.trim_end_matches(".gz").ends_with(extension))
    });
    if files.is_empty() {
        return Err(invalid(format!("{} holds no .mtx, .mm or .mtx.gz file", path.display())));
    }
    files.sort();
    Ok(files)
}

/// Applies `work` to each system, showing progress. Unusable ones are skipped and listed on standard error.
pub fn for_each<T>(
    task: &str,
    sources: &[Source],
    mut work: impl FnMut(&System) -> Result<T>,
) -> Result<Vec<T>> {
    let bar = progress::bar(task, sources.len() as u64);
    let mut results = Vec::new();
    for source in sources {
        bar.set_message(source.to_string());
        match source.load().and_then(|system| work(&system)) {
            Ok(result) => results.push(result),
            Err(error) if error.kind() == mpcg::ErrorKind::Internal => return Err(error),
            Err(error) => bar.suspend(|| eprintln!("skipped {source}: {error}")),
        }
        bar.inc(1);
    }
    if results.is_empty() { Err(invalid("none of the matrices is usable")) } else { Ok(results) }
}

pub fn measure(sources: &[Source], setting: &Setting) -> Result<Vec<Measurement>> {
    for_each("labelling", sources, |system| Measurement::take(system, setting))
}

/// The percentage of the sample that each ε₁ suits best.
pub fn class_shares(measurements: &[Measurement], omega: Omega) -> [String; 6] {
    std::array::from_fn(|class| {
        let members = measurements.iter().filter(|measurement| measurement.class(omega) == class).count();
        format!("{:.1}", 100.0 * members as f64 / measurements.len() as f64)
    })
}

pub fn class_names() -> [String; 6] {
    study::SWITCH_TOLERANCES.map(|tolerance| format!("{tolerance:e}"))
}

/// Takes `1e6` too.
fn whole(text: &str, lowest: f64, highest: f64) -> Parsed<usize> {
    let number = text
        .parse::<f64>()
        .ok()
        .filter(|number| number.fract() == 0.0 && (lowest..=highest).contains(number));
    number
        .map(|number| number as usize)
        .ok_or(format!("expected a whole number from {lowest} to {highest:e}"))
}

pub fn rows(text: &str) -> Parsed<usize> {
    whole(text, 8.0, 1e8)
}

pub fn count(text: &str) -> Parsed<usize> {
    whole(text, 1.0, 1e7)
}

fn tolerance(text: &str) -> Parsed<f64> {
    text.parse()
        .ok()
        .filter(|value: &f64| value.is_finite() && *value >= 0.0)
        .ok_or("expected a number from 0 up".into())
}

fn omega(text: &str) -> Parsed<Omega> {
    if text.eq_ignore_ascii_case("measured") {
        return Ok(Omega::Measured);
    }
    let (above, below) = text.split_once('/').unwrap_or((text, "1"));
    match (tolerance(above), tolerance(below)) {
        (Ok(above), Ok(below)) if (above / below).is_normal() => Ok(Omega::Fixed(above / below)),
        _ => Err("expected a positive number, a fraction such as 1/3, or \"measured\"".into()),
    }
}
