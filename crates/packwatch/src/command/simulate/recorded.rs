//! Makes a battery out of a capture.
//!
//! A capture's own requests are answered as they were. The driver fills in the rest: where frames end, whether the
//! battery talks unasked, and which frames answer those of its requests that the capture lacks.

mod frames;
mod pairing;
mod rehearsal;
mod stream;
mod traffic;

use std::path::{Path, PathBuf};

use anyhow::anyhow;
use packwatch_link::capture::{Chunk, Payload};
use packwatch_sdk::{Input, Setup};
use packwatch_sim::{Endpoint, Place, Recording};
use packwatch_source::Source;
use toml::{Table, Value};

use self::rehearsal::DriverSetup;
use self::traffic::Traffic;
use super::arguments::Args;
use crate::capture_file::Sample;
use crate::failure::Failure;
use crate::protocols::{Known, Protocols};

/// A streaming battery tells its identity and settings in its first few frames that are no readings.
const MAX_OPENING_FRAMES: usize = 16;

pub(super) struct RecordedBattery {
    pub recording: Recording,
    pub source: SourceTable,
    /// What it is, for a person.
    pub summary: String,
}

pub(super) fn load(args: &Args, path: &Path, setup: Setup) -> Result<RecordedBattery, Failure> {
    let protocols = Protocols::load(args.plugin_dir.as_deref()).map_err(Failure::usage)?;
    let named = args.packs.protocol.as_deref().filter(|name| !name.eq_ignore_ascii_case(Source::AUTO));
    let named = named.map(|name| protocols.find(name)).transpose().map_err(Failure::usage)?;
    let mut traffic = Traffic::read(path)?;
    let known = named.or_else(|| best_fit(&traffic.received, &protocols, &setup));
    let name = known.map(|known| known.protocol.descriptor().name.as_str());

    let is_can = match known {
        Some(known) => known.protocol.descriptor().input == Input::Can,
        None => traffic.received.iter().any(|chunk| matches!(chunk.payload, Payload::Can(_))),
    };
    traffic.received.retain(|chunk| matches!(chunk.payload, Payload::Can(_)) == is_can);
    if traffic.received.is_empty() {
        let wanted = if is_can { "CAN frames" } else { "bytes" };
        let remedy = "check that it is the right file, and that RX was captured";
        return Err(anyhow!("{} holds no {wanted} from a battery; {remedy}", path.display()).into());
    }
    if is_can && !matches!(args.on, Place::Can(_)) {
        let remedy = format!("add --on can:vcan0, or give a source the link replay:{}", path.display());
        return Err(Failure::usage(format!("the capture holds CAN frames; {remedy}")));
    }
    if known.is_none() {
        eprintln!("warning: the capture fits no protocol, so it is played as it is; name one with --protocol");
    }

    let source = SourceTable {
        protocol: name.unwrap_or(Source::AUTO).into(),
        plugin_dir: args.plugin_dir.as_deref().map(std::path::absolute).transpose()?,
        options: setup.options.clone(),
    };
    let driver = known.map(|known| DriverSetup::new(known.protocol.clone(), setup)).transpose()?;
    let recording = if is_can { from_can(traffic, driver.as_ref())? } else { from_bytes(&traffic, driver.as_ref()) };
    let manner = match recording.cycle_count() {
        _ if recording.deadline().is_some() => "a stream".into(),
        1 => "1 poll cycle".into(),
        count => format!("{count} poll cycles"),
    };
    let summary = format!("{} from {} ({manner})", name.unwrap_or("a battery"), path.display());
    Ok(RecordedBattery { recording, source, summary })
}

fn best_fit<'a>(received: &[Chunk], protocols: &'a Protocols, setup: &Setup) -> Option<&'a Known> {
    let sample: Sample = received.iter().cloned().collect();
    let best = sample.best_fit_with(&protocols.all(), setup)?;
    protocols.find(&best.descriptor().name).ok()
}

fn from_bytes(traffic: &Traffic, driver: Option<&DriverSetup>) -> Recording {
    let mut frames = driver.map(|driver| driver.cut(&traffic.received)).unwrap_or_default();
    let mut exchanges = traffic.exchanges();
    match driver {
        None => frames = frames::uncut(&traffic.received),
        Some(_) if frames.is_empty() => {
            eprintln!("warning: the driver finds no frame in the capture, so it is played as it is; `decode` says why");
            frames = frames::uncut(&traffic.received);
        }
        Some(driver) if !traffic.was_polled(&frames) && driver.only_listens_to(&frames) => {
            let opening: Vec<_> = frames.iter().filter(|frame| !frame.ends_reading).take(MAX_OPENING_FRAMES).collect();
            let exchanges = pairing::complete(Vec::new(), &opening, driver);
            return Recording::new(pairing::in_order(exchanges), stream::of_frames(&frames));
        }
        Some(driver) => exchanges = pairing::complete(exchanges, &frames.iter().collect::<Vec<_>>(), driver),
    }
    if exchanges.iter().all(|placed| placed.exchange.reply.is_empty()) {
        return Recording::new(Vec::new(), stream::of_frames(&frames));
    }
    Recording::new(pairing::in_order(exchanges), Vec::new())
}

/// Other devices' frames are left out, as they may be commands to an inverter or a vehicle.
fn from_can(mut traffic: Traffic, driver: Option<&DriverSetup>) -> anyhow::Result<Recording> {
    const CLASSIC_BYTES: usize = 8;
    let wanted_ids = driver.map_or(&[][..], |driver| &driver.can_ids);
    let count = traffic.received.len();
    traffic.received.retain(|chunk| {
        let Payload::Can(frame) = &chunk.payload else { return false };
        frame.data.len() <= CLASSIC_BYTES && (wanted_ids.is_empty() || wanted_ids.contains(&frame.id))
    });
    match traffic.received.len() {
        0 => anyhow::bail!("the capture holds no classic CAN frame of this battery; check the file and --protocol"),
        kept if kept < count => {
            eprintln!("warning: {} frames of other devices or of CAN FD are left out", count - kept)
        }
        _ => {}
    }
    Ok(Recording::new(Vec::new(), stream::of_can(traffic.received)))
}

/// What a source needs to read the battery.
pub(super) struct SourceTable {
    protocol: String,
    plugin_dir: Option<PathBuf>,
    options: serde_json::Map<String, serde_json::Value>,
}

impl SourceTable {
    pub(super) fn configuration(&self, link: &str) -> anyhow::Result<String> {
        let mut text = String::new();
        if let Some(folder) = &self.plugin_dir {
            text += &format!("plugin_dir = {}\n\n", Value::try_from(folder)?);
        }
        text += &format!("[sources.sim]\nprotocol = \"{}\"\nlink = {}\n", self.protocol, Value::from(link));
        if !self.options.is_empty() {
            text += &format!("options = {}\n", Value::Table(Table::try_from(&self.options)?));
        }
        Ok(text)
    }
}
