//! A command's end: it asks the running collector, or stands in for one that is stopped.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::anyhow;
use packwatch_archive::renames;
use packwatch_config::{Layers, Size};
use packwatch_journal::{Journal, JournalConfig, JournalError};
use packwatch_live::Live;
use packwatch_pipeline::Pipeline;
use tokio::io::{AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use tokio_util::sync::CancellationToken;

use super::change::Change;
use super::copy::{copy_journal, parquet_folder};
use super::message::{Call, Outcome, Reply, Request};
use super::ownership::Owner;
use super::socket::connect;
use crate::configuration::{ConfigArgs, Configuration, EffectiveValues, SourceArgs, Tables};
use crate::failure::Failure;

/// A command does not enforce the journal's cap, so that it can never be the one to delete events.
const NO_CAP: Size = Size(1 << 60);

/// The way to the state in one `data_dir`.
pub(crate) struct Session<'a> {
    data_dir: PathBuf,
    /// Present if no collector runs.
    stand_in: Option<StandIn<'a>>,
}

/// It has the journal open, which keeps a collector from starting meanwhile.
struct StandIn<'a> {
    config: &'a ConfigArgs,
    live: Arc<Live>,
    journal: Journal,
    owner: Owner,
}

impl<'a> Session<'a> {
    /// Runs `work` on the `data_dir` that `config` names.
    pub(crate) async fn run<T>(
        config: &'a ConfigArgs,
        work: impl AsyncFnOnce(&Self) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let data_dir = tables(config)?.global.data_dir();
        let stand_in = match connect(&data_dir).await? {
            Some(_) => None,
            None => Some(StandIn::open(config, &data_dir)?),
        };
        let session = Self { data_dir, stand_in };
        let result = work(&session).await;
        if let Some(stand_in) = session.stand_in {
            stand_in.journal.close().await;
        }
        result
    }

    pub(crate) fn data_dir(&self) -> &Path {
        &self.data_dir
    }

    /// Gives `on_data` the data that answers `request`, and returns how it ended.
    pub(crate) async fn ask(&self, request: Request, mut on_data: impl FnMut(&[u8]) -> Result<(), Failure>) -> Outcome {
        let Some(stand_in) = &self.stand_in else {
            let stream = connect(&self.data_dir).await?.ok_or(anyhow!("the collector has just stopped; try again"))?;
            return ask_running(stream, &request, &CancellationToken::new(), on_data).await;
        };
        let (call, mut replies) = Call::new();
        let receive = async move {
            loop {
                match replies.next().await {
                    Reply::Data(data) => on_data(&data)?,
                    Reply::End(outcome) => return outcome,
                }
            }
        };
        let ((), outcome) = tokio::join!(stand_in.answer(request, call), receive);
        outcome
    }
}

/// Like [`Session::ask`], on a connection. When `stop` fires, the collector is asked to finish.
pub(crate) async fn ask_running(
    stream: UnixStream,
    request: &Request,
    stop: &CancellationToken,
    mut on_data: impl FnMut(&[u8]) -> Result<(), Failure>,
) -> Outcome {
    let lost = |cause| anyhow!("lost the connection to the collector: {cause}; see its log, and try again");
    let (input, mut output) = stream.into_split();
    let mut line = serde_json::to_vec(request)?;
    line.push(b'\n');
    output.write_all(&line).await.map_err(lost)?;
    let hang_up = async {
        stop.cancelled().await;
        drop(output);
        std::future::pending().await
    };
    let mut input = BufReader::new(input);
    let receive = async {
        loop {
            match Reply::read(&mut input).await.map_err(lost)? {
                Reply::Data(data) => on_data(&data)?,
                Reply::End(outcome) => return outcome,
            }
        }
    };
    tokio::select! {
        outcome = receive => outcome,
        never = hang_up => never,
    }
}

impl<'a> StandIn<'a> {
    fn open(config: &'a ConfigArgs, data_dir: &Path) -> Result<Self, Failure> {
        let owner = Owner::of(data_dir)?;
        let live = Arc::new(Live::default());
        let journal_config = JournalConfig { max_size: NO_CAP, ..JournalConfig::default() };
        match Journal::open(data_dir, &journal_config, live.clone()) {
            Ok(journal) => Ok(Self { config, live, journal, owner }),
            Err(JournalError::InUse(_)) => Err(anyhow!(
                "{} is in use by a packwatch that does not answer on its control socket; if that is starting, \
                 stopping or another command, try again. Otherwise see its log, or stop it first",
                data_dir.display()
            )
            .into()),
            Err(error) => Err(error.into()),
        }
    }

    async fn answer(&self, request: Request, call: Call) {
        match request {
            Request::ParquetFolder => call.end(self.parquet_folder()),
            Request::CopyJournal => copy_journal(self.journal.clone(), call).await,
            Request::Change(change) => call.end(self.change(&change).await),
            Request::Record { .. } | Request::JournalTail => {
                call.end(Err(Failure::usage("the collector is not running")))
            }
        }
    }

    fn parquet_folder(&self) -> Outcome {
        let root = tables(self.config)?.parquet_root().map_err(Failure::usage)?;
        parquet_folder(root.as_deref())
    }

    async fn change(&self, change: &Change) -> Outcome {
        let layers = self.config.required_layers(&SourceArgs::default()).map_err(Failure::usage)?;
        let configuration = Configuration::load(layers, &mut EffectiveValues::default()).map_err(Failure::usage)?;
        let site = configuration.global.site.clone();
        let pipeline = Pipeline::new(self.live.clone(), self.journal.clone(), &configuration.alarms, site);
        let pipeline = pipeline.map_err(Failure::usage)?;
        let plan = change.plan(&configuration, &pipeline).await?;
        let outcome = plan.carry_out(&configuration, &pipeline).await;
        if let Some(root) = configuration.parquet_root() {
            self.owner.hand_back(&root.join(renames::FILE));
        }
        outcome
    }
}

fn tables(config: &ConfigArgs) -> Result<Tables, Failure> {
    let split = |layers: Layers| Tables::split(layers, &mut EffectiveValues::default());
    config.layers(&SourceArgs::default()).and_then(split).map_err(Failure::usage)
}
