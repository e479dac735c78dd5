use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use packwatch_archive::{Format, export};
use packwatch_config::Period;

use super::csv_args::CsvArgs;
use super::report::cannot_write;
use super::selection::Selection;
use crate::failure::Failure;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    selection: Selection,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// [default: by the name of the file, or else csv]
    #[arg(long, ignore_case = true)]
    format: Option<FormatName>,
    /// Only each pack's first reading in each such period, such as 1m
    #[arg(long, value_name = "PERIOD")]
    every: Option<Period>,
    #[command(flatten)]
    csv: CsvArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum FormatName {
    Csv,
    #[value(aliases = ["json", "ndjson"])]
    Jsonl,
}

pub(crate) fn run(args: Args) -> Result<(), Failure> {
    let every = args.every.map(|period| period.0);
    if every.is_some_and(|every| every.is_zero()) {
        return Err(Failure::usage("--every cannot be 0; leave it out to get every reading"));
    }
    let by_name = || clap::ValueEnum::from_str(args.out.as_ref()?.extension()?.to_str()?, true).ok();
    let format = match args.format.or_else(by_name) {
        Some(FormatName::Jsonl) => Format::JsonLines,
        Some(FormatName::Csv) | None => Format::Csv,
    };
    if let Some(path) = &args.out {
        let count =
            args.selection.read(&args.csv, |archive| export(archive, format, every, LateFile { path, file: None }))?;
        eprintln!("Wrote {count} readings to {}", path.display());
    } else {
        args.selection.read(&args.csv, |archive| export(archive, format, every, io::stdout().lock()))?;
    }
    Ok(())
}

/// A file that is made at the first write, so that a mistyped call leaves an earlier export alone.
struct LateFile<'a> {
    path: &'a Path,
    file: Option<File>,
}

impl Write for LateFile<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = match &mut self.file {
            Some(file) => file.write(bytes),
            None => File::create(self.path).and_then(|file| self.file.insert(file).write(bytes)),
        };
        written.map_err(|error| io::Error::new(error.kind(), format!("{}: {error}", cannot_write(self.path))))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
