//! The flags that say how to read another logger's CSV files, and the account of how they were read.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use packwatch_archive::import::{CurrentSign, DateOrder, Decimal, ImportError, Mapping, Options, Summary};
use serde::de::DeserializeOwned;
use serde::de::value::{Error as WordError, StrDeserializer};

use crate::failure::Failure;
use crate::table::{self, printable};

#[derive(clap::Args)]
#[command(next_help_heading = "Reading CSV files")]
pub(super) struct CsvArgs {
    /// What to call the pack [default: after the file]
    #[arg(long)]
    pub name: Option<String>,
    /// Take a field from this column: current_a=Amps, 'cells_v=Cell*' or 'soc_percent=#7'. May be repeated
    #[arg(long, value_name = "FIELD=HEADER", value_parser = pair)]
    column: Vec<(String, String)>,
    /// The unit in which a field is written: current_a=0.1A, temperatures_c=F or temperatures_c=C+40. May be repeated
    #[arg(long, value_name = "FIELD=UNIT", value_parser = pair)]
    unit: Vec<(String, String)>,
    /// charge-positive or discharge-positive
    #[arg(long, value_name = "SIGN", value_parser = word::<CurrentSign>)]
    current_sign: Option<CurrentSign>,
    /// dmy, mdy or ymd
    #[arg(long, value_name = "ORDER", value_parser = word::<DateOrder>)]
    date_order: Option<DateOrder>,
    /// The mark before decimals: point or comma
    #[arg(long, value_name = "MARK", value_parser = word::<Decimal>)]
    decimal: Option<Decimal>,
    /// When times without a date count from: 2026-03-01 or "2026-03-01 14:30"
    #[arg(long, value_name = "WHEN")]
    start: Option<String>,
    /// A further number that stands for "no value". May be repeated
    #[arg(long, value_name = "NUMBER", allow_negative_numbers = true)]
    no_value: Vec<f64>,
    /// A TOML file with these settings, which the flags override
    #[arg(long, value_name = "FILE")]
    mapping: Option<PathBuf>,
}

impl CsvArgs {
    pub(super) fn options(&self, timezone: Option<String>) -> Result<Options, Failure> {
        let flags = Mapping {
            name: self.name.clone(),
            timezone,
            start: self.start.clone(),
            date_order: self.date_order,
            decimal: self.decimal,
            current_sign: self.current_sign,
            no_value: self.no_value.clone(),
            columns: self.column.iter().cloned().collect(),
            units: self.unit.iter().cloned().collect(),
        };
        let file = self.mapping.as_deref().map(read_mapping).transpose()?;
        Options::new(flags, file.unwrap_or_default()).map_err(Failure::usage)
    }
}

fn read_mapping(path: &Path) -> Result<Mapping, Failure> {
    let text = packwatch_config::read_text(path).map_err(Failure::usage)?;
    text.parse().map_err(|error| Failure::usage(format!("the mapping file {} is wrong: {error}", path.display())))
}

/// The file's name, and under it what was taken for what.
pub(super) fn describe(path: &Path, summary: &Summary) -> io::Result<Vec<u8>> {
    let mut text = Vec::new();
    writeln!(text, "{}:", printable(&path.display().to_string()))?;
    let rows = summary.explanations.iter().map(|(topic, phrase)| [format!("  {topic}"), phrase.clone()]);
    table::print(&mut text, &rows.collect::<Vec<_>>())?;
    Ok(text)
}

pub(super) fn warn(path: &Path, summary: &Summary) {
    for warning in summary.warnings() {
        eprintln!("warning: {}: {warning}", printable(&path.display().to_string()));
    }
}

pub(super) fn failure(error: ImportError) -> Failure {
    match error {
        ImportError::File { .. } => Failure::usage(printable(&error.to_string())),
        ImportError::History { .. } => error.into(),
    }
}

#[derive(Debug, thiserror::Error)]
#[error("it has no `=`; write the field first, as in current_a=...")]
struct NoEqualsSign;

fn pair(text: &str) -> Result<(String, String), NoEqualsSign> {
    let (field, value) = text.split_once('=').ok_or(NoEqualsSign)?;
    Ok((field.into(), value.into()))
}

/// A flag takes the same words as its key in a mapping file.
fn word<T: DeserializeOwned>(text: &str) -> Result<T, WordError> {
    T::deserialize(StrDeserializer::new(&text.to_lowercase()))
}
