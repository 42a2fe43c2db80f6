//! Parses a policy file: walks its tables, and says where and why it is wrong.

use std::fmt::Display;
use std::ops::Range;
use std::path::Path;

use serde::Deserialize;
use toml::Spanned;
use toml::de::{DeString, DeTable, DeValue, ValueDeserializer};

use super::Config;
use super::file::LARGEST_POLICY_MB;
use super::keys::{self, TABLES, closest};
use crate::{Error, ErrorKind, Result, text};

type Key<'a> = Spanned<DeString<'a>>;

impl Config {
    /// Parses the text of a policy file. A model's path is relative to the working directory.
    pub fn from_toml(text: &str) -> Result<Self> {
        Source { text, path: None }.parse(None)
    }

    /// Parses the text of a policy file, in the manner of [`from_file_for`](Self::from_file_for).
    pub fn from_toml_for(text: &str, equation: &str) -> Result<Self> {
        Source { text, path: None }.parse(Some(equation))
    }
}

pub(super) fn parse_file(text: &str, path: &Path, equation: Option<&str>) -> Result<Config> {
    Source { text, path: Some(path) }.parse(equation)
}

struct Source<'a> {
    text: &'a str,
    path: Option<&'a Path>,
}

impl Source<'_> {
    fn parse(&self, equation: Option<&str>) -> Result<Config> {
        let config = self.select(equation)?;
        if config.diagnostics.dump_all && config.diagnostics.dump.is_none() {
            return Err(self.error("`dump_all` in [diagnostics] needs a folder, such as `dump = \"dumps\"`"));
        }
        Ok(config)
    }

    fn select(&self, equation: Option<&str>) -> Result<Config> {
        if self.text.len() > LARGEST_POLICY_MB << 20 {
            return Err(self.error(format_args!("it is larger than the limit of {LARGEST_POLICY_MB} MB")));
        }
        text::check_toml_limits(self.text).map_err(|cause| self.error(cause))?;
        let mut root = DeTable::parse(self.text).map_err(|error| self.syntax_error(&error))?.into_inner();
        let equations = root.remove_entry("equation");
        let mut common = Config::default();
        self.apply(&mut common, &root, "")?;
        let Some((key, equations)) = equations else { return Ok(common) };

        // Every section is checked, so that a slip shows at start-up and not when its equation is first solved.
        let mut selected = None;
        for (name, section) in in_file_order(self.table(&key, &equations, "[equation.NAME.solver]")?) {
            let prefix = format!("equation.{name}.");
            let is_selected = equation == Some(name.get_ref());
            let mut config = if is_selected { common.clone() } else { Config::default() };
            self.apply(&mut config, self.table(name, section, &format!("[{prefix}solver]"))?, &prefix)?;
            if is_selected {
                selected = Some(config);
            }
        }
        Ok(selected.unwrap_or(common))
    }

    /// Applies the tables of the top level, or of the equation that `prefix` names.
    fn apply(&self, config: &mut Config, section: &DeTable<'_>, prefix: &str) -> Result<()> {
        let folder = self.path.and_then(Path::parent).unwrap_or(Path::new(""));
        for (name, content) in in_file_order(section) {
            let Some(&(table, known)) = TABLES.iter().find(|(table, _)| table == name.get_ref()) else {
                return Err(
                    self.error_at(name.span(), unknown_in_section(name.get_ref(), content.get_ref(), prefix))
                );
            };
            let example = format!("[{prefix}{table}] with `{} = ...` below it", known[0]);
            for (key, value) in in_file_order(self.table(name, content, &example)?) {
                if !known.contains(&key.get_ref().as_ref()) {
                    let advice = advise(key.get_ref(), table, prefix)
                        .unwrap_or_else(|| format!("its keys are {}", known.join(", ")));
                    return Err(self.error_at(
                        key.span(),
                        format!("unknown key `{key}` in [{prefix}{table}]; {advice}"),
                    ));
                }
                let parsed = toml::Value::deserialize(ValueDeserializer::from(value.clone()))
                    .map_err(|error| self.syntax_error(&error))?;
                keys::set(config, table, key.get_ref(), &parsed, folder).map_err(|rule| {
                    let written = text::excerpt(self.text.get(value.span()).unwrap_or_default());
                    self.error_at(
                        key.span(),
                        format!("`{key}` in [{prefix}{table}] is {written}, but {rule}"),
                    )
                })?;
            }
        }
        Ok(())
    }

    fn table<'v, 'i>(
        &self,
        key: &Key<'_>,
        value: &'v Spanned<DeValue<'i>>,
        example: &str,
    ) -> Result<&'v DeTable<'i>> {
        let refusal = || self.error_at(key.span(), format!("`{key}` must be a table, such as {example}"));
        value.get_ref().as_table().ok_or_else(refusal)
    }

    fn error_at(&self, span: Range<usize>, cause: impl Display) -> Error {
        self.error(format_args!("line {}: {cause}", text::line_number(self.text, span.start)))
    }

    fn syntax_error(&self, error: &toml::de::Error) -> Error {
        let token = error.span().and_then(|span| self.text.get(..span.start)).map_or("", |before| {
            let value = &self.text[before.rfind(['=', '\n']).map_or(0, |position| position + 1)..];
            value.split(['\n', '#']).next().unwrap_or_default().trim()
        });
        let hint = respell(token).map(|spelling| format!("; TOML writes this as {spelling}"));
        self.error(text::describe_toml_error(self.text, error) + &hint.unwrap_or_default())
    }

    fn error(&self, located: impl Display) -> Error {
        let name = self.path.map_or("policy text".into(), Path::to_string_lossy);
        Error::new(ErrorKind::Config, format!("{name}, {located}"))
    }
}

/// So that the first fault in the file is the one reported.
fn in_file_order<'t, 'i>(table: &'t DeTable<'i>) -> Vec<(&'t Key<'i>, &'t Spanned<DeValue<'i>>)> {
    let mut entries: Vec<_> = table.iter().collect();
    entries.sort_by_key(|(key, _)| key.span().start);
    entries
}

fn unknown_in_section(name: &str, content: &DeValue<'_>, prefix: &str) -> String {
    let tables = TABLES.map(|(table, _)| table);
    let list = format!("the tables are [{prefix}{}]", tables.join(&format!("], [{prefix}")));
    if !content.is_table() {
        let place =
            prefix.strip_suffix('.').map_or("outside any table".into(), |section| format!("in [{section}]"));
        return format!("unknown key `{name}` {place}; {}", advise(name, "", prefix).unwrap_or(list));
    }
    let advice = match closest(name, tables.into_iter().chain(["equation", "options"])) {
        Some("equation") if prefix.is_empty() => "did you mean [equation.NAME.solver]?".into(),
        Some("options") => format!("did you mean [{prefix}policy.options]?"),
        Some("equation") | None => list,
        Some(table) => format!("did you mean [{prefix}{table}]?"),
    };
    format!("unknown table [{prefix}{name}]; {advice}")
}

/// Guesses what was meant by a key that `table` does not have.
fn advise(key: &str, table: &str, prefix: &str) -> Option<String> {
    let own = TABLES.iter().filter(|(name, _)| *name == table).flat_map(|(_, keys)| keys.iter().copied());
    let all = TABLES.iter().flat_map(|(name, keys)| keys.iter().copied().chain([*name]));
    let meant = closest(key, own.clone().chain(all))?;
    if own.clone().any(|key| key == meant) {
        return Some(format!("did you mean `{meant}`?"));
    }
    if let Some((name, keys)) = TABLES.iter().find(|(name, _)| *name == meant) {
        let place = if *name == table { String::new() } else { format!(" in [{prefix}{name}]") };
        return Some(format!("did you mean `{}`{place}?", keys[0]));
    }
    let homes = TABLES.iter().filter(|(_, keys)| keys.contains(&meant));
    let homes: Vec<_> = homes.map(|(name, _)| format!("[{prefix}{name}]")).collect();
    Some(format!("did you mean `{meant}` in {}?", homes.join(" or ")))
}

/// The TOML for a Fortran or Python spelling such as `1.d-8`, `.5`, `.true.` or `True`.
fn respell(token: &str) -> Option<String> {
    let lower = token.to_lowercase();
    let spelling = match lower.trim_matches('.') {
        word @ ("true" | "false") => word.to_owned(),
        _ => {
            format!("{:?}", lower.replace('d', "e").parse::<f64>().ok().filter(|number| number.is_finite())?)
        }
    };
    (spelling != token).then_some(spelling)
}

#[cfg(test)]
mod tests;
