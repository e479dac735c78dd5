//! The `packwatch` command: the only part that knows all the others.

mod capture_file;
mod collector;
mod command;
mod configuration;
mod control;
mod failure;
mod features;
mod history;
mod logging;
mod protocols;
mod recording;
mod service;
mod sources;
mod table;
mod task;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    command::Cli::parse().run().map_or_else(failure::Failure::report, |()| ExitCode::SUCCESS)
}
