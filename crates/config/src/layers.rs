use std::path::{Path, PathBuf};
use std::rc::Rc;

use figment::value::{Dict, Map};
use figment::{Metadata, Profile, Provider, Source};

use crate::{ConfigError, Table, read_text};

/// What the name of a variable starts with, if it sets a value.
pub const ENV_PREFIX: &str = "PACKWATCH_";

/// The layers of a configuration. One that is added later wins.
#[derive(Default)]
pub struct Layers(Vec<Layer>);

impl Layers {
    /// Adds a file, and then `conf.d/*.toml` beside it in name order.
    pub fn add_file_and_conf_d(&mut self, path: &Path) -> Result<(), ConfigError> {
        self.add_file(path)?;
        let folder = path.with_file_name("conf.d");
        let listed = std::fs::read_dir(&folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
        let mut paths: Vec<PathBuf> = match listed {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => Vec::new(),
            listed => listed.map_err(|cause| crate::TextError::Unreadable { path: folder, cause })?,
        };
        // Editors keep their locks and backups under hidden names.
        let is_hidden = |path: &Path| path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        paths.retain(|path| {
            path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("toml")) && !is_hidden(path)
        });
        paths.sort();
        for path in &paths {
            self.add_file(path)?;
        }
        Ok(())
    }

    /// Adds one TOML file.
    pub fn add_file(&mut self, path: &Path) -> Result<(), ConfigError> {
        self.add_toml(Origin::File(path.into()), &read_text(path)?)
    }

    /// Adds TOML that is in no file, under a name.
    pub fn add_text(&mut self, name: &str, text: &str) -> Result<(), ConfigError> {
        self.add_toml(Origin::Named(name.into()), text)
    }

    /// Adds a variable such as `PACKWATCH_SOURCES__GARAGE__LINK`. It finds an id whatever its letter case or dashes.
    pub fn add_variable(&mut self, name: &str, value: &str) {
        let mut path = Vec::new();
        for typed in name.trim_start_matches(ENV_PREFIX).to_lowercase().split("__") {
            let tables = self.0.iter().filter_map(|layer| layer.find(&path)?);
            let known = tables.flat_map(Dict::keys).find(|key| key.to_lowercase().replace('-', "_") == typed);
            path.push(known.map_or(typed, String::as_str).to_owned());
        }
        self.add_value(Origin::Named(name.into()), &path, value);
    }

    /// Adds the value of a command-line flag.
    pub fn add_flag(&mut self, flag: &str, path: &[&str], value: &str) {
        self.add_value(Origin::Named(flag.into()), path, value);
    }

    /// Adds a value below every other layer.
    pub fn add_default(&mut self, path: &[&str], value: &str) {
        self.add_flag("default", path, value);
        self.0.rotate_right(1);
    }

    /// The folder of the main file, or the working directory if there is none.
    pub fn folder(&self) -> &Path {
        self.0
            .iter()
            .find(|layer| matches!(*layer.origin, Origin::File(_)))
            .map_or(Path::new(""), |layer| layer.origin.folder())
    }

    /// Whether any layer sets the top-level `key`.
    pub fn sets(&self, key: &str) -> bool {
        self.0.iter().any(|layer| layer.values.contains_key(key))
    }

    /// The top-level table.
    pub fn into_table(self) -> Table {
        Table::new(Vec::new(), self.0)
    }

    fn add_toml(&mut self, origin: Origin, text: &str) -> Result<(), ConfigError> {
        let values = toml::from_str(text).map_err(|error| syntax_error(&origin, text, &error))?;
        self.0.push(Layer { origin: Rc::new(origin), values });
        Ok(())
    }

    /// The value stays text until its key's type is known, so that a token like `001234` keeps its zeros.
    fn add_value(&mut self, origin: Origin, path: &[impl AsRef<str>], text: &str) {
        let list =
            text.starts_with('[').then(|| toml::from_str::<Dict>(&format!("list = {text}")).ok()?.remove("list"));
        let leaf = list.flatten().unwrap_or_else(|| text.into());
        let nested = path.iter().rfold(leaf, |value, key| Dict::from([(key.as_ref().to_owned(), value)]).into());
        self.0.push(Layer { origin: Rc::new(origin), values: nested.into_dict().unwrap_or_default() });
    }
}

/// Names the line without quoting it, since it may hold a token.
fn syntax_error(origin: &Origin, text: &str, error: &toml::de::Error) -> ConfigError {
    let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
    let line_number = before.matches('\n').count() + 1;
    let line = text.lines().nth(line_number - 1).unwrap_or_default();
    let cause = error.message().trim().replace('\n', ", ");
    if line.contains('\r') {
        return ConfigError(format!("{origin}: its lines end in CR alone; save it with LF or CRLF"));
    }
    let remedy = if line.contains(['“', '”', '‘', '’', '„']) {
        "replace the curly quotes with straight ones (\")"
    } else if line.contains(['\u{a0}', '\u{200b}', '\u{3000}']) {
        "replace the invisible special space in it with a plain one"
    } else if cause.contains("duplicate") {
        "keep one of the two"
    } else if line.trim_start().starts_with('[') {
        "write a table like [sources.garage], or like [sources.\"my pack\"] if the id has spaces or accents"
    } else {
        "write it like `key = \"text\"`, with quotes around all but numbers, true and false"
    };
    ConfigError(format!("{origin}, line {line_number}: {cause}; {remedy}"))
}

/// What one layer says about one table.
#[derive(Clone)]
pub(crate) struct Layer {
    pub(crate) origin: Rc<Origin>,
    pub(crate) values: Dict,
}

impl Layer {
    /// `None` if the layer does not set `path`; otherwise the table there, if it is one.
    pub(crate) fn find(&self, path: &[String]) -> Option<Option<&Dict>> {
        path.iter().try_fold(Some(&self.values), |table, key| Some(table?.get(key)?.as_dict()))
    }
}

impl Provider for Layer {
    fn metadata(&self) -> Metadata {
        match &*self.origin {
            Origin::File(path) => Metadata::from("file", Source::File(path.clone())),
            Origin::Named(name) => Metadata::named(name.clone()),
        }
    }

    fn data(&self) -> figment::Result<Map<Profile, Dict>> {
        Ok(Profile::Default.collect(self.values.clone()))
    }
}

pub(crate) enum Origin {
    File(PathBuf),
    /// A variable, a flag or built-in text.
    Named(String),
}

impl Origin {
    /// Where its relative paths start.
    pub(crate) fn folder(&self) -> &Path {
        match self {
            Self::File(path) => path.parent().unwrap_or(Path::new("")),
            Self::Named(_) => Path::new(""),
        }
    }
}

impl std::fmt::Display for Origin {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(formatter),
            Self::Named(name) => name.fmt(formatter),
        }
    }
}
