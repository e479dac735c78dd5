use packwatch_config::{ConfigError, Effective, Table};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// The values in force, for `check --show`. The default gathers none.
#[derive(Default)]
pub(crate) struct EffectiveValues(Option<Vec<Effective>>);

impl EffectiveValues {
    /// Gathers the values of each table as it is read.
    pub(crate) fn gathering() -> Self {
        Self(Some(Vec::new()))
    }

    pub(crate) fn into_values(self) -> Vec<Effective> {
        self.0.unwrap_or_default()
    }

    pub(super) fn read<T: DeserializeOwned + Serialize>(&mut self, table: &Table) -> Result<T, ConfigError> {
        let value = table.read()?;
        self.add(table, &value);
        Ok(value)
    }

    pub(super) fn add(&mut self, table: &Table, value: &impl Serialize) {
        if let Some(values) = &mut self.0 {
            values.extend(table.describe(value));
        }
    }
}
