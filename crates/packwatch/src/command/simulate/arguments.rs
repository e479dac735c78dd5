use std::path::PathBuf;
use std::time::Duration;

use anyhow::ensure;
use packwatch_config::Period;
use packwatch_model::Timestamp;
use packwatch_sim::Place;

use super::packs::PackArgs;
use crate::configuration::OptionArgs;

const FAULTS: &str = "\
Faults, written [PACK/]FAULT[@START[+DURATION]]:
  cell_overvoltage, short_circuit, ...   any protection that the protocol has
  resistance:CELL[=1.5]  capacity:CELL[=0.9]  imbalance:CELL[=-0.08]  lead:CELL[=0.4]
  setting:NAME=VALUE  emergency
  silence  noise  corruption[:ONE-IN]  late[:DELAY]  echo  at-chatter  frozen-counter

Examples:
  packwatch simulate --protocol nw --fault cell_overvoltage@20s+10s
  packwatch simulate --protocol jk-rs485 --on tcp:127.0.0.1:4001 --count 3 --fault 2/silence@1m
  packwatch simulate --protocol yuhesen --capture robot.log --duration 10m
  packwatch simulate --from garage.log --on tcp:127.0.0.1:4001
  packwatch simulate --history 14d --out history";

#[derive(clap::Args)]
#[command(after_help = FAULTS)]
pub(crate) struct Args {
    #[command(flatten)]
    pub(super) packs: PackArgs,

    /// Answer from this recording or pasted log instead of simulating; `-` is standard input
    #[arg(long, value_name = "CAPTURE", help_heading = "From a recording")]
    #[arg(conflicts_with_all = PackArgs::OF_THE_MODEL, conflicts_with_all = ["offline", "shared_port"])]
    pub(super) from: Option<PathBuf>,
    /// A folder of plugins, if the capture's driver is not built in
    #[arg(long, value_name = "DIR", help_heading = "From a recording", requires = "from")]
    pub(super) plugin_dir: Option<PathBuf>,

    /// Where to serve: pty, pty:SYMLINK, tcp:127.0.0.1:PORT (0 for any) or can:INTERFACE
    #[arg(long, value_name = "PLACE", default_value = "pty", help_heading = "Serving")]
    pub(super) on: Place,
    /// Serve all packs on one TCP port, each to one connection, for load tests
    #[arg(long, help_heading = "Serving", conflicts_with = "log_requests")]
    pub(super) shared_port: bool,
    /// Print what each device receives, in hex, to standard error
    #[arg(long, help_heading = "Serving")]
    pub(super) log_requests: bool,
    /// Stop after this long [default: never, or 1m for a capture]
    #[arg(long, value_name = "PERIOD", help_heading = "Serving")]
    pub(super) duration: Option<Period>,

    /// Write a capture for `decode` and `replay:` instead of serving; `-` is standard output
    #[arg(long, value_name = "FILE", help_heading = "Simulated time", group = "offline")]
    #[arg(conflicts_with_all = ["on", "shared_port", "log_requests"])]
    pub(super) capture: Option<PathBuf>,
    /// Write this much history as Parquet instead of serving. Without --fault, one pack has a weak cell and a bad time
    #[arg(long, value_name = "PERIOD", help_heading = "Simulated time", group = "offline", requires = "out")]
    #[arg(conflicts_with_all = ["on", "shared_port", "log_requests", "duration", "frozen"])]
    pub(super) history: Option<Period>,
    /// The new or empty folder for the history
    #[arg(long, value_name = "DIR", help_heading = "Simulated time", requires = "history")]
    pub(super) out: Option<PathBuf>,
    /// Give the history no faults at all
    #[arg(long, help_heading = "Simulated time", requires = "history", conflicts_with = "faults")]
    pub(super) healthy: bool,
    /// Print each pack's true capacities and resistances at the end of the history, as JSON Lines
    #[arg(long, help_heading = "Simulated time", requires = "history")]
    pub(super) truth: bool,
    /// How often to poll [default: 1s, or 10s in a history]
    #[arg(long, value_name = "PERIOD", help_heading = "Simulated time", requires = "offline", value_parser = interval)]
    pub(super) interval: Option<Duration>,
    /// When it begins, such as 2026-03-01T00:00:00Z [default: so that it ends now]
    #[arg(long, value_name = "TIME", help_heading = "Simulated time", requires = "offline")]
    pub(super) start: Option<Timestamp>,

    #[command(flatten, next_help_heading = "From a recording")]
    pub(super) options: OptionArgs,
}

fn interval(text: &str) -> anyhow::Result<Duration> {
    let Period(interval) = text.parse().map_err(anyhow::Error::msg)?;
    let allowed = Duration::from_millis(100)..=Duration::from_hours(1);
    ensure!(allowed.contains(&interval), "use an interval from 100ms to 1h");
    Ok(interval)
}
