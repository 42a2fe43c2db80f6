//! `mpcg generate`.

use std::path::{Path, PathBuf};

use indicatif::ProgressIterator;
use mpcg::study::{Family, Recipe};
use mpcg::{Result, market};

use crate::output::print;
use crate::{destination, invalid, progress, sample};

#[derive(clap::Args)]
pub struct Arguments {
    /// The kind of matrix
    #[arg(ignore_case = true)]
    family: Family,
    /// The matrix file, or with --count the folder, to write
    #[arg(long, value_name = "PATH")]
    out: PathBuf,
    /// Also write b = A*x, with x uniform in (1, 2)
    #[arg(long, value_name = "FILE", conflicts_with = "count")]
    rhs: Option<PathBuf>,
    /// About this many rows
    #[arg(long, default_value = "1000", value_parser = sample::rows)]
    rows: usize,
    /// Write this many matrices, spread over the family's parameters
    #[arg(long, value_parser = sample::count)]
    count: Option<usize>,
    /// For graphs, the diagonal over the rest of its row [default: 1.1, 3 or 10; 1.1 for network]
    #[arg(long, value_parser = dominance)]
    mu: Option<f64>,
    /// The same seed gives the same matrices
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let &Arguments { family, ref out, ref rhs, rows, count, mu, seed } = arguments;
    let dominances = match &mu {
        Some(_) if !family.is_graph() => return Err(invalid(format!("--mu does not apply to {family}"))),
        Some(mu) => std::slice::from_ref(mu),
        None => family.dominances(),
    };
    let Some(count) = count else {
        destination::check(&[], &[out].into_iter().chain(rhs).map(PathBuf::as_path).collect::<Vec<_>>())?;
        let recipe = family.draw(rows, dominances, seed);
        let spinner = progress::spinner("generating");
        write(&recipe, out, rhs.as_deref())?;
        drop(spinner);
        return print(format_args!("wrote {}: {recipe}", out.display()));
    };
    destination::create_folder(out)?;
    let recipes = family.sample(rows, dominances, count, seed);
    for (number, recipe) in (1..).zip(recipes.iter().progress_with(progress::bar("generating", count as u64)))
    {
        write(recipe, &out.join(format!("{family}-{rows}-{number:04}.mtx")), None)?;
    }
    print(format_args!("wrote {count} matrices to {}", out.display()))
}

fn write(recipe: &Recipe, path: &Path, rhs: Option<&Path>) -> Result<()> {
    let system = recipe.build()?;
    destination::write(path, |file| {
        market::write_symmetric(file, &system.matrix, &format!("mpcg generate: {recipe}"))
    })?;
    let comment = "b = A*x, with x uniform in (1, 2)";
    rhs.map_or(Ok(()), |rhs| {
        destination::write(rhs, |file| market::write_columns(file, &system.b, 1, comment))
    })
}

fn dominance(text: &str) -> std::result::Result<f64, String> {
    text.parse().ok().filter(|mu: &f64| *mu > 1.0 && mu.is_finite()).ok_or("expected a number above 1".into())
}
