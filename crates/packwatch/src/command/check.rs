mod against;

use std::io::Write;
use std::path::PathBuf;

use anyhow::anyhow;
use packwatch_config::Effective;
use packwatch_model::Pack;

use crate::configuration::{ConfigArgs, Configuration, EffectiveValues, SourceArgs};
use crate::failure::Failure;
use crate::service::block_on;
use crate::table;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Print each effective value and the layer that set it, with secrets masked
    #[arg(long)]
    show: bool,
    /// With --show, list the keys that have no value too
    #[arg(long, requires = "show")]
    all: bool,
    /// Show which alarms the rules would have raised on this capture
    #[arg(long, value_name = "CAPTURE")]
    against: Option<PathBuf>,
    /// The source that the capture is from, for its protocol, name and chemistry [default: the first that fits]
    #[arg(long, requires = "against", value_name = "ID")]
    source: Option<String>,
    /// Send a test notification through each notification sink
    #[arg(long)]
    notify: bool,
    #[command(flatten)]
    config: ConfigArgs,
    #[command(flatten)]
    flags: SourceArgs,
}

pub(crate) fn run(args: Args) -> Result<(), Failure> {
    let layers = if args.show || args.against.is_some() {
        args.config.layers(&args.flags)
    } else {
        args.config.required_layers(&args.flags)
    };
    let mut effective = if args.show { EffectiveValues::gathering() } else { EffectiveValues::default() };
    let configuration = Configuration::load(layers.map_err(Failure::usage)?, &mut effective).map_err(Failure::usage)?;

    for warning in &configuration.warnings {
        eprintln!("warning: {}", table::printable(warning));
    }
    let mut output = std::io::stdout();
    let values = effective.into_values();
    let rows: Vec<_> = values.iter().filter(|value| args.all || value.is_set()).map(row).collect();
    table::print(&mut output, &rows)?;
    let file = match args.config.file(&args.flags) {
        Some(file) => file.display().to_string(),
        None => "the configuration".to_owned(),
    };
    let comment_mark = if args.show { "# " } else { "" };
    let sources = counted(configuration.sources.len(), "source");
    let sinks = counted(configuration.sinks.len(), "sink");
    writeln!(output, "{comment_mark}{file} is valid: {sources}, {sinks}")?;

    if let Some(capture) = &args.against {
        against::run(&configuration, capture, args.source.as_deref())?;
    }
    if args.notify {
        block_on(send_tests(&configuration))?;
    }
    Ok(())
}

fn row(value: &Effective) -> [String; 2] {
    if value.is_set() {
        [format!("{} = {}", value.key, value.value), format!("# {}", value.origin)]
    } else {
        [format!("# {}", value.key), "# not set".to_owned()]
    }
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

async fn send_tests(configuration: &Configuration) -> Result<(), Failure> {
    let mut sent = 0;
    let mut failed = 0;
    for (id, output) in &configuration.sinks {
        match output.sink.send_test(Pack::collector(configuration.global.site.clone()).into()).await {
            None => continue,
            Some(Ok(())) => writeln!(std::io::stdout(), "{id}: the test notification was accepted")?,
            Some(Err(error)) => {
                failed += 1;
                eprintln!("{id}: {error}");
            }
        }
        sent += 1;
    }
    match (sent, failed) {
        (0, _) => Err(Failure::usage("no sink sends notifications; add a `webhook`, `ntfy` or `alertmanager` sink")),
        (_, 0) => Ok(()),
        _ => Err(anyhow!("{failed} of {sent} test notifications failed").into()),
    }
}
