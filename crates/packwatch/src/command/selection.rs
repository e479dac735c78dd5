//! What `report` and `export` look at: Parquet, what a journal holds for it, and CSV files that are first imported to a temporary folder.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use packwatch_archive::import::{History, Options};
use packwatch_archive::{Archive, Error, Filter, Store};
use packwatch_model::Timestamp;
use tempfile::TempDir;

use super::csv_args::{self, CsvArgs};
use crate::failure::Failure;
use crate::history::journals_in;
use crate::table::printable;

#[derive(clap::Args)]
pub(super) struct Selection {
    /// A collector's data_dir, a copy of the Parquet folder in it, or CSV files from any logger
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Only this pack, as NAME or SITE/NAME. May be repeated
    #[arg(long, value_name = "NAME")]
    pack: Vec<String>,
    /// From this time on: 2026-03-01, "2026-03-01 14:30", 2026-03-01T14:30+01:00, 7d or yesterday
    #[arg(long, value_name = "WHEN")]
    from: Option<String>,
    /// Up to this time. A day without a time is included whole
    #[arg(long, value_name = "WHEN")]
    to: Option<String>,
    /// For dates, days and a CSV file's times: Europe/Berlin, UTC or +01:00 [default: the system's]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    timezone: Option<String>,
}

impl Selection {
    /// Runs `work` on the archive, and warns of whatever was left out.
    pub(super) fn read<T>(
        &self,
        csv: &CsvArgs,
        work: impl FnOnce(&mut Archive) -> Result<T, Error>,
    ) -> Result<T, Failure> {
        let options = csv.options(self.timezone.clone())?;
        let zone = options.zone_text();
        let filter = Filter::new(self.pack.clone(), self.from.as_deref(), self.to.as_deref(), zone, Timestamp::now());
        let filter = filter.map_err(failure)?;

        let (csv_files, mut roots): (Vec<_>, Vec<_>) = self.paths.iter().cloned().partition(|path| is_csv(path));
        let imported = if csv_files.is_empty() { None } else { Some(import(&csv_files, &options)?) };
        roots.extend(imported.as_ref().map(|folder| folder.path().to_owned()));
        let store = Store { journals: journals_in(&roots), roots };
        if let [path] = &store.roots[..]
            && !store.journals.is_empty()
            && !path.join("parquet").exists()
        {
            eprintln!(
                "warning: {} has no folder `parquet`; if the sink's `dir` is elsewhere, name that too",
                path.display()
            );
        }
        let mut archive = Archive::open_store(store, filter).map_err(failure)?.shown_as(&self.paths[0]);
        let outcome = work(&mut archive);
        for sentence in archive.omissions().sentences() {
            eprintln!("warning: {}", printable(&sentence));
        }
        outcome.map_err(failure)
    }
}

/// Any file or pipe that is Parquet neither by its name nor by its first bytes.
fn is_csv(path: &Path) -> bool {
    let starts_as_parquet = || {
        let mut start = [0; 4];
        File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok() && start == *b"PAR1"
    };
    match path.extension() {
        _ if path.is_dir() => false,
        Some(extension) if extension == "parquet" => false,
        Some(extension) if extension.eq_ignore_ascii_case("csv") => true,
        _ => path.exists() && !(path.is_file() && starts_as_parquet()),
    }
}

fn import(files: &[PathBuf], options: &Options) -> Result<TempDir, Failure> {
    let folder = tempfile::Builder::new().prefix("packwatch-csv-").tempdir();
    let folder = folder.context("cannot make a temporary folder; set TMPDIR to one that can be written")?;
    let mut history = History::open(folder.path(), || {})?;
    for path in files {
        let summary = history.add(path, options).map_err(csv_args::failure)?;
        let mut text = csv_args::describe(path, &summary)?;
        if summary.already_there > 0 {
            writeln!(
                text,
                "  {} of its readings are in an earlier file too, and are used once",
                summary.already_there
            )?;
        }
        io::stderr().write_all(&text)?;
        csv_args::warn(path, &summary);
    }
    eprintln!();
    Ok(folder)
}

fn failure(error: Error) -> Failure {
    match error {
        Error::Output(error) => error.into(),
        Error::NoReadings { .. } => error.into(),
        Error::Argument { .. } | Error::Folder { .. } | Error::UnknownPack { .. } => Failure::usage(error),
    }
}
