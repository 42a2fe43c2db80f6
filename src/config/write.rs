//! Writes settings as a policy file.

use toml::{Table, Value};

use super::keys::TABLES;
use super::{Config, ModelSource};

impl Config {
    /// The text of a policy file that gives these settings.
    pub(crate) fn to_toml(&self) -> String {
        let tables = TABLES.iter().map(|&(table, keys)| {
            (
                table,
                keys.iter().filter_map(|&key| Some((key.into(), self.get(table, key)?))).collect::<Table>(),
            )
        });
        let used = tables.filter(|(_, keys)| !keys.is_empty());
        used.map(|(table, keys)| (table.into(), keys.into())).collect::<Table>().to_string()
    }

    /// The reverse of `keys::set`. `None` for a key that is not set.
    fn get(&self, table: &str, key: &str) -> Option<Value> {
        let count = |count: usize| Value::from(i64::try_from(count).unwrap_or(i64::MAX));
        Some(match (table, key) {
            ("solver", "rtol") => self.stopping.rtol_is_given.then_some(self.stopping.rtol)?.into(),
            ("solver", "error_tolerance") => self.stopping.error_tolerance?.into(),
            ("solver", "check_error") => self.stopping.check_error.into(),
            ("solver", "recycle") => self.recycle.into(),
            ("solver", "atol") => self.stopping.atol.into(),
            ("solver", "norm") => self.stopping.norm.name().into(),
            ("solver", "relative_to") => self.stopping.relative_to.name().into(),
            ("solver", "min_iterations") => count(self.stopping.min_iterations),
            ("solver", "max_iterations") => count(self.stopping.max_iterations?),
            ("solver", "threads") => count(self.threads?),
            ("solver", "method") => self.method.name().into(),
            ("solver", "kernels") => self.kernels.name().into(),
            ("matrix", "storage") => self.storage.name().into(),
            ("policy", "kind") => self.policy.kind.as_str().into(),
            ("policy", "switch_tolerance") => self.policy.switch_tolerance.into(),
            ("policy", "absolute") => self.policy.absolute.into(),
            ("policy", "omega") => self.policy.omega.into(),
            ("policy", "model") => match &self.policy.model {
                ModelSource::Pde => "pde".into(),
                ModelSource::Paper => "paper".into(),
                ModelSource::File(path) => path.to_str()?.into(),
            },
            ("policy", "options") => {
                Some(&self.policy.options).filter(|options| !options.is_empty())?.clone().into()
            }
            ("preconditioner", "kind") => {
                Some(self.preconditioner.name()).filter(|&name| name != "user")?.into()
            }
            ("preconditioner", "max_memory") => count(self.max_memory?),
            ("diagnostics", "dump") => self.diagnostics.dump.as_ref()?.to_str()?.into(),
            ("diagnostics", "dump_all") => self.diagnostics.dump_all.then_some(true)?.into(),
            _ => unreachable!("`{key}` in [{table}] is listed but never written"),
        })
    }
}
