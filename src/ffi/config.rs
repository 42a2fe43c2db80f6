//! Where the settings come from.

use std::ffi::c_char;

use super::pointers::{path, text, unused};
use crate::error::refuse;
use crate::{Config, Result};

/// Where the settings come from. A zeroed struct, like a NULL pointer to one, gives the defaults.
/// An empty string counts as NULL.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct mpcg_config {
    /// The path of a TOML policy file.
    pub policy_file: *const c_char,
    /// The same TOML as a string, instead of a file.
    pub policy_text: *const c_char,
    /// The name whose `[equation.NAME.*]` tables override the general ones.
    pub equation: *const c_char,
    /// Must be zero.
    pub reserved: [i64; 8],
}

pub(super) unsafe fn load(source: Option<&mpcg_config>) -> Result<Config> {
    let Some(source) = source else { return Ok(Config::default()) };
    unused("config", &source.reserved)?;
    // SAFETY: the header's contract.
    let (file, toml, equation) = unsafe {
        (
            path(source.policy_file).filter(|file| !file.as_os_str().is_empty()),
            text("policy_text", source.policy_text)?.filter(|toml| !toml.is_empty()),
            text("equation", source.equation)?.filter(|name| !name.is_empty()),
        )
    };
    match (file, toml, equation) {
        (Some(_), Some(_), _) => refuse!(InvalidArgument, "policy_file and policy_text are both set"),
        (Some(file), None, None) => Config::from_file(file),
        (Some(file), None, Some(equation)) => Config::from_file_for(file, equation),
        (None, Some(toml), None) => Config::from_toml(toml),
        (None, Some(toml), Some(equation)) => Config::from_toml_for(toml, equation),
        (None, None, _) => Ok(Config::default()),
    }
}
