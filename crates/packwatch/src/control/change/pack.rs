//! Renames or forgets a pack, a bank, or a source with its packs.

use std::collections::BTreeSet;

use packwatch_archive::renames::Names;
use packwatch_model::{Name, PackId, check_name};
use packwatch_pipeline::Pipeline;
use packwatch_source::{KnownPacks, Source};

use super::refusal::Refusal;
use crate::configuration::Configuration;

pub(crate) struct PackPlan {
    old_name: String,
    /// The configured source that has the packs, or had the one to be forgotten.
    pub(super) source: Option<String>,
    action: Action,
}

enum Action {
    /// Each pack with its new id. `is_source` if the table itself was renamed.
    Rename {
        moves: Vec<(PackId, PackId)>,
        is_source: bool,
    },
    Forget(Vec<PackId>),
    /// On a hub, a site's pack: the site tells all but the history.
    RenameRemote(Names),
    /// A hub's table finds its sites by itself.
    RenameHub,
}

impl PackPlan {
    pub(super) fn new(
        old: &str,
        new: Option<&str>,
        configuration: &Configuration,
        pipeline: &Pipeline,
    ) -> Result<Self, Refusal> {
        let lookup = Lookup { configuration, pipeline, remembered: pipeline.remembered_packs() };
        let old = lookup.without_own_site(old);
        let (source, action) = match new {
            Some(new) => lookup.plan_rename(old, lookup.without_own_site(new))?,
            None => lookup.plan_forget(old)?,
        };
        Ok(Self { old_name: old.into(), source, action })
    }

    pub(super) fn renames(&self) -> Vec<Names> {
        let names = |(old, new): &(PackId, PackId)| Names::Pack {
            site: old.site.clone(),
            old: old.name.clone(),
            new: new.name.clone(),
        };
        match &self.action {
            Action::Rename { moves, .. } => moves.iter().map(names).collect(),
            Action::RenameRemote(names) => vec![names.clone()],
            Action::Forget(_) | Action::RenameHub => Vec::new(),
        }
    }

    pub(super) fn carry_out(self, configuration: &Configuration, pipeline: &Pipeline) -> Vec<String> {
        let journal = pipeline.journal();
        let _group = journal.atomic_group();
        let former = KnownPacks::of_former_source(&self.old_name);
        let source = self.source.and_then(|id| configuration.sources.get(&id)?.battery().map(Source::known_packs));
        let mut lines = Vec::new();
        match self.action {
            Action::Rename { moves, is_source } => {
                if let Some(source) = source.filter(|_| is_source) {
                    source.take_over(&former, journal);
                }
                for (old, new) in &moves {
                    pipeline.rename_pack(old, new);
                    lines.push(format!("Renamed {old} to {new}, with its totals, alarms and history."));
                }
                if moves.is_empty() {
                    lines.push(format!("Renamed the source {}. Its packs keep their names.", self.old_name));
                }
            }
            Action::Forget(packs) => {
                former.forget_all(journal);
                for id in &packs {
                    let counted = journal.totals(id).map(|totals| {
                        format!(
                            " It had counted {:.1} Ah in and {:.1} Ah out.",
                            totals.charged_ah, totals.discharged_ah
                        )
                    });
                    if let Some(source) = &source {
                        source.forget(&id.name, journal);
                    }
                    pipeline.forget_pack(id);
                    lines.push(format!("Forgot {id} and ended its alarms.{}", counted.unwrap_or_default()));
                }
                lines.push("The stored history stays.".into());
            }
            Action::RenameRemote(_) => lines.push(format!("The history of {} follows the new name.", self.old_name)),
            Action::RenameHub => lines.push("The hub keeps its sites under the table's new name.".into()),
        }
        lines
    }
}

/// The names in the edited configuration, and those in the journal.
struct Lookup<'a> {
    configuration: &'a Configuration,
    pipeline: &'a Pipeline,
    remembered: BTreeSet<PackId>,
}

impl Lookup<'_> {
    fn plan_rename(&self, old: &str, new: &str) -> Result<(Option<String>, Action), Refusal> {
        if self.is_configured(old) || self.source_that_found(old).is_some() {
            return Err(Refusal::still_configured(old, Some(new)));
        }
        if let Some(input) = self.configuration.sources.get(new) {
            let Some(source) = input.battery().map(Source::known_packs) else { return Ok((None, Action::RenameHub)) };
            let former = KnownPacks::of_former_source(old);
            let with_new_id = |id: PackId| {
                let new_id = self.id(&source.new_name(&former, &id.name)?);
                Some((id, new_id))
            };
            let moves = self.packs_of_former(old)?.into_iter().filter_map(with_new_id).collect();
            return Ok((Some(new.into()), Action::Rename { moves, is_source: true }));
        }

        let source = self.batteries().find(|(_, source)| source.gives_name(&Name::new(new))).map(|(id, _)| id.clone());
        if source.is_none() && !self.is_configured(new) {
            return match (self.remote(old), self.remote(new)) {
                (Some((site, old)), Some((new_site, new))) if site == new_site => {
                    check_name(new).map_err(Refusal::BadName)?;
                    let names = Names::Pack { site: Some(Name::new(site)), old: Name::new(old), new: Name::new(new) };
                    Ok((None, Action::RenameRemote(names)))
                }
                _ => Err(Refusal::NotConfigured { kind: "pack, bank or source", name: new.into() }),
            };
        }
        let old_id = self.id(old);
        if !self.remembered.contains(&old_id) {
            return Err(self.unknown(old));
        }
        Ok((source, Action::Rename { moves: vec![(old_id, self.id(new))], is_source: false }))
    }

    fn plan_forget(&self, name: &str) -> Result<(Option<String>, Action), Refusal> {
        if self.is_configured(name) {
            return Err(Refusal::still_configured(name, None));
        }
        if let Some(source) = self.source_that_found(name) {
            return Ok((Some(source.clone()), Action::Forget(vec![self.id(name)])));
        }
        match self.packs_of_former(name) {
            Err(_) if self.remote(name).is_some() => Err(Refusal::RemotePack),
            packs => Ok((None, Action::Forget(packs?))),
        }
    }

    /// The pack `name`, and those that a source of that name found on its bus.
    fn packs_of_former(&self, name: &str) -> Result<Vec<PackId>, Refusal> {
        let former = KnownPacks::of_former_source(name);
        let is_in_use = |name: &str| self.is_configured(name) || self.source_that_found(name).is_some();
        let is_its_own = |id: &&PackId| id.site == self.configuration.global.site && former.gives_name(&id.name);
        let packs: Vec<_> =
            self.remembered.iter().filter(is_its_own).filter(|id| !is_in_use(&id.name)).cloned().collect();
        if packs.is_empty() && !former.is_remembered(self.pipeline.journal()) {
            return Err(self.unknown(name));
        }
        Ok(packs)
    }

    fn is_configured(&self, name: &str) -> bool {
        let Configuration { sources, banks, .. } = self.configuration;
        sources.contains_key(name)
            || sources.values().flat_map(|input| input.expected_packs()).any(|pack| pack.id.name == name)
            || banks.iter().any(|bank| bank.pack().id.name == name)
    }

    fn source_that_found(&self, name: &str) -> Option<&String> {
        let has_pack = |source: &KnownPacks| source.packs(self.pipeline.journal()).iter().any(|it| it.id.name == name);
        self.batteries().find(|(_, source)| has_pack(source)).map(|(id, _)| id)
    }

    fn batteries(&self) -> impl Iterator<Item = (&String, KnownPacks)> {
        self.configuration.sources.iter().filter_map(|(id, input)| Some((id, input.battery()?.known_packs())))
    }

    /// The site and the pack in `SITE/NAME`, if this is a hub.
    fn remote<'n>(&self, name: &'n str) -> Option<(&'n str, &'n str)> {
        name.split_once('/').filter(|_| self.configuration.sources.values().any(|input| input.is_hub()))
    }

    fn without_own_site<'n>(&self, name: &'n str) -> &'n str {
        let site = self.configuration.global.site.as_deref();
        site.and_then(|site| name.strip_prefix(site)?.strip_prefix('/')).unwrap_or(name)
    }

    fn id(&self, name: &str) -> PackId {
        PackId { site: self.configuration.global.site.clone(), name: Name::new(name) }
    }

    fn unknown(&self, name: &str) -> Refusal {
        Refusal::unknown("pack", name, self.remembered.iter().map(|id| id.name.as_str()))
    }
}
