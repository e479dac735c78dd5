//! The sites of one partition, and the checks between them and the wire.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_model::{Body, Event, Name, Pack, Totals};

use super::Context;
use super::alarms::MAX_ALARMS;
use super::pack::RemotePack;
use super::site::{MAX_PACKS, Record, Site};
use crate::message::{Message, MessageError, Status};
use crate::subject::{site_of, token};

/// The most sites in one partition.
const MAX_SITES: usize = 10_000;
/// Silence is not looked for after every message of a busy partition.
const SILENCE_CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// The years 1900 to 2200, which every store can hold. A clock that was never set lies within them.
const PLAUSIBLE_TIME_S: std::ops::Range<i64> = -2_208_988_800..7_258_118_400;

pub(super) struct Sites<'a> {
    context: &'a Context<'a>,
    /// What the journal's keys for these sites start with.
    prefix: String,
    by_name: BTreeMap<Name, Site<'a>>,
    checked_at: Instant,
}

impl<'a> Sites<'a> {
    /// The sites that were known when the hub last ran.
    pub(super) fn restore(prefix: String, context: &'a Context<'a>) -> Self {
        let mut by_name = BTreeMap::new();
        let states = context.pipeline.journal().states(&prefix);
        let (packs, sites): (Vec<_>, Vec<_>) =
            states.into_iter().partition(|(key, _)| key[prefix.len()..].contains('/'));
        for (key, saved) in sites {
            if let Ok(record) = serde_json::from_slice::<Record>(&saved) {
                by_name.insert(record.name.clone(), Site::new(context, key, record));
            }
        }
        for pack in packs.iter().filter_map(|(_, saved)| serde_json::from_slice::<RemotePack>(saved).ok()) {
            if let Some(site) = pack.pack.id.site.as_ref().and_then(|name| by_name.get_mut(name)) {
                site.restore_pack(pack);
            }
        }
        Self { context, prefix, by_name, checked_at: Instant::now() }
    }

    pub(super) fn len(&self) -> usize {
        self.by_name.values().filter(|site| !site.is_retired()).count()
    }

    /// How far the clock of any site is off at most.
    pub(super) fn largest_skew_s(&self) -> u64 {
        self.by_name.values().filter(|site| !site.is_retired()).map(Site::skew_s).max().unwrap_or_default()
    }

    /// Appends what is new and sound in a message to the journal. An error means that the rest should be set aside.
    pub(super) fn receive(
        &mut self,
        subject: &str,
        payload: &[u8],
        now: Instant,
        queued_for: Duration,
    ) -> Result<(), Refusal> {
        let name = site_of(&self.context.config.stream, subject).ok_or(Refusal::Subject)?;
        if self.context.own_site == Some(&name) {
            return Err(Refusal::OwnSite);
        }
        if self.by_name.len() >= MAX_SITES && !self.by_name.contains_key(&name) {
            let retired = self.by_name.extract_if(.., |_, site| site.is_retired()).next();
            let (_, site) = retired.ok_or(Refusal::TooManySites)?;
            site.forget("Another site needs its place");
        }
        let mut message = Message::decode(payload)?;

        let mut fault = message.status.as_mut().and_then(|status| adopt_status(status, &name).err());
        if fault.is_some() {
            message.status = None;
        }
        let mut adopted = Adopted::default();
        let mut events = Vec::with_capacity(message.events.len());
        for (mut event, sequence) in std::mem::take(&mut message.events).into_iter().zip(message.first_sequence..) {
            match adopted.event(&mut event, &name) {
                Ok(()) => events.push((sequence, event)),
                Err(error) => {
                    self.context.component.lost("invalid", 1);
                    fault = Some(error);
                }
            }
        }
        let begin =
            |name: &Name| Site::new(self.context, format!("{}{}", self.prefix, token(name)), Record::new(name.clone()));
        self.by_name.entry(name).or_insert_with_key(begin).receive(message, events, now, queued_for);
        fault.map_or(Ok(()), |fault| Err(Refusal::Invalid(fault)))
    }

    /// Looks for wrong clocks, and for sites that sent nothing for too long before `heard_up_to`, up to which every message has been taken.
    pub(super) fn check_health(&mut self, heard_up_to: Instant) {
        if self.checked_at.elapsed() >= SILENCE_CHECK_INTERVAL {
            self.checked_at = Instant::now();
            for site in self.by_name.values_mut() {
                site.check_health(heard_up_to);
            }
        }
    }

    /// Gives every site time to come back after an outage of NATS, for which it is not to blame.
    pub(super) fn excuse(&mut self) {
        for site in self.by_name.values_mut() {
            site.excuse(Instant::now());
        }
    }

    pub(super) fn hand_over(&mut self) {
        for site in std::mem::take(&mut self.by_name).into_values() {
            site.forget("Another hub has taken over the site");
        }
    }
}

/// The packs of one message, each checked and given its site once, by the address of its shared original.
#[derive(Default)]
struct Adopted(BTreeMap<usize, (Arc<Pack>, Arc<Pack>)>);

impl Adopted {
    fn event(&mut self, event: &mut Event, site: &Name) -> Result<(), Invalid> {
        if !event.time.is_some_and(|time| PLAUSIBLE_TIME_S.contains(&time.as_second())) {
            return Err(Invalid::Time);
        }
        event.body.check().map_err(Invalid::Content)?;
        let address = Arc::as_ptr(&event.pack).addr();
        if let Some((_, adopted)) = self.0.get(&address) {
            event.pack = adopted.clone();
            return Ok(());
        }
        let mut pack = (*event.pack).clone();
        adopt(&mut pack, site)?;
        // The original is held, so that its address cannot be used again.
        let original = std::mem::replace(&mut event.pack, Arc::new(pack));
        self.0.insert(address, (original, event.pack.clone()));
        Ok(())
    }
}

/// Gives a pack the site of the subject, whatever the message claims.
fn adopt(pack: &mut Pack, site: &Name) -> Result<(), Invalid> {
    pack.id.site = Some(site.clone());
    pack.check().map_err(Invalid::Content)
}

fn adopt_status(status: &mut Status, site: &Name) -> Result<(), Invalid> {
    if status.packs.len() > MAX_PACKS || status.packs.iter().any(|listed| listed.alarms.len() > MAX_ALARMS) {
        return Err(Invalid::StatusTooLarge);
    }
    for listed in &mut status.packs {
        adopt(&mut listed.pack, site)?;
        for firing in &listed.alarms {
            Body::Alarm(firing.alarm.clone()).check().map_err(Invalid::Content)?;
        }
        let Totals { charged_ah, discharged_ah, charged_wh, discharged_wh } = listed.totals.unwrap_or_default();
        if [charged_ah, discharged_ah, charged_wh, discharged_wh].iter().any(|total| *total < 0.0) {
            return Err(Invalid::NegativeTotal);
        }
    }
    Ok(())
}

/// What is wrong with one event or the status of a message.
#[derive(Debug, thiserror::Error)]
pub(super) enum Invalid {
    #[error("an event has no time between the years 1900 and 2200")]
    Time,
    #[error("{0}")]
    Content(String),
    #[error("the status lists more than {MAX_PACKS} packs, or {MAX_ALARMS} alarms for one")]
    StatusTooLarge,
    #[error("a total of charge or energy is negative")]
    NegativeTotal,
}

/// Why a message is set aside.
#[derive(Debug, thiserror::Error)]
pub(super) enum Refusal {
    #[error("the subject is not that of a site; keep other publishers off the stream")]
    Subject,
    #[error("it comes from a site with this hub's own `site`; rename one of them")]
    OwnSite,
    #[error("its partition already has {MAX_SITES} sites; split the fleet over several streams")]
    TooManySites,
    #[error(transparent)]
    Message(#[from] MessageError),
    #[error("{0}; the rest of it is stored")]
    Invalid(Invalid),
}

impl Refusal {
    /// The label in metrics.
    pub(super) fn reason(&self) -> &'static str {
        match self {
            Self::Subject | Self::OwnSite | Self::TooManySites => "site",
            Self::Message(MessageError::Version(_)) => "version",
            Self::Message(MessageError::Oversized) => "oversized",
            Self::Message(MessageError::Malformed) => "malformed",
            Self::Invalid(_) => "invalid",
        }
    }
}
