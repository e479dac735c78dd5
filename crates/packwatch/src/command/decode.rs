use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::anyhow;
use packwatch_link::capture::{CaptureError, Chunk};
use packwatch_model::Event;
use packwatch_sdk::{Checksums, Protocol, Setup};
use packwatch_source::{Choice, Decoder, PackNaming, Source};

use crate::capture_file::{self, Sample, Tally, pipe};
use crate::configuration::{ConfigArgs, OptionArgs};
use crate::failure::Failure;
use crate::protocols::Protocols;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The protocol, or `auto` for the one that fits best; `packwatch plugin list` shows them
    #[arg(short, long, default_value = Source::AUTO)]
    protocol: String,
    /// A log or dump of bytes or CAN frames, a btsnoop log or raw bytes [default: standard input]
    file: Option<PathBuf>,
    /// The pack's name in the events
    #[arg(long, default_value = "capture")]
    name: String,
    /// Decode frames whose checksum is wrong
    #[arg(long)]
    ignore_checksum: bool,
    /// Reverse the sign of the current
    #[arg(long)]
    invert_current: bool,
    #[command(flatten)]
    options: OptionArgs,
    #[command(flatten, next_help_heading = "Configuration, for its plugin_dir")]
    config: ConfigArgs,
}

pub(crate) fn run(args: Args) -> Result<(), Failure> {
    // A built-in protocol needs nothing of the configuration, which may be the very thing that is being mended.
    let built_in = Protocols::load(None)?;
    let is_auto = args.protocol.eq_ignore_ascii_case(Source::AUTO);
    let is_built_in = is_auto || built_in.find(&args.protocol).is_ok();
    let protocols =
        args.config.protocols().or_else(|error| if is_built_in { Ok(built_in) } else { Err(Failure::usage(error)) })?;
    let named = (!is_auto).then(|| protocols.find(&args.protocol)).transpose().map_err(Failure::usage)?;
    let checksums = if args.ignore_checksum { Checksums::Ignore } else { Checksums::Verify };
    let readers = named.map_or_else(|| protocols.all(), |known| vec![known.protocol.clone()]);
    let setup = Setup { checksums, ..args.options.setup(&readers).map_err(Failure::usage)? };
    let mut reader = capture_file::open(args.file.as_deref())?;
    if let Some(known) = named {
        return decode(&args, &protocols, known.protocol.clone(), setup, reader);
    }

    let candidates = accepting(&protocols, &setup)?;
    // Options that only one protocol takes are as good as its name.
    if let [only] = &candidates[..] {
        return decode(&args, &protocols, only.clone(), setup, reader);
    }
    let (sample, rest): (_, Box<dyn Iterator<Item = _>>) = if args.is_live() {
        let (sample, rest) = pipe::take_sample(reader, |sample| sample.best_fit_with(&candidates, &setup).is_some());
        (sample, Box::new(rest))
    } else {
        (Sample::take(&mut reader), Box::new(reader))
    };
    match sample.choose(&candidates, &setup) {
        Choice::One(fit) => decode(&args, &protocols, fit.protocol, setup.clone(), sample.into_items().chain(rest)),
        Choice::Ambiguous(names) => {
            Err(anyhow!("the capture is ambiguous: it fits {names}; name the right one with --protocol").into())
        }
        Choice::Nothing => Err(Tally::explain_misfit(sample, &candidates)),
    }
}

impl Args {
    /// Whether the input is a pipe or a terminal, which somebody may be watching.
    fn is_live(&self) -> bool {
        let file = self.file.as_deref().filter(|path| *path != Path::new("-"));
        !file.unwrap_or(Path::new("/dev/stdin")).is_file()
    }
}

/// The protocols that take the user's options.
fn accepting(protocols: &Protocols, setup: &Setup) -> Result<Vec<Arc<dyn Protocol>>, Failure> {
    let mut candidates = protocols.all();
    candidates.retain(|protocol| {
        Decoder::new(protocol.clone(), setup.clone(), PackNaming::new("sample"), false).start().is_ok()
    });
    if candidates.is_empty() {
        return Err(Failure::usage("no protocol takes these options; name one with --protocol, to be told why"));
    }
    Ok(candidates)
}

fn decode(
    args: &Args,
    protocols: &Protocols,
    protocol: Arc<dyn Protocol>,
    setup: Setup,
    capture: impl Iterator<Item = Result<Chunk, CaptureError>>,
) -> Result<(), Failure> {
    let mut decoder = Decoder::new(protocol, setup, PackNaming::new(&args.name), args.invert_current);
    decoder.start().map_err(Failure::usage)?;

    let is_live = args.is_live();
    let mut output = BufWriter::with_capacity(64 << 10, std::io::stdout().lock());
    let mut line = Vec::new();
    let tally = capture_file::play(capture, &mut decoder, |playback, pack, body| {
        line.clear();
        serde_json::to_writer(&mut line, &Event { time: playback.wall_time(), pack, body })?;
        line.push(b'\n');
        output.write_all(&line)?;
        if is_live {
            output.flush()?;
        }
        Ok(())
    })?;
    output.flush()?;
    tally.conclude(&decoder, protocols)
}
