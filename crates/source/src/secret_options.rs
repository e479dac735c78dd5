//! The options that a driver calls secret are given and hidden as tokens are.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use packwatch_config::{ConfigPath, Secret, SecretError};
use packwatch_sdk::Protocol;
use serde::Deserialize;
use serde_json::{Map, Value};

/// The options that are a secret to any of some protocols.
pub struct SecretOptions(BTreeSet<String>);

/// Why a secret option cannot be used. It never quotes the value.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum SecretOptionError {
    #[error("`{key}` must be text in quotes")]
    NoText { key: String },
    #[error("`{key}_file` names no file, and looks like the {key} itself; give it as `{key}`, or correct the path")]
    SecretAsPath { key: String },
    #[error(transparent)]
    Secret(#[from] SecretError),
}

impl SecretOptions {
    /// Those of `protocols`.
    pub fn of(protocols: &[Arc<dyn Protocol>]) -> Self {
        Self(protocols.iter().flat_map(|protocol| protocol.secret_options()).collect())
    }

    /// Leaves each as text under its own key, be it a bare number or in the file that `KEY_file` names. `folder_of` says
    /// where a relative path starts.
    pub fn resolve<'a>(
        &self,
        options: &mut Map<String, Value>,
        folder_of: impl Fn(&str) -> &'a Path,
    ) -> Result<(), SecretOptionError> {
        for key in &self.0 {
            let file_key = format!("{key}_file");
            let file = match options.remove(&file_key) {
                // The message about a missing file would show it.
                Some(Value::String(path)) if looks_secret(&path) && !folder_of(&file_key).join(&path).exists() => {
                    return Err(SecretOptionError::SecretAsPath { key: key.clone() });
                }
                Some(Value::String(path)) => Some(ConfigPath(folder_of(&file_key).join(path))),
                Some(_) => return Err(SecretOptionError::NoText { key: file_key }),
                None => None,
            };
            let inline = options.get(key).map(Secret::deserialize).transpose();
            let inline = inline.map_err(|_| SecretOptionError::NoText { key: key.clone() })?;
            if let Some(secret) = Secret::resolve(key, inline.as_ref(), file.as_ref())? {
                options.insert(key.clone(), secret.expose().into());
            }
        }
        Ok(())
    }

    /// Makes `options` fit to be shown.
    pub fn mask(&self, options: &mut Map<String, Value>) {
        for (_, value) in options.iter_mut().filter(|(key, _)| self.0.contains(*key)) {
            *value = Secret::MASK.into();
        }
    }
}

/// Keys are hex digits, which people may group, and passwords are mostly decimal ones.
fn looks_secret(path: &str) -> bool {
    path.chars().all(|character| character.is_ascii_hexdigit() || character == ' ')
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(path: &str) -> String {
        let mut options = Map::from_iter([("key_file".to_owned(), path.into())]);
        let secrets = SecretOptions(["key".to_owned()].into());
        secrets.resolve(&mut options, |_| Path::new("absent")).unwrap_err().to_string()
    }

    #[test]
    fn a_secret_in_the_place_of_its_path_is_not_quoted() {
        let expected = "`key_file` names no file, and looks like the key itself; give it as `key`, or correct the path";
        for secret in ["5a0f1e2d3c4b5a69788796a5b4c3d2e1", "5A0F1E2D 3C4B5A69 788796A5 B4C3D2E1", "004711"] {
            assert_eq!(refusal(secret), expected);
        }
        assert!(refusal("house.key").contains("house.key"));
    }
}
