//! What a device would send over some time, written at once.

use std::fs::File;
use std::path::Path;
use std::time::Duration;

use anyhow::Context;
use packwatch_sim::write_capture;

use super::packs::PackArgs;
use super::span::Span;
use crate::failure::Failure;

pub(super) fn run(packs: &PackArgs, path: &Path, span: Span, interval: Duration) -> Result<(), Failure> {
    let Ok([mut device]) = <[_; 1]>::try_from(packs.devices(span.start_of_day())?) else {
        return Err(Failure::usage(
            "a capture holds one link, and this protocol has one pack on each; leave out --count",
        ));
    };
    if path == "-" {
        return Ok(write_capture(&mut device, span.start, span.length, interval, std::io::stdout().lock())?);
    }
    let written =
        File::create(path).and_then(|file| write_capture(&mut device, span.start, span.length, interval, file));
    Ok(written.with_context(|| format!("cannot write {}", path.display()))?)
}
