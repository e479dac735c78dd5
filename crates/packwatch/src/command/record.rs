use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::anyhow;
use packwatch_config::Period;
use packwatch_link::{LinkNeeds, Links};
use packwatch_source::{Connection, ConnectionError, Decoder, Effort, Source, Step, TappedStep, probe};
use tokio_util::sync::CancellationToken;

use crate::configuration::{ConfigArgs, EffectiveValues, SourceArgs, Tables};
use crate::control::{ConnectError, Request, ask_running, connect};
use crate::failure::Failure;
use crate::recording::{Recording, Tally};
use crate::service::{block_on, until_signal};

/// The pause before a link that failed is opened again.
const RETRY_AFTER: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The id of a source in the configuration. If the collector is running, it goes on, and its traffic is recorded
    #[arg(required_unless_present = "link", conflicts_with = "link")]
    source: Option<String>,
    /// The file to write, which must not exist yet [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Stop after this long, such as 2m [default: at Ctrl-C]
    #[arg(short, long)]
    duration: Option<Period>,
    #[command(flatten)]
    config: ConfigArgs,
    #[command(flatten)]
    flags: SourceArgs,
}

pub(crate) fn run(args: Args) -> Result<(), Failure> {
    let id = args.source.as_deref().or(args.flags.id()).unwrap_or_default();
    let source = args.config.source(id, &args.flags).map_err(Failure::usage)?;
    if let Some(path) = args.out.as_ref().filter(|path| path.is_file()) {
        return Err(Failure::usage(format!("{} exists; remove it, or name another file", path.display())));
    }
    block_on(until_signal(async |links, stop| {
        let mut output = BufWriter::new(open_output(args.out.as_deref())?);
        let mut tally = Tally::default();
        let result = record(source, &args, links, stop, &mut output, &mut tally).await;
        if tally.chunks > 0 {
            result?;
            print_summary(tally);
            return Ok(());
        }
        if let Some(path) = args.out.as_ref().filter(|path| path.is_file()) {
            // It holds nothing, and would be in the way of the next attempt.
            std::fs::remove_file(path)?;
        }
        result?;
        Err(anyhow!("nothing arrived; check that the BMS is awake, the wiring and the protocol").into())
    }))
}

/// Taps the running collector if that has the link, and opens it otherwise. `tally` is kept up even if it fails.
async fn record(
    source: Source,
    args: &Args,
    links: &Links,
    stop: &CancellationToken,
    output: &mut impl Write,
    tally: &mut Tally,
) -> Result<(), Failure> {
    if let Some(collector) = find_collector(&args.config).await? {
        let request = Request::Record { link: source.config.link.to_string() };
        let on_data = |text: &[u8]| {
            tally.chunks += u64::from(!text.is_empty());
            output.write_all(text)?;
            Ok(output.flush()?)
        };
        match ask_running(collector, &request, &stop_after(args.duration, stop), on_data).await {
            Ok(json) => {
                *tally = serde_json::from_str(&json)?;
                if tally.chunks == 0 {
                    return Err(anyhow!(
                        "the running collector has this link, and got no good frame meanwhile; record for longer, or \
                         stop the collector first"
                    )
                    .into());
                }
                return Ok(());
            }
            Err(Failure::Usage(_)) => {}
            Err(failure) => return Err(failure),
        }
    }
    let mut own_link = OwnLink::start(source, links, stop, output).await?;
    let result = own_link.record(links, &stop_after(args.duration, stop)).await;
    *tally = own_link.recording.tally;
    own_link.recording.finish()?;
    result
}

/// Looks in the usual configuration even where flags describe the source, since a collector may have that link.
async fn find_collector(config: &ConfigArgs) -> Result<Option<tokio::net::UnixStream>, ConnectError> {
    let layers = config.layers(&SourceArgs::default());
    let Ok(tables) = layers.and_then(|layers| Tables::split(layers, &mut EffectiveValues::default())) else {
        return Ok(None);
    };
    match connect(&tables.global.data_dir()).await {
        // This user cannot even tell whether a collector runs.
        Err(ConnectError::Denied(socket)) if !socket.exists() => {
            eprintln!("note: if the collector is running and has this link, run this command with sudo instead");
            Ok(None)
        }
        connected => connected,
    }
}

fn open_output(path: Option<&Path>) -> anyhow::Result<Box<dyn Write>> {
    let Some(path) = path else { return Ok(Box::new(std::io::stdout())) };
    let file = File::create(path).map_err(|cause| anyhow!("cannot write {}: {cause}", path.display()))?;
    Ok(Box::new(file))
}

/// A token that fires with `stop`, or once `duration` has passed.
fn stop_after(duration: Option<Period>, stop: &CancellationToken) -> CancellationToken {
    let stop = stop.child_token();
    if let Some(Period(duration)) = duration {
        let stop = stop.clone();
        tokio::spawn(async move {
            tokio::time::sleep(duration).await;
            stop.cancel();
        });
    }
    stop
}

fn print_summary(tally: Tally) {
    if tally.readings == 0 {
        eprintln!(
            "warning: nothing in the recording is a reading. If the protocol is wrong, passwords were not blanked: \
             see what `packwatch decode` makes of it before you share it"
        );
    } else {
        eprintln!("recorded {} chunks, with {} readings", tally.chunks, tally.readings);
    }
}

/// A link that this process opens.
struct OwnLink<W> {
    source: Source,
    needs: LinkNeeds,
    decoder: Decoder,
    recording: Recording<W>,
}

impl<W: Write> OwnLink<W> {
    async fn start(mut source: Source, links: &Links, stop: &CancellationToken, output: W) -> Result<Self, Failure> {
        // Only the right driver knows where the passwords are.
        let setup = source.setup.clone();
        let naming = source.naming.clone();
        let decoder = match source.protocol() {
            Some(protocol) => Decoder::new(protocol.clone(), setup, naming, false),
            None => {
                let probing = probe(links, &source.config, &source.protocols, Effort::Quick, |_, _| {});
                let detected = stop.run_until_cancelled(probing).await.ok_or(anyhow!("interrupted"))??;
                source.config.baud = detected.baud.or(source.config.baud);
                // This decoder goes on sending only reads to the strangers on a bus.
                detected.decoder(setup, naming, false)
            }
        };
        Ok(Self {
            needs: source.config.link_needs(decoder.protocol().as_ref()),
            recording: Recording::new(output, decoder.protocol().clone())?,
            decoder,
            source,
        })
    }

    /// Goes on through faults of the link, which are often what is to be shown. Only the first attempt must succeed.
    async fn record(&mut self, links: &Links, stop: &CancellationToken) -> Result<(), Failure> {
        while let Some(error) = self.connect_and_record(links, stop).await? {
            match error {
                ConnectionError::Ended => break,
                ConnectionError::Link(error) if self.recording.tally.chunks == 0 => return Err(error.into()),
                error @ ConnectionError::Refused(_) => return Err(error.into()),
                error => eprintln!("warning: {error}"),
            }
            self.recording.finish()?;
            stop.run_until_cancelled(tokio::time::sleep(RETRY_AFTER)).await;
        }
        Ok(())
    }

    /// Returns what ended the connection, unless that was `stop`.
    async fn connect_and_record(
        &mut self,
        links: &Links,
        stop: &CancellationToken,
    ) -> Result<Option<ConnectionError>, Failure> {
        let protocol = self.decoder.protocol().clone();
        let opening = Connection::open(
            links,
            &self.source.config.link,
            self.needs.clone(),
            &mut self.decoder,
            self.source.setup.interval,
        );
        let mut connection = match stop.run_until_cancelled(opening).await {
            Some(Ok(connection)) => connection,
            opened => return Ok(opened.and_then(Result::err)),
        };
        let mut step = Step::default();
        let ended = loop {
            match stop.run_until_cancelled(connection.step(&mut step)).await {
                Some(Ok(())) => self.recording.add(&TappedStep::of(&protocol, &step))?,
                stepped => break stepped.and_then(Result::err),
            }
            if let Some(complaint) = step.complaint.take() {
                eprintln!("warning: {complaint}");
            }
        };
        connection.close().await;
        Ok(ended)
    }
}
