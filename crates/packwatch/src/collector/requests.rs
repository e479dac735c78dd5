//! Answers what comes over the control socket. Whatever may wait for a client gets a task of its own.

use packwatch_config::ConfigError;

use super::Collector;
use crate::configuration::Configuration;
use crate::control::{self, Call, Change, Request};
use crate::failure::Failure;
use crate::task::Task;

impl Collector {
    pub(super) async fn answer(
        &mut self,
        request: Request,
        call: Call,
        reload: impl Fn() -> Result<Configuration, ConfigError>,
    ) {
        match request {
            Request::ParquetFolder => {
                let root = self.sinks.values().find_map(|sink| sink.configured.parquet_root());
                call.end(control::parquet_folder(root));
            }
            Request::CopyJournal => {
                tokio::spawn(control::copy_journal(self.pipeline.journal().clone(), call));
            }
            Request::JournalTail => {
                tokio::spawn(control::journal_tail(self.pipeline.journal().clone(), self.history.parquet_root(), call));
            }
            Request::Change(change) => call.end(self.change(&change, reload()).await),
            Request::Record { link } => {
                let mut batteries = self.sources.values().filter_map(|source| source.configured.battery());
                match batteries.find(|source| !source.config.link.is_replay() && source.config.link.to_string() == link)
                {
                    Some(source) => {
                        tokio::spawn(control::record(source.tap.listen(), call));
                    }
                    None => call.end(Err(Failure::usage("no running source has this link"))),
                }
            }
        }
    }

    /// A reload, with the change made while neither the old nor the new name is at work.
    async fn change(&mut self, change: &Change, new: Result<Configuration, ConfigError>) -> Result<String, Failure> {
        let new = new.map_err(Failure::usage)?;
        if new.global != self.fixed.global {
            return Err(Failure::usage(
                "`data_dir`, `plugin_dir` and `site` need a restart; restart the collector, and run this command again",
            ));
        }
        let plan = change.plan(&new, &self.pipeline).await?;

        let mut stopped_ids = self.stop_outdated_sources(&new.sources, &plan.paused_sources(&new)).await;
        let is_paused = |id: &String| !new.sinks.contains_key(id) || plan.paused_sink() == Some(id);
        let paused_sinks = self.sinks.extract_if(.., |id, _| is_paused(id));
        Task::stop_all(paused_sinks.map(|(_, sink)| sink.task)).await;

        let outcome = plan.carry_out(&new, &self.pipeline).await;
        for line in outcome.iter().flat_map(|report| report.lines()) {
            tracing::info!("{line}");
        }
        // A hub that goes on keeps showing its sites.
        stopped_ids.retain(|id| !new.sources.get(id).is_some_and(|input| input.is_hub()));
        self.remove_orphaned_packs(&stopped_ids, &new.sources);
        self.apply(new).await;
        outcome
    }
}
