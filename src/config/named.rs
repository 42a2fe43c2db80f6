//! Settings by name alone, for languages with keyword arguments.

use std::path::Path;

use super::keys::{self, TABLES, closest};
use super::{Config, Storage};
use crate::error::refuse;
use crate::{Result, text};

/// Each name with its table and key. Only `kind` is in two tables.
fn names() -> impl Iterator<Item = (&'static str, &'static str, &'static str)> {
    let named = |table, key| match (table, key) {
        ("preconditioner", "kind") => (table, table, key),
        ("policy", "kind") => ("policy_kind", table, key),
        _ => (key, table, key),
    };
    TABLES.iter().flat_map(move |&(table, keys)| keys.iter().map(move |&key| named(table, key)))
}

impl Config {
    /// Sets keys of the policy file, given without their tables and with their values in TOML.
    ///
    /// The two keys called `kind` go by `preconditioner` and `policy_kind`.
    pub fn with_settings<'a>(
        mut self,
        settings: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Result<Self> {
        for (name, written) in settings {
            let Some((_, table, key)) = names().find(|known| known.0 == name) else {
                let all: Vec<_> = names().map(|known| known.0).collect();
                let guess =
                    closest(name, all.iter().copied()).map(|meant| format!("did you mean `{meant}`?"));
                let advice = guess.unwrap_or_else(|| format!("the settings are {}", all.join(", ")));
                refuse!(Config, "unknown setting `{name}`; {advice}");
            };
            let value = written.parse().map_err(|_| "must be a value that TOML can hold".to_owned());
            if let Err(rule) = value.and_then(|value| keys::set(&mut self, table, key, &value, Path::new("")))
            {
                refuse!(Config, "`{name}` is {}, but {rule}", text::excerpt(written));
            }
        }
        if self.diagnostics.dump_all && self.diagnostics.dump.is_none() {
            refuse!(Config, "`dump_all` needs a folder in `dump`");
        }
        Ok(self)
    }

    /// Which part of the matrix the arrays are taken to hold.
    pub fn storage(&self) -> Storage {
        self.storage
    }
}
