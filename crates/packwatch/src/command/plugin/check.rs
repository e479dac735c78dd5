mod probe;
mod sample;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::Command;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use anyhow::anyhow;
use packwatch_sdk::conformance::{Check, Kit, Sample, Shortfall};
use packwatch_sdk::{Protocol, Setup};

use super::find;
use crate::configuration::OptionArgs;
use crate::failure::Failure;
use crate::table;

const IN_PROCESS: &str = "PLUGIN_CHECK_IN_PROCESS";
const EFFORT: usize = 4;
/// A check takes seconds, even in a debug build.
const CHECK_TIMEOUT: Duration = Duration::from_secs(120);

#[derive(clap::Args)]
pub(super) struct Args {
    /// The plugin's library or profile, or the name of a built-in protocol
    library: PathBuf,
    /// Good traffic from the battery, in any form that `decode` reads. Without it, most checks are skipped
    capture: Option<PathBuf>,
    /// Check only this protocol of a library that has several
    #[arg(short, long)]
    protocol: Option<String>,
    #[command(flatten)]
    options: OptionArgs,
    /// Run the driver in this very process, as a debugger needs
    #[arg(long, env = IN_PROCESS, hide_env = true)]
    in_process: bool,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    if args.in_process {
        return run_checks(&args);
    }
    // In a child, so that a crash is a result too.
    let mut child = Command::new(std::env::current_exe()?);
    let status = child.args(std::env::args_os().skip(1)).env(IN_PROCESS, "true").status()?;
    if let Some(code) = status.code() {
        std::process::exit(code);
    }
    writeln!(io::stdout(), "FAILED")?;
    Err(anyhow!("the driver crashed ({status}); run this again with --in-process in a debugger").into())
}

fn run_checks(args: &Args) -> Result<(), Failure> {
    let protocols = chosen_protocols(args)?;
    let setup = args.options.setup(&protocols).map_err(Failure::usage)?;
    // The kit reports a panic as the result of its check.
    std::panic::set_hook(Box::new(|_| {}));
    let samples = sample::share_out(args.capture.as_deref(), &protocols, &setup)?;

    let mut failures = Vec::new();
    for (protocol, sample) in protocols.iter().zip(samples) {
        let name = &protocol.descriptor().name;
        if protocols.len() > 1 {
            writeln!(io::stdout(), "[{name}]")?;
        }
        let Counts { passed, failed, skipped } = check_protocol(protocol, sample, &setup)?;
        let summary = format!("`{name}`: {passed} passed, {failed} failed, {skipped} skipped");
        if failed > 0 {
            failures.push(summary);
        } else {
            writeln!(io::stdout(), "{summary}")?;
        }
    }
    if failures.is_empty() { Ok(()) } else { Err(anyhow!(failures.join("; ")).into()) }
}

fn chosen_protocols(args: &Args) -> Result<Vec<Arc<dyn Protocol>>, Failure> {
    let protocols = match args.library.to_str().and_then(find::built_in) {
        Some(protocol) if !args.library.is_file() => vec![protocol],
        _ => find::in_library(&args.library)?,
    };
    let Some(wanted) = &args.protocol else { return Ok(protocols) };
    let Some(protocol) = find::named(&protocols, wanted) else {
        let names: Vec<_> = protocols.iter().map(|protocol| protocol.descriptor().name.as_str()).collect();
        let library = args.library.display();
        return Err(Failure::usage(format!("{library} has no protocol {wanted:?}; use one of {}", names.join(", "))));
    };
    Ok(vec![protocol])
}

#[derive(Default)]
struct Counts {
    passed: usize,
    failed: usize,
    skipped: usize,
}

fn check_protocol(protocol: &Arc<dyn Protocol>, sample: Sample, setup: &Setup) -> Result<Counts, Failure> {
    let kit = Arc::new(Kit::new(protocol.clone(), sample).with_setup(setup.clone()).with_effort(EFFORT));
    let mut output = io::stdout();
    let mut counts = Counts::default();
    for check in Check::ALL {
        write!(output, "{:<42}", check.title)?;
        output.flush()?;
        let kit = kit.clone();
        match unless_hung(move || kit.run(check))? {
            Ok(()) => {
                counts.passed += 1;
                writeln!(output, "ok")?;
            }
            Err(Shortfall::Skipped(why)) => {
                counts.skipped += 1;
                writeln!(output, "skipped: {why}")?;
            }
            Err(Shortfall::Failed(why)) => {
                counts.failed += 1;
                writeln!(output, "FAILED: {}", table::printable(&why))?;
            }
        }
    }

    let protocol = protocol.clone();
    let setup = setup.clone();
    match unless_hung(move || probe::examine(protocol.as_ref(), &setup))? {
        Ok(declaration) => writeln!(output, "note: {declaration}")?,
        Err(fault) => {
            counts.failed += 1;
            writeln!(output, "FAILED: {}", table::printable(&fault.to_string()))?;
        }
    }
    Ok(counts)
}

fn unless_hung<T: Send + 'static>(check: impl FnOnce() -> T + Send + 'static) -> Result<T, Failure> {
    let (sender, result) = mpsc::channel();
    std::thread::spawn(move || sender.send(check()));
    let Ok(result) = result.recv_timeout(CHECK_TIMEOUT) else {
        writeln!(io::stdout(), "FAILED")?;
        return Err(anyhow!("the driver hung for {CHECK_TIMEOUT:?}; look for a loop that never ends").into());
    };
    Ok(result)
}
