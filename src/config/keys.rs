//! The keys of a policy file, and the values that each takes.

use std::path::Path;

use toml::Value;

use super::{Config, Kernels, Method, ModelSource, Norm, PreconditionerKind, Reference, Storage};

/// On failure, the end of a sentence that starts with the key and its value.
type Checked<T> = Result<T, String>;

const BUILT_IN_POLICIES: [&str; 5] = ["adaptive", "knn", "fixed", "oracle", "double"];

/// Each table with its keys.
pub(super) const TABLES: [(&str, &[&str]); 5] = [
    (
        "solver",
        &[
            "rtol",
            "atol",
            "error_tolerance",
            "check_error",
            "norm",
            "relative_to",
            "min_iterations",
            "max_iterations",
            "recycle",
            "threads",
            "method",
            "kernels",
        ],
    ),
    ("matrix", &["storage"]),
    ("policy", &["kind", "switch_tolerance", "absolute", "omega", "model", "options"]),
    ("preconditioner", &["kind", "max_memory"]),
    ("diagnostics", &["dump", "dump_all"]),
];

/// Sets one of the keys in [`TABLES`]. Paths are relative to `folder`.
pub(super) fn set(config: &mut Config, table: &str, key: &str, value: &Value, folder: &Path) -> Checked<()> {
    match (table, key) {
        ("solver", "rtol") => {
            (config.stopping.rtol, config.stopping.rtol_is_given) = (not_negative(value)?, true)
        }
        ("solver", "error_tolerance") => config.stopping.error_tolerance = Some(not_negative(value)?),
        ("solver", "check_error") => config.stopping.check_error = boolean(value)?,
        ("solver", "recycle") => config.recycle = boolean(value)?,
        ("solver", "atol") => config.stopping.atol = not_negative(value)?,
        ("solver", "norm") => config.stopping.norm = norm(value)?,
        ("solver", "relative_to") => config.stopping.relative_to = choice(value, Reference::NAMED)?,
        ("solver", "min_iterations") => config.stopping.min_iterations = count(value)?,
        ("solver", "max_iterations") => config.stopping.max_iterations = Some(count(value)?),
        ("solver", "threads") => config.threads = Some(count(value)?),
        ("solver", "method") => config.method = choice(value, Method::NAMED)?,
        ("solver", "kernels") => config.kernels = choice(value, Kernels::NAMED)?,
        ("matrix", "storage") => config.storage = choice(value, Storage::NAMED)?,
        ("policy", "kind") => config.policy.kind = policy(value)?,
        ("policy", "switch_tolerance") => config.policy.switch_tolerance = positive(value)?,
        ("policy", "absolute") => config.policy.absolute = boolean(value)?,
        ("policy", "omega") => config.policy.omega = positive(value)?,
        ("policy", "model") => config.policy.model = model(value, folder)?,
        ("policy", "options") => {
            config.policy.options.extend(value.as_table().ok_or("must be a table")?.clone())
        }
        ("preconditioner", "kind") => config.preconditioner = preconditioner(value)?,
        ("preconditioner", "max_memory") => config.max_memory = Some(bytes(value)?),
        ("diagnostics", "dump") => {
            let path = value.as_str().ok_or("must be the path of a folder, or \"\" for none")?;
            config.diagnostics.dump = (!path.is_empty()).then(|| folder.join(path));
        }
        ("diagnostics", "dump_all") => config.diagnostics.dump_all = boolean(value)?,
        _ => unreachable!("`{key}` in [{table}] is listed but never read"),
    }
    Ok(())
}

/// The candidate that `word` is most likely a slip for.
pub(super) fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    // What other solvers call the same thing, where the spelling alone would not lead there.
    const SYNONYMS: [(&str, &[&str]); 9] = [
        ("rtol", &["tol", "tolerance", "reltol", "rel_tol", "relative_tolerance", "eps", "epsilon2"]),
        ("atol", &["abstol", "abs_tol", "absolute_tolerance"]),
        ("max_iterations", &["maxit", "iterations"]),
        ("switch_tolerance", &["eps1", "epsilon1"]),
        ("kind", &["type", "name"]),
        ("preconditioner", &["pc"]),
        ("amg", &["multigrid", "boomeramg"]),
        ("cholesky", &["direct", "lu", "cholmod", "pardiso", "mumps"]),
        ("ic0", &["icc", "ilu", "ichol"]),
    ];
    let word = word.to_lowercase();
    let likeness = |candidate: &str| {
        let synonym =
            SYNONYMS.iter().any(|(name, others)| *name == candidate && others.contains(&word.as_str()));
        let edits = strsim::normalized_damerau_levenshtein(&word, candidate) + 0.15;
        if synonym { 1.0 } else { strsim::jaro_winkler(&word, candidate).max(edits) }
    };
    let scored = candidates.into_iter().map(|candidate| (likeness(candidate), candidate));
    let best = scored.reduce(|best, next| if next.0 > best.0 { next } else { best });
    best.filter(|(likeness, _)| *likeness > 0.8).map(|(_, candidate)| candidate)
}

fn number(value: &Value) -> Checked<f64> {
    match value {
        Value::Integer(whole) => Ok(*whole as f64),
        Value::Float(number) if number.is_finite() => Ok(*number),
        Value::Float(_) => Err("must be finite".into()),
        Value::String(_) => Err("must be a number, without quotes".into()),
        _ => Err("must be a number".into()),
    }
}

fn not_negative(value: &Value) -> Checked<f64> {
    number(value)
        .and_then(|number| if number >= 0.0 { Ok(number) } else { Err("must not be negative".into()) })
}

fn positive(value: &Value) -> Checked<f64> {
    number(value).and_then(|number| if number > 0.0 { Ok(number) } else { Err("must be positive".into()) })
}

/// Takes `1e4` too.
fn count(value: &Value) -> Checked<usize> {
    let number = not_negative(value)?;
    if number.fract() == 0.0 { Ok(number as usize) } else { Err("must be a whole number".into()) }
}

/// A number of bytes, or a text such as "1.5 GB" or "512MiB".
fn bytes(value: &Value) -> Checked<usize> {
    let Some(text) = value.as_str() else { return count(value) };
    let text = text.trim().to_lowercase();
    let (number, unit) = text.split_at(text.trim_end_matches(char::is_alphabetic).len());
    let prefix = unit.strip_suffix('b').unwrap_or(unit);
    let (prefix, base) = prefix.strip_suffix('i').map_or((prefix, 1000.0), |prefix| (prefix, 1024.0));
    let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == prefix);
    match (number.trim().parse::<f64>(), power) {
        (Ok(number), Some(power)) if number >= 0.0 => Ok((number * f64::powi(base, power as i32)) as usize),
        _ => Err("must be a number of bytes, or a size such as \"1.5 GB\" or \"512 MiB\"".into()),
    }
}

fn boolean(value: &Value) -> Checked<bool> {
    value.as_bool().ok_or_else(|| "must be true or false, without quotes".into())
}

fn choice<T: Copy>(value: &Value, named: &[(&str, T)]) -> Checked<T> {
    let word = value.as_str().unwrap_or_default().trim();
    match named.iter().find(|(name, _)| name.eq_ignore_ascii_case(word)) {
        Some(&(_, variant)) => Ok(variant),
        None => Err(one_of(word, &named.iter().map(|(name, _)| *name).collect::<Vec<_>>(), "")),
    }
}

fn one_of(word: &str, names: &[&str], others: &str) -> String {
    let guess = closest(word, names.iter().copied()).map(|name| format!("; did you mean \"{name}\"?"));
    format!("must be one of \"{}\"{others}{}", names.join("\", \""), guess.unwrap_or_default())
}

fn norm(value: &Value) -> Checked<Norm> {
    match number(value) {
        Ok(order) => choice(&Value::String(order.to_string()), Norm::NAMED),
        Err(_) => choice(value, Norm::NAMED),
    }
}

fn preconditioner(value: &Value) -> Checked<PreconditionerKind> {
    let mut named = PreconditionerKind::NAMED.to_vec();
    named.retain(|(_, kind)| *kind != PreconditionerKind::User);
    choice(value, &named)
}

/// A registered name is looked up when a solver is created, so a program may register after reading.
fn policy(value: &Value) -> Checked<String> {
    let name = value.as_str().unwrap_or_default().trim().to_lowercase();
    if name.contains('.') || BUILT_IN_POLICIES.contains(&name.as_str()) {
        return Ok(name);
    }
    Err(one_of(&name, &BUILT_IN_POLICIES, ", or a registered name, which holds a dot"))
}

fn model(value: &Value, folder: &Path) -> Checked<ModelSource> {
    match value.as_str().map(str::trim) {
        None | Some("") => Err("must be \"pde\", \"paper\" or the path of a model file".into()),
        Some(name) => Ok(ModelSource::named(name, folder)),
    }
}

impl ModelSource {
    /// A built-in model, or else a file relative to `folder`.
    pub(crate) fn named(name: &str, folder: &Path) -> Self {
        match name.to_lowercase().as_str() {
            "pde" => Self::Pde,
            "paper" => Self::Paper,
            _ => Self::File(folder.join(name)),
        }
    }
}
