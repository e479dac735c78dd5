use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use packwatch_analysis::Report;
use packwatch_archive::{Archive, Error, Filter};
use packwatch_model::Timestamp;

use crate::failure::Failure;
use crate::table::printable;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    selection: Selection,
    /// Write the page to this file, or the JSON if its name ends in .json
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Print the report as JSON instead of the summary
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Result<(), Failure> {
    let report = args.selection.read(Report::new)?;
    if let Some(path) = &args.out {
        write_file(&report, path).with_context(|| cannot_write(path))?;
    }
    if args.json {
        write_json(&report, BufWriter::new(io::stdout()))?;
        return Ok(());
    }
    report.write_summary(io::stdout())?;
    match args.out {
        Some(path) => eprintln!("\nWrote {}", path.display()),
        None if io::stdout().is_terminal() => eprintln!("\nFor the plots, add --out report.html"),
        None => {}
    }
    Ok(())
}

fn write_file(report: &Report, path: &Path) -> io::Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("json")) {
        write_json(report, file)
    } else {
        write!(file, "{}", report.page())?;
        file.flush()
    }
}

fn write_json(report: &Report, mut out: impl Write) -> io::Result<()> {
    serde_json::to_writer(&mut out, report)?;
    writeln!(out)?;
    out.flush()
}

pub(super) fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}

/// What `report` and `export` look at.
#[derive(clap::Args)]
pub(super) struct Selection {
    /// A collector's data_dir, or a copy of the Parquet folder in it
    dir: PathBuf,
    /// Only this pack, as NAME or SITE/NAME. May be repeated
    #[arg(long, value_name = "NAME")]
    pack: Vec<String>,
    /// From this time on: 2026-03-01, "2026-03-01 14:30", 2026-03-01T14:30+01:00, 7d or yesterday
    #[arg(long, value_name = "WHEN")]
    from: Option<String>,
    /// Up to this time. A day without a time is included whole
    #[arg(long, value_name = "WHEN")]
    to: Option<String>,
    /// For dates and days: Europe/Berlin, UTC or +01:00 [default: the system's]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    timezone: Option<String>,
}

impl Selection {
    /// Runs `work` on the archive, and warns of whatever was left out.
    pub(super) fn read<T>(&self, work: impl FnOnce(&mut Archive) -> Result<T, Error>) -> Result<T, Failure> {
        let mut archive = self.open().map_err(failure)?;
        let outcome = work(&mut archive);
        for sentence in archive.omissions().sentences() {
            eprintln!("warning: {}", printable(&sentence));
        }
        outcome.map_err(failure)
    }

    fn open(&self) -> Result<Archive, Error> {
        let zone = self.timezone.as_deref();
        let filter = Filter::new(self.pack.clone(), self.from.as_deref(), self.to.as_deref(), zone, Timestamp::now())?;
        Archive::open(&self.dir, filter)
    }
}

fn failure(error: Error) -> Failure {
    match error {
        Error::Output(error) => error.into(),
        Error::NoReadings { .. } => error.into(),
        Error::Argument { .. } | Error::Folder { .. } | Error::UnknownPack { .. } => Failure::usage(error),
    }
}
