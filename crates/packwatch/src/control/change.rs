//! `rename` and `forget`. Names come from the configuration, so the owner edits that first and the state follows.
//!
//! A change is planned, which checks everything and touches nothing. A running collector then stops the sources and
//! sinks that the plan concerns, carries it out, and starts them with the edited configuration.

mod pack;
mod refusal;
mod sink;
mod site;

use std::collections::BTreeSet;

use anyhow::anyhow;
use packwatch_archive::renames::{self, Names, Rename};
use packwatch_model::Timestamp;
use packwatch_pipeline::Pipeline;
use serde::{Deserialize, Serialize};

use self::pack::PackPlan;
use self::sink::SinkPlan;
use self::site::SitePlan;
use crate::configuration::Configuration;
use crate::failure::Failure;

/// What the owner asks for.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Change {
    pub(crate) subject: Subject,
    pub(crate) name: String,
    /// `None` to forget it.
    pub(crate) new_name: Option<String>,
}

/// What a name is the name of.
#[derive(Clone, Copy, Debug, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Subject {
    /// A pack or a bank
    Pack,
    /// A table under `sources`, with all its packs
    Source,
    /// This collector's site, or one that this hub knows
    Site,
    /// A table under `sinks`
    Sink,
}

/// A change that has been checked.
pub(crate) enum Plan {
    Pack(PackPlan),
    Site(SitePlan),
    Sink(SinkPlan),
}

impl Change {
    pub(crate) async fn plan(&self, configuration: &Configuration, pipeline: &Pipeline) -> Result<Plan, Failure> {
        let name = self.name.as_str();
        let new_name = self.new_name.as_deref();
        if new_name == Some(name) {
            return Err(Failure::usage("the old and the new name are the same"));
        }
        let plan = match self.subject {
            Subject::Pack | Subject::Source => PackPlan::new(name, new_name, configuration, pipeline).map(Plan::Pack),
            Subject::Site => SitePlan::new(name, new_name, configuration, pipeline).map(Plan::Site),
            Subject::Sink => SinkPlan::new(name, new_name, configuration, pipeline).await.map(Plan::Sink),
        };
        let plan = plan.map_err(Failure::usage)?;
        pipeline.journal().synced().await.map_err(|error| anyhow!("nothing was changed: {error}"))?;
        Ok(plan)
    }
}

impl Plan {
    /// The sources that must not run meanwhile, besides those that the edited configuration changes.
    pub(crate) fn paused_sources(&self, configuration: &Configuration) -> BTreeSet<String> {
        match self {
            Self::Pack(plan) => plan.source.iter().cloned().collect(),
            Self::Site(_) => {
                let hubs = configuration.sources.iter().filter(|(_, input)| input.is_hub());
                hubs.map(|(id, _)| id.clone()).collect()
            }
            Self::Sink(_) => BTreeSet::new(),
        }
    }

    /// Likewise for a sink.
    pub(crate) fn paused_sink(&self) -> Option<&str> {
        if let Self::Sink(plan) = self { plan.new_id.as_deref() } else { None }
    }

    /// Returns what the user is to be told.
    pub(crate) async fn carry_out(self, configuration: &Configuration, pipeline: &Pipeline) -> Result<String, Failure> {
        let lines = match self {
            Self::Pack(plan) => {
                note_in_history(plan.renames(), configuration)?;
                plan.carry_out(configuration, pipeline)
            }
            Self::Site(plan) => {
                note_in_history(plan.renames(), configuration)?;
                plan.carry_out(pipeline)
            }
            Self::Sink(plan) => plan.carry_out(pipeline).await?,
        };
        pipeline.journal().synced().await.map_err(|error| anyhow!("the change is not saved yet: {error}"))?;
        Ok(lines.join("\n"))
    }
}

/// This comes first, since it does no harm if it is repeated after a crash.
fn note_in_history(names: Vec<Names>, configuration: &Configuration) -> Result<(), Failure> {
    let Some(root) = configuration.parquet_root().filter(|_| !names.is_empty()) else { return Ok(()) };
    let time = Timestamp::now();
    let renames: Vec<_> = names.into_iter().map(|names| Rename { time, names }).collect();
    renames::append(root, &renames).map_err(|cause| {
        let path = root.join(renames::FILE);
        anyhow!("nothing was renamed, since {} cannot be written: {cause}; mend that, and try again", path.display())
    })?;
    Ok(())
}
