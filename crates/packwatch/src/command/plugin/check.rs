use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use anyhow::anyhow;
use packwatch_link::capture::Payload;
use packwatch_sdk::Input;
use packwatch_sdk::conformance::{Check, Kit, Sample, Shortfall};

use crate::configuration::OptionArgs;
use crate::failure::Failure;
use crate::{capture_file, table};

/// The kit goes through its sample thousands of times, so only the start of a long capture is taken.
const MAX_SAMPLE_BYTES: usize = 16 << 10;
const MAX_SAMPLE_FRAMES: usize = 1000;
const IN_PROCESS: &str = "PLUGIN_CHECK_IN_PROCESS";
const EFFORT: usize = 4;
/// A check takes seconds, even in a debug build.
const CHECK_TIMEOUT: Duration = Duration::from_secs(120);

#[derive(clap::Args)]
pub(super) struct Args {
    /// The plugin's file, or the name of a built-in protocol
    library: PathBuf,
    /// Good traffic from the battery, in any form that `decode` reads. Without it, most checks are skipped
    capture: Option<PathBuf>,
    #[command(flatten)]
    options: OptionArgs,
    /// Run the driver in this very process, as a debugger needs
    #[arg(long, env = IN_PROCESS, hide_env = true)]
    in_process: bool,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    if args.in_process {
        return run_checks(args);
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

fn run_checks(args: Args) -> Result<(), Failure> {
    let protocol = match args.library.to_str().and_then(super::built_in).filter(|_| !args.library.is_file()) {
        Some(protocol) => protocol,
        None => packwatch_plugin_host::load(&args.library)?.protocol,
    };
    let setup = args.options.setup().map_err(Failure::usage)?;
    let sample = read_sample(args.capture.as_deref(), protocol.descriptor().input)?;
    let name = protocol.descriptor().name.clone();
    let kit = Arc::new(Kit::new(protocol, sample).with_setup(setup).with_effort(EFFORT));
    // The kit reports a panic as the result of its check.
    std::panic::set_hook(Box::new(|_| {}));

    let (mut output, mut passed, mut failed) = (io::stdout(), 0, 0);
    for check in Check::ALL {
        write!(output, "{:<42}", check.title)?;
        output.flush()?;
        let (kit, (sender, verdict)) = (kit.clone(), mpsc::channel());
        std::thread::spawn(move || sender.send(kit.run(check)));
        match verdict.recv_timeout(CHECK_TIMEOUT) {
            Ok(Ok(())) => {
                passed += 1;
                writeln!(output, "ok")?;
            }
            Ok(Err(Shortfall::Skipped(why))) => writeln!(output, "skipped: {why}")?,
            Ok(Err(Shortfall::Failed(why))) => {
                failed += 1;
                writeln!(output, "FAILED: {}", table::printable(&why))?;
            }
            Err(_) => {
                writeln!(output, "FAILED")?;
                return Err(anyhow!("the driver hung for {CHECK_TIMEOUT:?}; look for a loop that never ends").into());
            }
        }
    }
    let counts = format!("`{name}`: {passed} passed, {failed} failed, {} skipped", Check::ALL.len() - passed - failed);
    if failed > 0 { Err(anyhow!(counts).into()) } else { Ok(writeln!(output, "{counts}")?) }
}

fn read_sample(capture: Option<&Path>, input: Input) -> Result<Sample, Failure> {
    let (mut bytes, mut frames) = (Vec::new(), Vec::new());
    for chunk in capture.map(|path| capture_file::open(Some(path))).transpose()?.into_iter().flatten() {
        match chunk.map(|chunk| chunk.payload) {
            Ok(Payload::Bytes(more)) => bytes.extend(more),
            Ok(Payload::Can(frame)) => frames.push(frame),
            Err(error) if error.is_fatal() => return Err(error.into()),
            Err(warning) => eprintln!("warning: {warning}"),
        }
        if bytes.len() >= MAX_SAMPLE_BYTES || frames.len() >= MAX_SAMPLE_FRAMES {
            bytes.truncate(MAX_SAMPLE_BYTES);
            break;
        }
    }
    let (sample, what) = match input {
        Input::Bytes => (Sample::Bytes(bytes), "bytes"),
        Input::Can => (Sample::Can(frames), "CAN frames"),
    };
    match capture.filter(|_| sample.is_empty()) {
        Some(path) => Err(anyhow!("{} holds no {what}; name a capture of this protocol", path.display()).into()),
        None => Ok(sample),
    }
}
