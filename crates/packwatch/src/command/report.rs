use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use packwatch_analysis::Report;
use packwatch_model::Chemistry;

use super::csv_args::CsvArgs;
use super::selection::Selection;
use super::simulate::chemistry;
use crate::failure::Failure;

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
    /// What the cells are made of [default: told from their voltages]
    #[arg(long, ignore_case = true, value_parser = chemistry())]
    chemistry: Option<Chemistry>,
    #[command(flatten)]
    csv: CsvArgs,
}

pub(crate) fn run(args: Args) -> Result<(), Failure> {
    let report = args.selection.read(&args.csv, |archive| Report::with_chemistry(archive, args.chemistry))?;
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
