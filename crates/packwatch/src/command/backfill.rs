//! Feeds a sink from Parquet. The events pass through a journal of their own to the sink's usual delivery loop, so the
//! collector's journal, cursors and notifications are not involved, whether or not it runs.

use std::collections::BTreeSet;
use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::anyhow;
use packwatch_archive::{Archive, Filter, Order, Scan};
use packwatch_journal::{Journal, JournalConfig, OtherSinks, Urgency};
use packwatch_live::{Component, Live, Role};
use packwatch_model::{Event, Kind, Timestamp};
use packwatch_sinks::RunContext;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use crate::configuration::{ConfigArgs, Configuration, EffectiveValues, Output, SourceArgs};
use crate::control::Owner;
use crate::failure::Failure;
use crate::service::{block_on, until_signal};
use crate::table::printable;

/// The types whose destination keeps one copy of an event that it gets twice.
const SINK_TYPES: [&str; 1] = ["influxdb"];
const EVENTS_PER_CHUNK: usize = 1000;
/// Reading waits while the sink is this far behind. It is more than a sink waits for to fill a batch.
const MAX_BACKLOG_EVENTS: u64 = 20_000;
/// How long a sink may fail without a success before the command gives up.
const FAILURE_TIMEOUT: Duration = Duration::from_secs(15);
const POLL_INTERVAL: Duration = Duration::from_millis(20);
const PROGRESS_INTERVAL: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The id of an InfluxDB sink in the configuration
    sink: String,
    /// Only this pack, as NAME or SITE/NAME. May be repeated
    #[arg(long, value_name = "NAME")]
    pack: Vec<String>,
    /// From this time on: 2026-03-01, "2026-03-01 14:30", 2026-03-01T14:30+01:00, 7d or yesterday
    #[arg(long, value_name = "WHEN")]
    from: Option<String>,
    /// Up to this time. A day without a time is included whole
    #[arg(long, value_name = "WHEN")]
    to: Option<String>,
    #[command(flatten)]
    config: ConfigArgs,
}

pub(crate) fn run(args: Args) -> Result<(), Failure> {
    let layers = args.config.required_layers(&SourceArgs::default()).map_err(Failure::usage)?;
    let configuration = Configuration::load(layers, &mut EffectiveValues::default()).map_err(Failure::usage)?;
    let output = find_sink(&configuration, &args.sink)?;
    let root = configuration.parquet_root();
    let root = root.ok_or_else(|| Failure::usage("the Parquet sink is off, so there is no history to send"))?;
    // The sink may set refused events aside in `data_dir`.
    let data_dir = configuration.global.data_dir();
    let has_no_journal = matches!(data_dir.join("journal").try_exists(), Ok(false));
    let _owner = if has_no_journal { None } else { Some(Owner::of(&data_dir)?) };
    let filter = Filter::new(args.pack, args.from.as_deref(), args.to.as_deref(), None, Timestamp::now());
    let archive = filter.and_then(|filter| Archive::open(root, filter)).map_err(Failure::usage)?;

    block_on(until_signal(async |_, stop| {
        let sent = send(archive, &args.sink, output, stop).await?;
        writeln!(io::stdout(), "Sent {sent} events to {}.", printable(&args.sink))?;
        Ok(())
    }))
}

fn find_sink<'a>(configuration: &'a Configuration, id: &str) -> Result<&'a Output, Failure> {
    let Some(output) = configuration.sinks.get(id) else {
        let known: Vec<_> = configuration.sinks.keys().collect();
        return Err(Failure::usage(format!("there is no sink {id:?}; the configuration has {known:?}")));
    };
    let reason = match output.type_name() {
        name if SINK_TYPES.contains(&name) => return Ok(output),
        "parquet" => "it is where the history is",
        "s3" => "it uploads every Parquet file by itself",
        "nats" => "a hub would store events twice; copy the Parquet files into the hub's folder instead",
        _ => "it tells of the present, and keeps no history",
    };
    Err(Failure::usage(format!("the sink {id:?} cannot be backfilled: {reason}")))
}

/// Returns how many events the sink has delivered.
async fn send(archive: Archive, id: &str, output: &Output, stop: &CancellationToken) -> Result<u64, Failure> {
    let folder = tempfile::Builder::new().prefix("packwatch-backfill-").tempdir()?;
    let live = Arc::new(Live::default());
    let journal = Journal::open(folder.path(), &JournalConfig::default(), live.clone())?;
    journal.keep_for([id], OtherSinks::Removed);
    let context = RunContext { component: live.component(Role::Sink, id), live };

    let (sender, chunks) = mpsc::channel(1);
    let reading = tokio::task::spawn_blocking(move || read(archive, &sender));
    let delivering = async {
        output.sink.run(&journal, &context, stop).await;
        Ok(())
    };
    let outcome = tokio::select! {
        biased;
        () = stop.cancelled() => Err(anyhow!("interrupted")),
        error = given_up(&context.component) => Err(error),
        both = async { tokio::try_join!(queue(chunks, &journal, &context.component), delivering) } => both,
    };
    journal.close().await;
    let (count, ()) = outcome.map_err(|error| anyhow!("{error}. It is safe to run the command again"))?;
    reading.await??;

    let lost = lost_events(&context.component);
    if lost > 0 {
        return Err(anyhow!("the sink did not take {lost} of {count} events; the messages above say why").into());
    }
    Ok(count)
}

/// Passes on every wanted event, one kind after the other.
fn read(mut archive: Archive, sender: &mpsc::Sender<Vec<Event>>) -> anyhow::Result<()> {
    let filter = archive.filter().clone();
    let send = |chunk| sender.blocking_send(chunk).map_err(|_| io::Error::other("the sink has ended"));
    let mut packs = BTreeSet::new();
    let mut chunk = Vec::new();
    for kind in Kind::ALL {
        let progress = (kind == Kind::Reading).then_some("Sending");
        archive.scan(&Scan { kind, filter: &filter, columns: None, order: Order::EachPack, progress }, |event| {
            if !packs.contains(&event.pack.id) {
                packs.insert(event.pack.id.clone());
            }
            chunk.push(event.clone());
            if chunk.len() < EVENTS_PER_CHUNK { Ok(()) } else { send(std::mem::take(&mut chunk)) }
        })?;
    }
    send(chunk)?;
    for sentence in archive.omissions().sentences() {
        eprintln!("warning: {}", printable(&sentence));
    }
    Ok(archive.expect_packs(&packs)?)
}

/// Appends the events as fast as the sink takes them, seals the journal, and returns their number.
async fn queue(mut chunks: mpsc::Receiver<Vec<Event>>, journal: &Journal, sink: &Component) -> anyhow::Result<u64> {
    let mut count = 0;
    let mut reported_at = Instant::now();
    while let Some(chunk) = chunks.recv().await {
        count += chunk.len() as u64;
        for event in chunk {
            journal.append_foreign(Arc::new(event), Urgency::Batched);
        }
        journal.synced().await?;
        while sink.status().backlog.is_some_and(|backlog| backlog.events > MAX_BACKLOG_EVENTS) {
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        // A terminal shows a bar instead.
        if reported_at.elapsed() >= PROGRESS_INTERVAL && !io::stderr().is_terminal() {
            tracing::info!("{count} events so far");
            reported_at = Instant::now();
        }
    }
    journal.seal();
    Ok(count)
}

/// Resolves once the sink has failed for too long without getting any further.
async fn given_up(sink: &Component) -> anyhow::Error {
    let mut advanced_at = Instant::now();
    let mut lost = 0;
    loop {
        tokio::time::sleep(POLL_INTERVAL).await;
        let status = sink.status();
        let lost_before = std::mem::replace(&mut lost, lost_events(sink));
        match status.last_error.filter(|_| status.failing && lost == lost_before) {
            Some((_, error)) if advanced_at.elapsed() > FAILURE_TIMEOUT => return anyhow!("{sink}: {error}"),
            Some(_) => {}
            None => advanced_at = Instant::now(),
        }
    }
}

/// How many events the destination has refused, such as those that are older than it keeps.
fn lost_events(sink: &Component) -> u64 {
    let losses = sink.samples().into_iter().filter(|sample| sample.metric.name == "packwatch_events_lost_total");
    losses.map(|sample| sample.value as u64).sum()
}
