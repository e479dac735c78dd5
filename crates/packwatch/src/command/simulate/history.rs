//! Weeks of history in seconds: the real drivers, alarms, journal and Parquet sink, on a simulated clock.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow};
use indicatif::ProgressBar;
use packwatch_alarms::AlarmsConfig;
use packwatch_config::{ConfigPath, Period, Size};
use packwatch_journal::{Journal, JournalConfig, OtherSinks};
use packwatch_live::{Live, Role};
use packwatch_pipeline::{Clock, Pipeline};
use packwatch_sim::{Battery, Device, PackSpec};
use packwatch_sinks::parquet::{ParquetConfig, ParquetError, ParquetSink};
use packwatch_sinks::{RunContext, Sink, SinkContext};
use serde_json::json;
use tempfile::TempDir;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use super::arguments::Args;
use super::packs::{PackArgs, source_name};
use super::span::Span;
use super::virtual_source::{Epoch, VirtualSource};
use crate::failure::Failure;
use crate::protocols::built_in;

/// As long as a JK board takes, so that the times have the jitter of real ones.
const REPLY_TIME: Duration = Duration::from_millis(42);
const SINK: &str = "parquet";
/// About a million events, so that the sink keeps the journal far below its limit.
const ROTATE_SIZE: Size = Size(16 << 20);

#[tokio::main(worker_threads = 2)]
pub(super) async fn run(args: &Args, folder: &Path, span: Span, interval: Duration) -> Result<(), Failure> {
    let packs = with_defaults(args, span)?;
    let model = packs.model()?;
    let specs = packs.specs(model, span.start_of_day())?;
    let protocol = built_in().into_iter().find(|protocol| protocol.descriptor().name == model.protocol);
    let protocol = protocol.context("this build has no driver for that protocol")?;
    let scratch = claim(folder)?;
    let pipeline = pipeline(scratch.path())?;
    let epoch = Epoch { instant: Instant::now(), wall: span.start };
    let count = specs.len();
    let source = |(index, spec)| {
        let device = Device::new(model, PackSpec { reply_time: REPLY_TIME, ..spec });
        VirtualSource::new(&source_name(index, count), device, protocol.clone(), interval, &pipeline, epoch)
    };
    let mut sources = specs.into_iter().enumerate().map(source).collect::<Result<Vec<_>, _>>()?;
    let sink = start_sink(&pipeline, folder)?;
    let written = async {
        play(&mut sources, &pipeline, epoch, span.length, interval).await?;
        pipeline.journal().synced().await?;
        pipeline.journal().seal();
        anyhow::Ok(sink.await?)
    };
    let outcome = tokio::select! {
        written = written => written,
        error = storage_failure(pipeline.live()) => Err(error),
        _ = tokio::signal::ctrl_c() => Err(anyhow!("interrupted")),
    };
    pipeline.journal().close().await;
    outcome.with_context(|| format!("the history in {} is not complete", folder.display()))?;

    if args.truth {
        for (index, source) in sources.iter().enumerate() {
            writeln!(std::io::stdout(), "{}", truth(&source_name(index, count), &source.device.batteries()[0]))?;
        }
    }
    let faults: Vec<_> = packs.faults.iter().map(|fault| fault.text.as_str()).collect();
    let length = Period(span.length);
    let folder = folder.display();
    eprintln!("Wrote {length} from {} on to {folder}. Packs: {count}.", span.start);
    eprintln!("Faults: {}", if faults.is_empty() { "none".into() } else { faults.join(" ") });
    eprintln!("Next: packwatch report {folder} --out report.html");
    Ok(())
}

/// Makes sure that the folder is ours, and gives a place in it for the journal.
fn claim(folder: &Path) -> Result<TempDir, Failure> {
    let name = folder.display();
    if folder.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(Failure::usage(format!("{name} is not empty; name a new folder, to keep made-up history apart")));
    }
    let scratch = std::fs::create_dir_all(folder).and_then(|()| tempfile::tempdir_in(folder));
    Ok(scratch.with_context(|| format!("cannot write to {name}"))?)
}

fn pipeline(data_dir: &Path) -> anyhow::Result<Arc<Pipeline>> {
    let live = Arc::<Live>::default();
    let journal = Journal::open(data_dir, &JournalConfig::default(), live.clone())?;
    journal.keep_for([SINK], OtherSinks::Removed);
    Ok(Arc::new(Pipeline::new(live, journal, &AlarmsConfig::default(), None)?))
}

fn start_sink(pipeline: &Pipeline, folder: &Path) -> Result<JoinHandle<()>, ParquetError> {
    let config = ParquetConfig { dir: Some(ConfigPath(folder.into())), rotate_size: ROTATE_SIZE, ..Default::default() };
    let sink = ParquetSink::configure(&config, &SinkContext::new(SINK, folder))?;
    let journal = pipeline.journal().clone();
    let live = pipeline.live().clone();
    let context = RunContext { component: live.component(Role::Sink, SINK), live };
    Ok(tokio::spawn(async move { packwatch_sinks::run(sink, &journal, &context, &CancellationToken::new()).await }))
}

/// The journal and the sink wait for a full disk to recover. A command must end instead.
async fn storage_failure(live: &Live) -> anyhow::Error {
    loop {
        let mut storage = live.components().into_iter().filter(|component| component.role() != Role::Source);
        if let Some((_, error)) = storage.find_map(|component| component.status().last_error) {
            return anyhow!(error);
        }
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
}

async fn play(
    sources: &mut [VirtualSource],
    pipeline: &Pipeline,
    epoch: Epoch,
    length: Duration,
    interval: Duration,
) -> anyhow::Result<()> {
    let progress = ProgressBar::new(length.as_secs());
    let mut now = Duration::ZERO;
    while now < length {
        now = length.min(now + interval);
        for source in &mut *sources {
            pipeline.journal().room().await;
            source.run_until(now)?;
            tokio::task::coop::consume_budget().await;
        }
        pipeline.tick(epoch.instant + now, epoch.wall + now, Clock::Foreign);
        progress.set_position(now.as_secs());
    }
    for source in sources {
        source.finish();
    }
    progress.finish_and_clear();
    Ok(())
}

/// Unless told otherwise, four JK packs, of which the second gives a report something to say.
fn with_defaults(args: &Args, span: Span) -> Result<PackArgs, Failure> {
    let mut packs = args.packs.clone();
    packs.protocol.get_or_insert_with(|| "jk-rs485".into());
    let count = *packs.count.get_or_insert(4);
    let faulty_pack = count.min(2);
    if args.healthy || !packs.faults.is_empty() {
        return Ok(packs);
    }
    let minutes = |percent: u64| span.length.as_secs() * percent / 6000;
    let protections = packs.model()?.protections();
    let trip = ["short_circuit", "discharge_overcurrent"].into_iter().find(|name| protections.contains(name));
    let faults = [
        Some(format!("resistance:{}=1.6", packs.cells.min(7))),
        trip.map(|name| format!("{name}@{}m+2m", minutes(40))),
        Some(format!("setting:discharge_overcurrent_trip_a=250@{}m", minutes(55))),
        Some(format!("silence@{}m+{}m", minutes(75), minutes(2).max(5))),
    ];
    let faults = faults.into_iter().flatten().map(|fault| format!("{faulty_pack}/{fault}").parse());
    packs.faults = faults.collect::<Result<_, _>>().map_err(Failure::usage)?;
    Ok(packs)
}

fn truth(name: &str, battery: &Battery) -> serde_json::Value {
    let cells = battery.cells().iter().map(|cell| {
        json!({
            "capacity_ah": cell.capacity_ah,
            "soc_percent": cell.soc * 100.0,
            "ohmic_ohm": cell.ohmic_ohm,
            "settled_ohm": cell.resistance_after_ohm(f64::INFINITY),
            "lead_ohm": cell.lead_ohm,
        })
    });
    json!({ "pack": name, "usable_capacity_ah": battery.usable_capacity_ah(), "cells": cells.collect::<Vec<_>>() })
}
