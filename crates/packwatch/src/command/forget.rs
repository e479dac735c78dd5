use super::rename::make_change;
use crate::configuration::ConfigArgs;
use crate::control::{Change, Subject};
use crate::failure::Failure;

#[derive(clap::Args)]
#[command(after_help = "If the configuration names it, remove it there first. No stored history is deleted.")]
pub(crate) struct Args {
    /// What is gone
    kind: Subject,
    /// Its name
    name: String,
    #[command(flatten)]
    config: ConfigArgs,
}

pub(crate) fn run(args: Args) -> Result<(), Failure> {
    make_change(Change { subject: args.kind, name: args.name, new_name: None }, &args.config)
}
