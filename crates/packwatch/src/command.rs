//! The command line. Each command has a module with its `Args` and its `run`.

mod backfill;
mod backup;
mod check;
mod csv_args;
mod decode;
mod demo;
mod export;
mod forget;
mod generate;
mod import;
mod plugin;
mod record;
mod rename;
mod report;
mod run;
mod scan;
mod selection;
mod simulate;
mod status;

use tracing::level_filters::LevelFilter;

use crate::failure::Failure;

/// A data logger and telemetry collector for battery management systems.
#[derive(clap::Parser)]
#[command(name = "packwatch", version)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
    /// How much to log: error, warn, info or debug
    #[arg(
        long,
        global = true,
        env = "PACKWATCH_LOG",
        default_value = "info",
        value_name = "LEVEL",
        display_order = 100
    )]
    log: LevelFilter,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Run a simulated fleet through the real collector; needs no hardware or server
    Demo(demo::Args),
    /// Collect from the configured batteries
    Run(run::Args),
    /// Check the configuration, and try out its alarm rules and notifications
    Check(check::Args),
    /// Show how a running collector, its packs and its sinks are doing
    Status(status::Args),
    /// List ports and nearby batteries, or find out what is on a link
    Scan(scan::Args),
    /// Save a battery's traffic, with its passwords blanked
    Record(record::Args),
    /// Print the events in a capture as JSON Lines
    Decode(decode::Args),
    /// Find weak cells, trips and lost capacity in a history or in CSV files
    Report(report::Args),
    /// Write the readings in a history or in CSV files as CSV or JSON Lines
    Export(export::Args),
    /// Add other loggers' CSV files to a history, each reading once
    Import(import::Args),
    /// Copy the journal and the history to a new folder, whether or not the collector runs
    Backup(backup::Args),
    /// Let totals, alarms and history follow a pack, source, site or sink to its new name
    Rename(rename::Args),
    /// Drop a pack, a site or a sink that is gone for good, and end its alarms
    Forget(forget::Args),
    /// Send the history in Parquet to a new sink
    Backfill(backfill::Args),
    /// Play a battery on a pty, a TCP port or a CAN interface
    Simulate(simulate::Args),
    /// Create, list and check driver plugins
    Plugin(plugin::Args),
    /// Print the man page or shell completions
    #[command(subcommand)]
    Generate(generate::Args),
}

impl Cli {
    pub(crate) fn run(self) -> Result<(), Failure> {
        crate::logging::start(self.log);
        match self.command {
            Command::Demo(args) => demo::run(args),
            Command::Status(args) => status::run(args),
            Command::Run(args) => run::run(args),
            Command::Check(args) => check::run(args),
            Command::Scan(args) => scan::run(args),
            Command::Record(args) => record::run(args),
            Command::Decode(args) => decode::run(args),
            Command::Report(args) => report::run(args),
            Command::Export(args) => export::run(args),
            Command::Import(args) => import::run(args),
            Command::Backup(args) => backup::run(args),
            Command::Rename(args) => rename::run(args),
            Command::Forget(args) => forget::run(args),
            Command::Backfill(args) => backfill::run(args),
            Command::Simulate(args) => simulate::run(args),
            Command::Plugin(args) => plugin::run(args),
            Command::Generate(args) => generate::run(args),
        }
    }
}
