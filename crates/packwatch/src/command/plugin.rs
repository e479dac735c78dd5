mod check;
mod find;
mod list;
mod new;

use std::path::{Path, PathBuf};

use crate::configuration::ConfigArgs;
use crate::failure::Failure;
use crate::protocols;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Write a working driver to start from
    New(new::Args),
    /// Show the built-in and the loaded drivers
    List(ConfigArgs),
    /// Run the conformance kit on a driver
    Check(check::Args),
    /// Be the child process of a source with `isolate = true`
    #[command(hide = true)]
    Serve { name: String, library: Option<PathBuf> },
}

pub(crate) fn run(args: Args) -> Result<(), Failure> {
    match args.command {
        Command::New(args) => new::run(&args),
        Command::List(config) => list::run(&config),
        Command::Check(args) => check::run(args),
        Command::Serve { name, library } => serve(&name, library.as_deref()),
    }
}

fn serve(name: &str, library: Option<&Path>) -> Result<(), Failure> {
    let candidates = match library {
        Some(library) => find::in_library(library)?,
        None => protocols::built_in(),
    };
    // The file may have been replaced since the collector loaded it.
    let Some(protocol) = find::named(&candidates, name) else {
        return Err(Failure::usage(format!("the protocol `{name}` is gone; restart the collector")));
    };
    Ok(packwatch_plugin_host::serve(protocol.as_ref())?)
}
