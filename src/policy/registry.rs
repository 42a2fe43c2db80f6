//! Policies by name: the built-in ones, and those that a program registers.

use std::collections::BTreeMap;
use std::sync::{Arc, PoisonError, RwLock};

use super::{Adaptive, Double, Fixed, Knn, Oracle, PrecisionPolicy, Threshold};
use crate::Result;
use crate::config::PolicySettings;
use crate::error::refuse;

type Factory = dyn Fn(&Options<'_>) -> Result<Box<dyn PrecisionPolicy>> + Send + Sync;

static REGISTERED: RwLock<BTreeMap<String, Arc<Factory>>> = RwLock::new(BTreeMap::new());

/// The `[policy.options]` table of a policy file. A getter gives `None` for an absent key and an
/// error for a value of another type.
#[derive(Clone, Copy, Debug)]
pub struct Options<'a>(&'a toml::Table);

impl<'a> Options<'a> {
    /// The keys that the file sets.
    pub fn keys(&self) -> impl Iterator<Item = &'a str> {
        self.0.keys().map(String::as_str)
    }

    /// A number, written as a float or an integer.
    pub fn number(&self, key: &str) -> Result<Option<f64>> {
        self.get(key, "a number", |value| value.as_float().or(value.as_integer().map(|whole| whole as f64)))
    }

    /// An integer.
    pub fn integer(&self, key: &str) -> Result<Option<i64>> {
        self.get(key, "an integer", toml::Value::as_integer)
    }

    /// `true` or `false`.
    pub fn boolean(&self, key: &str) -> Result<Option<bool>> {
        self.get(key, "true or false", toml::Value::as_bool)
    }

    /// A string.
    pub fn text(&self, key: &str) -> Result<Option<&'a str>> {
        self.get(key, "a string", toml::Value::as_str)
    }

    fn get<T>(
        &self,
        key: &str,
        wanted: &str,
        read: impl Fn(&'a toml::Value) -> Option<T>,
    ) -> Result<Option<T>> {
        match self.0.get(key) {
            Some(value) if read(value).is_none() => {
                refuse!(Config, "`{key}` in [policy.options] must be {wanted}, not {value}")
            }
            value => Ok(value.and_then(read)),
        }
    }
}

/// Makes `name` selectable as `[policy] kind`. Each solver calls `factory` once, for its own instance.
///
/// The name must hold a dot, as in `"mycode.cautious"`, so that it never meets a built-in one.
/// Letter case is ignored. Registering a name again replaces it for solvers created afterwards.
pub fn register(
    name: &str,
    factory: impl Fn(&Options<'_>) -> Result<Box<dyn PrecisionPolicy>> + Send + Sync + 'static,
) -> Result<()> {
    if !name.contains('.') {
        refuse!(
            Policy,
            "cannot register the policy \"{name}\": the name must hold a dot, as in \"my.{name}\""
        );
    }
    let mut registered = REGISTERED.write().unwrap_or_else(PoisonError::into_inner);
    let replaced = registered.insert(name.to_lowercase(), Arc::new(factory));
    // The old factory's destructor is the user's code, and may register in turn.
    drop(registered);
    drop(replaced);
    Ok(())
}

/// The policy that `settings` select.
pub(crate) fn create(settings: &PolicySettings) -> Result<Box<dyn PrecisionPolicy>> {
    Ok(match settings.kind.as_str() {
        "adaptive" => Box::new(Adaptive::default()),
        "double" => Box::new(Double),
        "fixed" => Box::new(Fixed::new(Threshold::new(settings.switch_tolerance, settings.absolute))),
        "knn" => Box::new(Knn::from_source(&settings.model)?),
        "oracle" => Box::new(Oracle::new(settings.omega, settings.absolute)),
        name => find(name)?(&Options(&settings.options))?,
    })
}

fn find(name: &str) -> Result<Arc<Factory>> {
    let registered = REGISTERED.read().unwrap_or_else(PoisonError::into_inner);
    let Some(factory) = registered.get(&name.to_lowercase()) else {
        let known: String = registered.keys().map(|name| format!(", {name}")).collect();
        refuse!(
            Config,
            "no policy is registered as \"{name}\"; there are adaptive, knn, fixed, oracle, double{known}"
        );
    };
    Ok(Arc::clone(factory))
}
