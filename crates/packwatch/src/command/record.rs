use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::anyhow;
use packwatch_config::Period;
use packwatch_link::capture::Recorder;
use packwatch_link::{LinkNeeds, Links};
use packwatch_model::{Body, Timestamp};
use packwatch_source::{Connection, ConnectionError, Decoder, Outcome, Source, Step, probe};
use tokio_util::sync::CancellationToken;

use crate::configuration::{ConfigArgs, SourceArgs};
use crate::failure::Failure;
use crate::service::{block_on, until_signal};

/// The pause before a link that failed is opened again.
const RETRY_AFTER: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The id of a source in the configuration. Stop the collector first, since a link has one user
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
        let mut recording = Recording::start(source, links, &args, stop).await?;
        let result = recording.run(links, stop, args.duration).await;
        recording.recorder.finish()?;
        if recording.chunks > 0 {
            recording.print_summary();
        } else if let Some(path) = args.out.as_ref().filter(|path| path.is_file()) {
            // It holds nothing, and would be in the way of the next attempt.
            std::fs::remove_file(path)?;
        }
        result
    }))
}

struct Recording {
    source: Source,
    needs: LinkNeeds,
    decoder: Decoder,
    recorder: Recorder<BufWriter<Box<dyn Write>>>,
    chunks: u64,
    readings: u64,
}

impl Recording {
    async fn start(mut source: Source, links: &Links, args: &Args, stop: &CancellationToken) -> Result<Self, Failure> {
        // Only the right driver knows where the passwords are.
        let setup = source.setup.clone();
        let naming = source.naming.clone();
        let (protocol, decoder) = match source.protocol() {
            Some(protocol) => (protocol.clone(), Decoder::new(protocol.clone(), setup, naming, false)),
            None => {
                let probing = probe(links, &source.config, &source.protocols, |_, _| {});
                let detected = stop.run_until_cancelled(probing).await.ok_or(anyhow!("interrupted"))??;
                source.config.baud = detected.baud.or(source.config.baud);
                // This decoder goes on sending only reads to the strangers on a bus.
                (detected.protocol.clone(), detected.decoder(setup, naming, false))
            }
        };
        let output: Box<dyn Write> = match &args.out {
            Some(path) => {
                Box::new(File::create(path).map_err(|cause| anyhow!("cannot write {}: {cause}", path.display()))?)
            }
            None => Box::new(std::io::stdout()),
        };
        Ok(Self {
            needs: source.config.link_needs(protocol.descriptor()),
            decoder,
            recorder: Recorder::new(BufWriter::new(output), protocol)?,
            source,
            chunks: 0,
            readings: 0,
        })
    }

    fn print_summary(&self) {
        if self.readings == 0 {
            eprintln!(
                "warning: nothing in the recording is a reading. If the protocol is wrong, passwords were not blanked: \
                 see what `packwatch decode` makes of it before you share it"
            );
        } else {
            eprintln!("recorded {} chunks, with {} readings", self.chunks, self.readings);
        }
    }

    /// Goes on through faults of the link, which are often what is to be shown. Only the first attempt must succeed.
    async fn run(&mut self, links: &Links, stop: &CancellationToken, duration: Option<Period>) -> Result<(), Failure> {
        let stop = stop.child_token();
        if let Some(Period(duration)) = duration {
            let stop = stop.clone();
            tokio::spawn(async move {
                tokio::time::sleep(duration).await;
                stop.cancel();
            });
        }
        while let Some(error) = self.connect_and_record(links, &stop).await? {
            match error {
                ConnectionError::Ended => break,
                ConnectionError::Link(error) if self.chunks == 0 => return Err(error.into()),
                error => eprintln!("warning: {error}"),
            }
            self.recorder.finish()?;
            stop.run_until_cancelled(tokio::time::sleep(RETRY_AFTER)).await;
        }
        if self.chunks == 0 {
            return Err(anyhow!("nothing arrived; check that the BMS is awake, the wiring and the protocol").into());
        }
        Ok(())
    }

    /// Returns what ended the connection, unless that was `stop`.
    async fn connect_and_record(
        &mut self,
        links: &Links,
        stop: &CancellationToken,
    ) -> Result<Option<ConnectionError>, Failure> {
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
                Some(Ok(())) => {}
                stepped => break stepped.and_then(Result::err),
            }
            let now = Timestamp::now();
            if let Some(chunk) = &step.received {
                self.chunks += 1;
                self.recorder.received(chunk.time.unwrap_or(now), &chunk.payload)?;
            }
            for outcome in &step.outcomes {
                match outcome {
                    Outcome::Send(request) => self.recorder.sent(now, request)?,
                    Outcome::Report(_, Body::Reading(_)) => self.readings += 1,
                    _ => {}
                }
            }
        };
        connection.close().await;
        Ok(ended)
    }
}
