//! Reads a policy file.

use std::path::Path;

use super::Config;
use crate::{Error, ErrorKind, Result, text};

/// Real ones have a few hundred bytes.
pub(crate) const LARGEST_POLICY_MB: usize = 1;

impl Config {
    /// Reads a policy file.
    ///
    /// The error is [`ErrorKind::PolicyFile`] if the file cannot be read, and otherwise
    /// [`ErrorKind::Config`], with the line and the likely intended key.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        super::parse::parse_file(&read_policy(path.as_ref())?, path.as_ref(), None)
    }

    /// Reads a policy file, with its `[equation.NAME]` section, if any, laid over the top-level settings.
    pub fn from_file_for(path: impl AsRef<Path>, equation: &str) -> Result<Self> {
        super::parse::parse_file(&read_policy(path.as_ref())?, path.as_ref(), Some(equation))
    }
}

/// The text of a policy file.
pub fn read_policy(path: &Path) -> Result<String> {
    text::read(path, LARGEST_POLICY_MB).map_err(|cause| {
        Error::new(ErrorKind::PolicyFile, format!("cannot read the policy file {}: {cause}", path.display()))
    })
}
