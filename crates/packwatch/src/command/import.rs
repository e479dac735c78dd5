use std::io::{self, Write};
use std::path::PathBuf;

use packwatch_archive::import::History;

use super::csv_args::{self, CsvArgs};
use crate::failure::Failure;
use crate::table::printable;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// CSV files from any logger
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// A collector's data_dir, the Parquet folder in it, or a new folder
    #[arg(short, long, value_name = "DIR")]
    out: PathBuf,
    /// For times that name no zone: Europe/Berlin, UTC or +01:00 [default: the system's]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    timezone: Option<String>,
    /// The same as --name
    #[arg(long, value_name = "NAME", conflicts_with = "name")]
    pack: Option<String>,
    #[command(flatten)]
    csv: CsvArgs,
}

/// A file that is refused does not hold up the others.
pub(crate) fn run(mut args: Args) -> Result<(), Failure> {
    args.csv.name = args.csv.name.or(args.pack);
    let options = args.csv.options(args.timezone)?;
    let mut history = History::open(&args.out, || eprintln!("Waiting for another import to {}", args.out.display()))?;
    let mut refusals = Vec::new();
    for path in &args.files {
        let summary = match history.add(path, &options).map_err(csv_args::failure) {
            Ok(summary) => summary,
            Err(Failure::Usage(refusal)) => {
                refusals.push(refusal.to_string());
                continue;
            }
            Err(other) => return Err(other),
        };
        let mut text = csv_args::describe(path, &summary)?;
        let root = printable(&history.root().display().to_string());
        writeln!(text, "Added {} readings to {root}; {} were there already.", summary.added, summary.already_there)?;
        // A closed pipe must not end the work.
        let _ = io::stdout().write_all(&text);
        csv_args::warn(path, &summary);
    }
    if refusals.is_empty() { Ok(()) } else { Err(Failure::usage(refusals.join("\nerror: "))) }
}
