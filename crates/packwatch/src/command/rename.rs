use std::io::Write;

use crate::configuration::ConfigArgs;
use crate::control::{Change, Request, Session, Subject};
use crate::failure::Failure;
use crate::service::block_on;
use crate::table::printable;

#[derive(clap::Args)]
#[command(after_help = "Change the name in the configuration first. A running collector then reloads it by itself.")]
pub(crate) struct Args {
    /// What was renamed
    kind: Subject,
    /// The name that it had
    old: String,
    /// The name that it has in the configuration now
    new: String,
    #[command(flatten)]
    config: ConfigArgs,
}

pub(crate) fn run(args: Args) -> Result<(), Failure> {
    make_change(Change { subject: args.kind, name: args.old, new_name: Some(args.new) }, &args.config)
}

pub(super) fn make_change(change: Change, config: &ConfigArgs) -> Result<(), Failure> {
    let report =
        block_on(Session::run(config, async |session| session.ask(Request::Change(change), |_| Ok(())).await))?;
    for line in report.lines() {
        writeln!(std::io::stdout(), "{}", printable(line))?;
    }
    Ok(())
}
