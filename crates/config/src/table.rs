use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::Path;

use figment::Figment;
use figment::error::Kind;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::layers::{Layer, Origin};
use crate::{ConfigError, nearest};

/// One table of the configuration, as every layer has it. Take out what other types read, then read the rest.
pub struct Table {
    path: Vec<String>,
    layers: Vec<Layer>,
    taken: Vec<&'static str>,
}

/// One value that is in force, for `check --show`.
#[derive(Debug)]
pub struct Effective {
    /// Its dotted key.
    pub key: String,
    /// Its value, with secrets masked. Null or an empty table if it has none.
    pub value: serde_json::Value,
    /// The file, variable or flag that set it, or `default`.
    pub origin: String,
}

impl Effective {
    /// Whether the key has a value.
    pub fn is_set(&self) -> bool {
        !self.value.is_null() && self.value.as_object().is_none()
    }
}

impl Table {
    pub(crate) fn new(path: Vec<String>, layers: Vec<Layer>) -> Self {
        Self { path, layers, taken: Vec::new() }
    }

    /// Takes out a table, which is empty if no layer has it.
    pub fn take_table(&mut self, key: &'static str) -> Result<Self, ConfigError> {
        let mut tables = self.take_keys(&[key]).into_tables()?;
        Ok(tables.remove(key).unwrap_or_else(|| self.empty_table(key)))
    }

    /// Takes out some keys, as a table with the same name as this one.
    pub fn take_keys(&mut self, keys: &[&'static str]) -> Self {
        self.taken.extend(keys);
        let layers = self.layers.iter_mut().map(|layer| Layer {
            origin: layer.origin.clone(),
            values: keys.iter().filter_map(|key| layer.values.remove_entry(*key)).collect(),
        });
        Self::new(self.path.clone(), layers.collect())
    }

    /// The tables in this one, by id.
    pub fn into_tables(mut self) -> Result<BTreeMap<String, Self>, ConfigError> {
        let mut tables = BTreeMap::new();
        for Layer { origin, values } in std::mem::take(&mut self.layers) {
            for (id, value) in values {
                let table = tables.entry(id.clone()).or_insert_with(|| self.empty_table(&id));
                let Some(values) = value.into_dict() else {
                    let key = dotted(&table.path);
                    let parent = dotted(&self.path);
                    let example = if self.path.is_empty() { format!("[{key}]") } else { format!("[{parent}.ID]") };
                    return Err(ConfigError(format!("{origin}: `{key}` must be a table; write it like {example}")));
                };
                table.layers.push(Layer { origin: origin.clone(), values });
            }
        }
        Ok(tables)
    }

    /// A table in this one that no layer sets, and that so holds its defaults.
    pub fn empty_table(&self, key: &str) -> Self {
        Self::new([&self.path[..], &[key.to_owned()]].concat(), Vec::new())
    }

    /// The text at `key`, if it is text.
    pub fn peek(&self, key: &str) -> Option<&str> {
        self.layers.iter().rev().find_map(|layer| layer.values.get(key))?.as_str()
    }

    /// Merges the layers into a `T`.
    pub fn read<T: DeserializeOwned>(&self) -> Result<T, ConfigError> {
        let figment = self.layers.iter().fold(Figment::new(), Figment::merge);
        figment.extract_lossy().map_err(|error| self.explain(error))
    }

    /// Lists the values of `effective`, which was read from this table, each with the layer that set it.
    pub fn describe(&self, effective: &impl Serialize) -> Vec<Effective> {
        let mut values = Vec::new();
        self.flatten(&mut Vec::new(), serde_json::to_value(effective).unwrap_or_default(), &mut values);
        values
    }

    /// The folder that a relative path at `key` starts from.
    pub fn folder_of(&self, key: &[&str]) -> &Path {
        self.origin(&owned(key)).map_or(Path::new(""), Origin::folder)
    }

    /// An error about `key`, or about the whole table if that is empty. `message` gives the cause and the remedy.
    pub fn error(&self, key: &[&str], message: impl Display) -> ConfigError {
        self.error_at(&owned(key), message)
    }

    fn origin(&self, key: &[String]) -> Option<&Origin> {
        self.layers.iter().rev().find(|layer| layer.find(key).is_some()).map(|layer| &*layer.origin)
    }

    fn error_at(&self, key: &[String], message: impl Display) -> ConfigError {
        let origin = (0..=key.len()).rev().find_map(|length| self.origin(&key[..length]));
        let place = origin.map(|origin| format!("{origin}: ")).unwrap_or_default();
        ConfigError(format!("{place}`{}`: {message}", dotted(&[&self.path[..], key].concat())))
    }

    fn explain(&self, error: figment::Error) -> ConfigError {
        let mut key = error.path;
        // A path is read through a struct of figment's own, whose fields mean nothing to a user.
        key.retain(|step| !step.starts_with("___figment"));
        let message = match error.kind {
            Kind::UnknownField(typed, valid) => {
                if key.last() != Some(&typed) {
                    key.push(typed.clone());
                }
                let taken = self.taken.iter().filter(|_| key.len() == 1);
                match nearest(&typed, valid.iter().chain(taken).copied()) {
                    Some(nearest) => format!("unknown key; the nearest valid one is `{nearest}`"),
                    None => "unknown key; remove it".to_owned(),
                }
            }
            Kind::UnknownVariant(typed, valid) => format!("`{typed}` is not known; use one of: {}", valid.join(", ")),
            Kind::MissingField(missing) => format!("`{missing}` is missing; add it"),
            Kind::InvalidType(_, wanted) | Kind::InvalidValue(_, wanted) => {
                format!("wrong value; it must be {}", plain(&wanted))
            }
            other => other.to_string(),
        };
        self.error_at(&key, message)
    }

    fn flatten(&self, key: &mut Vec<String>, value: serde_json::Value, values: &mut Vec<Effective>) {
        match value {
            serde_json::Value::Object(table) if !table.is_empty() => {
                for (step, value) in table {
                    key.push(step);
                    self.flatten(key, value, values);
                    key.pop();
                }
            }
            value => {
                let origin = self.origin(key).map_or_else(|| "default".to_owned(), Origin::to_string);
                values.push(Effective { key: dotted(&[&self.path[..], key].concat()), value, origin });
            }
        }
    }
}

/// Serde's name for a type, in a user's words.
fn plain(wanted: &str) -> &str {
    match wanted {
        "a string" | "path string" => "text in quotes",
        "a boolean" => "true or false",
        "a sequence" => "a list, like [1, 2]",
        "u8" => "a whole number from 0 to 255",
        "u16" | "u32" | "u64" | "usize" => "a whole number, not negative and not too large",
        "f64" => "a number",
        _ if wanted == "a map" || wanted.starts_with("struct ") => "a table",
        _ => wanted,
    }
}

fn owned(key: &[&str]) -> Vec<String> {
    key.iter().map(|step| (*step).to_owned()).collect()
}

/// A key as TOML writes it.
fn dotted(key: &[String]) -> String {
    let is_bare =
        |step: &str| !step.is_empty() && step.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    let steps =
        key.iter().map(|step| if is_bare(step) { step.clone() } else { serde_json::Value::from(&**step).to_string() });
    steps.collect::<Vec<_>>().join(".")
}
