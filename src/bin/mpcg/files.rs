//! Reading and writing the user's files.

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use mpcg::market::{self, Triplets};
use mpcg::{Config, Error, ErrorKind, Result, study};

use crate::{invalid, progress};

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

pub fn read_vector(path: &Path, length: usize) -> Result<Vec<f64>> {
    market::read_vector(open(path)?, &path.to_string_lossy(), length)
}

fn open(path: &Path) -> Result<impl Read> {
    let file = File::open(path).map_err(|cause| {
        Error::new(ErrorKind::MatrixFile, format!("cannot open {}: {cause}", path.display()))
    })?;
    let length = file.metadata().map_or(0, |metadata| metadata.len());
    Ok(progress::bar("reading", length).wrap_read(file))
}

/// Adds the usual cause to the solver's refusal of a triangular file.
pub fn explain(error: Error, matrix: &Triplets) -> Error {
    if error.kind() != ErrorKind::Unsymmetric || matrix.triangle().is_none() {
        return error;
    }
    let advice =
        "the file holds one triangle; if the other is its mirror image, write `symmetric` in the banner";
    Error::new(error.kind(), format!("{error}. Note that {advice}"))
}

pub fn write(path: &Path, content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let written = File::create(path).map(BufWriter::new).and_then(|mut file| {
        content(&mut file)?;
        file.flush()
    });
    written.map_err(|cause| invalid(format!("cannot write {}: {cause}", path.display())))
}

pub fn write_text(path: &Path, text: &str) -> Result<()> {
    write(path, |file| file.write_all(text.as_bytes()))
}

/// Refuses an output path before long work, not after it.
pub fn check_destination(path: &Path) -> Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    match folder {
        Some(folder) if !folder.is_dir() => {
            Err(invalid(format!("cannot write {}: there is no folder {}", path.display(), folder.display())))
        }
        _ if path.is_dir() => Err(invalid(format!("cannot write {}: it is a folder", path.display()))),
        _ => Ok(()),
    }
}

pub fn create_folder(path: &Path) -> Result<()> {
    std::fs::create_dir_all(path)
        .map_err(|cause| invalid(format!("cannot create {}: {cause}", path.display())))
}
