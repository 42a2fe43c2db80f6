//! Reads a policy file, and parses it only if it differs from the last one.
//!
//! A host that solves many small systems names the same file in every call. The file is read each
//! time all the same, because its dates can miss a change.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::Config;
use crate::{Error, ErrorKind, Result, text};

struct Parsed {
    path: PathBuf,
    equation: Option<String>,
    bytes: Vec<u8>,
    config: Config,
}

/// Never waited for, so neither a busy thread nor a fork can hold a call up.
static LAST: Mutex<Option<Parsed>> = Mutex::new(None);

fn contents(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(1000);
    // Through `take`, the file is not asked for its size and position first.
    File::open(path)?.take(u64::MAX).read_to_end(&mut bytes)?;
    Ok(bytes)
}

impl Config {
    /// Reads a policy file.
    ///
    /// The error is [`ErrorKind::PolicyFile`] if the file cannot be read, and otherwise
    /// [`ErrorKind::Config`], with the line and the likely intended key.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        read(path.as_ref(), None)
    }

    /// Reads a policy file, with its `[equation.NAME]` section, if any, laid over the top-level settings.
    pub fn from_file_for(path: impl AsRef<Path>, equation: &str) -> Result<Self> {
        read(path.as_ref(), Some(equation))
    }
}

fn read(path: &Path, equation: Option<&str>) -> Result<Config> {
    let bytes = contents(path).map_err(|cause| {
        Error::new(ErrorKind::PolicyFile, format!("cannot read the policy file {}: {cause}", path.display()))
    })?;
    let is_same = |last: &&Parsed| {
        last.bytes == bytes
            && last.path.as_os_str() == path.as_os_str()
            && last.equation.as_deref() == equation
    };
    if let Some(config) =
        LAST.try_lock().ok().and_then(|last| Some(last.as_ref().filter(is_same)?.config.clone()))
    {
        return Ok(config);
    }
    let config = super::parse::parse_file(&text::decode(&bytes), path, equation)?;
    if let Ok(mut last) = LAST.try_lock() {
        *last = Some(Parsed {
            path: path.into(),
            equation: equation.map(Into::into),
            bytes,
            config: config.clone(),
        });
    }
    Ok(config)
}
