//! Layered configuration, and the types of its values. Each part of packwatch owns the type of its own table.

mod decimal;
mod layers;
mod secret;
mod suggest;
mod table;
mod text;
mod values;

pub use decimal::decimal;
pub use layers::{ENV_PREFIX, Layers};
pub use secret::{Endpoint, EndpointError, Secret, SecretError};
pub use suggest::nearest;
pub use table::{Effective, Table};
pub use text::{TextError, read_text};
pub use values::{ConfigPath, Period, Size, ValueError, deserialize_text};

/// What is wrong with a configuration: where, the cause and the remedy.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

impl ConfigError {
    /// An error that belongs to no key. See [`Table::error`] for one that does.
    pub fn new(message: impl ToString) -> Self {
        Self(message.to_string())
    }
}

impl From<TextError> for ConfigError {
    fn from(error: TextError) -> Self {
        Self(error.to_string())
    }
}
