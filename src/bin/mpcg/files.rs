//! Reading the user's files.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use mpcg::market::{self, Table, Triplets};
use mpcg::{Config, Error, ErrorKind, Result, study};

use crate::progress;

/// The flags that select a configuration.
#[derive(clap::Args)]
pub struct PolicyFile {
    /// A policy file; without one, the defaults apply
    #[arg(long = "policy", value_name = "FILE")]
    pub path: Option<PathBuf>,
    /// Apply this equation's section of the policy file
    #[arg(long, value_name = "NAME", requires = "path")]
    equation: Option<String>,
}

impl PolicyFile {
    pub fn read(&self) -> Result<Config> {
        match (&self.path, &self.equation) {
            (None, _) => Ok(Config::default()),
            (Some(path), None) => Config::from_file(path),
            (Some(path), Some(equation)) => Config::from_file_for(path, equation),
        }
    }
}

pub fn read_matrix(path: &Path, config: &Config) -> Result<Triplets> {
    study::read_matrix_for(config, open(path)?, &path.to_string_lossy())
}

pub fn read_columns(path: &Path, length: usize) -> Result<Table> {
    market::read_columns(open(path)?, &path.to_string_lossy(), length)
}

pub fn read_table(path: &Path, unknowns: usize) -> Result<Table> {
    market::read_table(open(path)?, &path.to_string_lossy(), unknowns)
}

/// The paths that were given.
pub fn given<'a>(paths: impl IntoIterator<Item = &'a Option<PathBuf>>) -> Vec<&'a Path> {
    paths.into_iter().filter_map(Option::as_deref).collect()
}

fn open(path: &Path) -> Result<impl Read> {
    let file = File::open(path).map_err(|cause| {
        Error::new(ErrorKind::MatrixFile, format!("cannot open {}: {cause}", path.display()))
    })?;
    let length = file.metadata().map_or(0, |metadata| metadata.len());
    Ok(progress::bar("reading", length).wrap_read(file))
}
