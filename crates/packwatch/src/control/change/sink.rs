//! Renames or forgets a sink.

use std::fs;
use std::path::PathBuf;

use anyhow::Context;
use packwatch_pipeline::Pipeline;
use packwatch_sinks::SinkContext;

use super::refusal::Refusal;
use crate::configuration::Configuration;

pub(crate) struct SinkPlan {
    old_id: String,
    /// `None` to forget it.
    pub(super) new_id: Option<String>,
    /// Tells where an uploader's markers are.
    context: SinkContext,
}

impl SinkPlan {
    pub(super) async fn new(
        old: &str,
        new: Option<&str>,
        configuration: &Configuration,
        pipeline: &Pipeline,
    ) -> Result<Self, Refusal> {
        if configuration.sinks.contains_key(old) {
            return Err(Refusal::still_configured(old, new));
        }
        if let Some(new) = new.filter(|new| !configuration.sinks.contains_key(*new)) {
            return Err(Refusal::NotConfigured { kind: "sink", name: new.into() });
        }
        let context = SinkContext::new(old, &configuration.global.data_dir());
        let plan = Self { old_id: old.into(), new_id: new.map(String::from), context };
        let known = pipeline.journal().sink_ids().await;
        if !known.contains(&plan.old_id) && plan.old_markers().is_none() {
            return Err(Refusal::unknown("sink", old, known.iter()));
        }
        Ok(plan)
    }

    pub(super) async fn carry_out(self, pipeline: &Pipeline) -> anyhow::Result<Vec<String>> {
        let old = &self.old_id;
        if let Some(markers) = self.old_markers() {
            // An uploader that has run under its new name has markers of its own.
            let new_markers = self.new_id.as_ref().map(|id| self.context.marker_folder(id));
            let moved = match new_markers.filter(|folder| !folder.exists()) {
                Some(folder) => fs::rename(&markers, folder),
                None => fs::remove_dir_all(&markers),
            };
            moved.with_context(|| format!("cannot move {}", markers.display()))?;
        }
        let line = match &self.new_id {
            Some(new) => {
                let waiting = pipeline.journal().rename_sink(old, new).await;
                format!("Renamed the sink {old} to {new}. It goes on where it was, with {waiting} events waiting.")
            }
            None => {
                let waiting = pipeline.journal().forget_sink(old).await;
                format!("Forgot the sink {old}, which will not get the {waiting} events that waited for it.")
            }
        };
        Ok(vec![line])
    }

    /// The folder is looked up among those that exist, so that a name such as `..` can lead nowhere else.
    fn old_markers(&self) -> Option<PathBuf> {
        let mut folders = fs::read_dir(self.context.marker_folder("")).ok()?.flatten();
        folders.find(|folder| folder.file_name() == self.old_id.as_str()).map(|folder| folder.path())
    }
}
