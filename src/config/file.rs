//! Reads a policy file.
//!
//! A host that solves many small systems names the same file in every call. So the last one is kept:
//! it is not read again while its [`Stamp`] holds, and not parsed again unless its bytes differ.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::Config;
use crate::parallel::Stamp;
use crate::{Error, ErrorKind, Result, text};

struct Parsed {
    path: PathBuf,
    equation: Option<String>,
    bytes: Vec<u8>,
    stamp: Option<Stamp>,
    config: Config,
}

/// Never waited for, so neither a busy thread nor a fork can hold a call up.
static LAST: Mutex<Option<Parsed>> = Mutex::new(None);

fn contents(path: &Path) -> io::Result<(Vec<u8>, Option<Stamp>)> {
    let (file, mut bytes) = (File::open(path)?, Vec::with_capacity(1000));
    let stamp = Stamp::of(&file);
    // Through `take`, the file is not asked for its size and position first.
    file.take(u64::MAX).read_to_end(&mut bytes)?;
    Ok((bytes, stamp))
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
    let mut last = LAST.try_lock().ok();
    let same_name = last
        .as_mut()
        .and_then(|last| last.as_mut())
        .filter(|last| last.path.as_os_str() == path.as_os_str() && last.equation.as_deref() == equation);
    if let Some(Parsed { stamp: Some(stamp), config, .. }) = &same_name
        && stamp.holds_for(path)
    {
        return Ok(config.clone());
    }
    let (bytes, stamp) = contents(path).map_err(|cause| {
        Error::new(ErrorKind::PolicyFile, format!("cannot read the policy file {}: {cause}", path.display()))
    })?;
    if let Some(last) = same_name.filter(|last| last.bytes == bytes) {
        last.stamp = stamp;
        return Ok(last.config.clone());
    }
    let config = super::parse::parse_file(&text::decode(&bytes), path, equation)?;
    if let Some(last) = &mut last {
        let (path, equation) = (path.into(), equation.map(Into::into));
        **last = Some(Parsed { path, equation, bytes, stamp, config: config.clone() });
    }
    Ok(config)
}
