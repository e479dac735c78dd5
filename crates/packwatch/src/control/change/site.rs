//! Renames this collector's site, or renames or forgets one on a hub.

use packwatch_archive::renames::Names;
#[cfg(feature = "nats")]
use packwatch_fleet::SavedSite;
use packwatch_model::{Name, PackId};
use packwatch_pipeline::Pipeline;

use super::refusal::Refusal;
use crate::configuration::Configuration;

pub(crate) enum SitePlan {
    /// `None` stands for having no `site`.
    Own { old: Option<Name>, new: Option<Name> },
    /// `None` to forget it.
    #[cfg(feature = "nats")]
    Remote { old: Name, new: Option<Name> },
}

impl SitePlan {
    #[cfg_attr(not(feature = "nats"), expect(unused_variables, reason = "only a hub has sites in its journal"))]
    pub(super) fn new(
        old: &str,
        new: Option<&str>,
        configuration: &Configuration,
        pipeline: &Pipeline,
    ) -> Result<Self, Refusal> {
        let own = &configuration.global.site;
        let own_name = own.as_deref().unwrap_or_default();
        if old == own_name {
            return Err(Refusal::still_configured(old, new));
        }
        #[cfg(feature = "nats")]
        {
            let sites = SavedSite::all(pipeline.journal());
            let is_known = |name: &str| sites.iter().any(|site| site.name() == name);
            if is_known(old) || new.is_some_and(is_known) {
                if let Some(new) = new {
                    packwatch_model::check_name(new).map_err(Refusal::BadName)?;
                }
                if new == Some(own_name) {
                    return Err(Refusal::BadName("that is this hub's own `site`; choose another name".into()));
                }
                return Ok(Self::Remote { old: Name::new(old), new: new.map(Name::new) });
            }
            if !sites.is_empty() && new != Some(own_name) {
                return Err(Refusal::unknown("site", old, sites.iter().map(|site| site.name().as_str())));
            }
        }
        match new {
            Some(new) if new == own_name => {
                Ok(Self::Own { old: (!old.is_empty()).then(|| Name::new(old)), new: own.clone() })
            }
            Some(new) => Err(Refusal::NotConfigured { kind: "site", name: new.into() }),
            None => Err(Refusal::unknown("site", old, std::iter::empty::<&str>())),
        }
    }

    pub(super) fn renames(&self) -> Vec<Names> {
        match self {
            Self::Own { old, new } => vec![Names::Site { old: old.clone(), new: new.clone() }],
            #[cfg(feature = "nats")]
            Self::Remote { new: None, .. } => Vec::new(),
            #[cfg(feature = "nats")]
            Self::Remote { old, new } => vec![Names::Site { old: Some(old.clone()), new: new.clone() }],
        }
    }

    pub(super) fn carry_out(self, pipeline: &Pipeline) -> Vec<String> {
        let line = match self {
            Self::Own { old, new } => {
                // A start moves the alarms and the totals, but for totals that both names have.
                for id in pipeline.journal().counted_packs().into_iter().filter(|id| id.site == old) {
                    pipeline.journal().move_totals(&id, Some(&PackId { site: new.clone(), name: id.name.clone() }));
                }
                "Renamed the site, with its totals, alarms and history. If it has a hub, run the same command there."
                    .into()
            }
            #[cfg(feature = "nats")]
            Self::Remote { old, new } => {
                for site in SavedSite::all(pipeline.journal()).into_iter().filter(|site| *site.name() == old) {
                    match &new {
                        Some(new) => site.rename(new, pipeline),
                        None => site.forget(pipeline),
                    }
                }
                match new {
                    Some(new) => format!("Renamed the site {old} to {new}, with its packs, alarms and history."),
                    None => format!("Forgot the site {old} and ended its alarms. The stored history stays."),
                }
            }
        };
        vec![line]
    }
}
