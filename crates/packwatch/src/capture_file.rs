//! Plays a capture through a decoder, for the commands that read one.

mod echo;
pub(crate) mod pipe;
mod sample;
mod tally;

use std::fs::File;
use std::io::{IsTerminal, Read};
use std::path::Path;
use std::sync::Arc;

use anyhow::anyhow;
use packwatch_link::capture::{CaptureError, CaptureReader, Chunk};
use packwatch_model::{Body, Pack};
use packwatch_source::{Decoder, Playback};

pub(crate) use self::sample::Sample;
pub(crate) use self::tally::Tally;
use crate::failure::Failure;

/// Opens a file, or standard input for none or `-`.
pub(crate) fn open(path: Option<&Path>) -> Result<CaptureReader<'static>, Failure> {
    let input: Box<dyn Read + Send> = match path.filter(|path| *path != Path::new("-")) {
        Some(path) if path.is_dir() => {
            return Err(Failure::usage(format!("{} is a folder; name a file", path.display())));
        }
        Some(path) => Box::new(
            File::open(path).map_err(|cause| anyhow!("cannot read {}: {cause}; check the path", path.display()))?,
        ),
        None => {
            if std::io::stdin().is_terminal() {
                eprintln!("Paste the capture, then press Ctrl-D.");
            }
            Box::new(std::io::stdin())
        }
    };
    Ok(CaptureReader::new(input))
}

/// Plays all of `capture`, and gives `on_report` the reports that each chunk yields.
pub(crate) fn play(
    capture: impl Iterator<Item = Result<Chunk, CaptureError>>,
    decoder: &mut Decoder,
    mut on_report: impl FnMut(&Playback, Arc<Pack>, Body) -> Result<(), Failure>,
) -> Result<Tally, Failure> {
    let mut tally = Tally::default();
    let mut playback = Playback::default();
    let mut outcomes = Vec::new();
    for item in capture {
        match item {
            Ok(chunk) => {
                playback.wake_before(decoder, &chunk, &mut outcomes);
                tally.count(&mut outcomes, |pack, body| on_report(&playback, pack, body))?;
                playback.play(decoder, &chunk, &mut outcomes);
                tally.count(&mut outcomes, |pack, body| on_report(&playback, pack, body))?;
                tally.keep(chunk);
            }
            Err(error) if error.is_fatal() => return Err(error.into()),
            Err(warning) => tally.handle_warning(warning),
        }
    }
    decoder.finish(&mut outcomes);
    tally.count(&mut outcomes, |pack, body| on_report(&playback, pack, body))?;
    Ok(tally)
}
