//! Turns conditions that come and go into alarms that begin and end.

use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_model::{Alarm, AlarmState, Body, Event, Name, Pack, Timestamp};
use serde::{Deserialize, Serialize};

use crate::policy::{Finding, Policy};
use crate::rule::Verdict;

/// How long a condition must stay away before its alarm ends, unless it flaps.
const SETTLE: Duration = Duration::from_secs(3);
/// The least such time for an alarm that has ended and come back.
const SETTLE_AFTER_RETURN: Duration = Duration::from_secs(30);
/// A flapping condition must stay away this many times longer than it has managed so far.
const SETTLE_PER_GAP: u32 = 4;
/// A condition that comes back within this time is flapping.
const FLAP_WINDOW: Duration = Duration::from_secs(900);
/// How often one alarm may notify of news, such as one more changed setting. Further news is only stored.
const MAX_NOTICES: u32 = 3;
const COARSE_HOLD_STEP_S: u64 = 60;

/// What raises an alarm, and so must also clear it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Origin {
    Protection,
    Rule,
    Other,
}

/// An alarm that is firing, in the form in which it is saved.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Firing {
    pub(crate) alarm: Alarm,
    pub(crate) since: Timestamp,
    pub(crate) origin: Origin,
}

/// One call into the engine: its time, and where its alarm events go.
pub(crate) struct Evaluation<'a> {
    pub(crate) now: Instant,
    pub(crate) time: Option<Timestamp>,
    pub(crate) events: &'a mut Vec<Event>,
    /// Whether the condition of a firing alarm was seen to go away, or to come back.
    pub(crate) has_crossing: bool,
}

impl<'a> Evaluation<'a> {
    pub(crate) fn new(now: Instant, time: Option<Timestamp>, events: &'a mut Vec<Event>) -> Self {
        Self { now, time, events, has_crossing: false }
    }
}

/// The alarms of one pack. A rule that has nothing to remember has no entry, so a healthy pack has none at all.
pub(crate) struct Trackers {
    pub(crate) pack: Arc<Pack>,
    entries: Vec<Tracker>,
}

struct Tracker {
    rule: Name,
    origin: Origin,
    firing: Option<Firing>,
    /// Set while the condition holds without firing.
    pending: Option<Pending>,
    /// Since when the value that a firing alarm rests on has been missing from the readings.
    missing_since: Option<Instant>,
    /// Since when the condition has been away.
    clear_since: Option<Instant>,
    settle: Duration,
    notices: u32,
}

/// A condition that waits for its hold time to pass.
#[derive(Clone, Copy)]
struct Pending {
    since: Instant,
    /// How long it had held before a restart.
    earlier: Duration,
}

/// How far a hold time has got, in the form in which it is saved.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct HoldProgress {
    rule: Name,
    origin: Origin,
    held_s: u64,
}

impl Trackers {
    pub(crate) fn new(pack: Arc<Pack>) -> Self {
        Self { pack, entries: Vec::new() }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Whether a condition waits for its hold time to pass.
    pub(crate) fn is_pending(&self, origin: Origin) -> bool {
        self.entries.iter().any(|tracker| tracker.origin == origin && tracker.pending.is_some())
    }

    pub(crate) fn firing(&self) -> impl Iterator<Item = &Firing> {
        self.entries.iter().filter_map(|tracker| tracker.firing.as_ref())
    }

    /// Takes over alarms that fired before a restart. Each ends once its condition has been away for `settle`.
    pub(crate) fn restore(&mut self, saved: Vec<Firing>, settle: Option<Duration>) {
        for firing in saved {
            let index = self.index(&firing.alarm.rule, firing.origin);
            let tracker = &mut self.entries[index];
            tracker.firing = Some(firing);
            tracker.settle = settle.unwrap_or(SETTLE);
        }
    }

    /// Goes on with the hold times that were running before a restart. The time in between does not count.
    pub(crate) fn resume_holds(&mut self, saved: &[HoldProgress], now: Instant) {
        for progress in saved {
            let index = self.index(&progress.rule, progress.origin);
            self.entries[index].pending = Some(Pending { since: now, earlier: Duration::from_secs(progress.held_s) });
        }
    }

    /// The hold times that are running. They are rounded down, more coarsely as they grow, so that saving each change
    /// costs little.
    pub(crate) fn hold_progress(&self, now: Instant) -> Vec<HoldProgress> {
        let progress = self.entries.iter().filter_map(|tracker| {
            let held_s = tracker.pending?.held_for(now).as_secs();
            let step_s = if held_s < COARSE_HOLD_STEP_S { 1 } else { COARSE_HOLD_STEP_S };
            let held_s = held_s - held_s % step_s;
            (held_s > 0).then(|| HoldProgress { rule: tracker.rule.clone(), origin: tracker.origin, held_s })
        });
        progress.collect()
    }

    /// Notes that a reading lacks the value that `rule` watches, and ends its alarm if that has lasted for `limit`.
    pub(crate) fn lacks_value(&mut self, rule: &Name, limit: Duration, evaluation: &mut Evaluation) {
        let firing = self.entries.iter_mut().find(|tracker| tracker.rule == *rule && tracker.firing.is_some());
        let Some(tracker) = firing else { return };
        if evaluation.now - *tracker.missing_since.get_or_insert(evaluation.now) >= limit {
            let why = "the BMS no longer reports the value that it watches";
            self.end(why, evaluation.time, evaluation.events, |id, _| id == rule);
        }
    }

    /// Notes that a condition holds. `finding` is called only to fire.
    pub(crate) fn holds(
        &mut self,
        rule: &Name,
        origin: Origin,
        policy: &Policy,
        evaluation: &mut Evaluation,
        finding: impl FnOnce() -> Finding,
    ) {
        let index = self.index(rule, origin);
        let pack = &self.pack;
        let tracker = &mut self.entries[index];
        tracker.origin = origin;
        tracker.missing_since = None;
        match tracker.firing.as_ref().map(|firing| firing.alarm.severity) {
            Some(severity) if severity == policy.severity => {
                evaluation.has_crossing |= tracker.clear_since.is_some();
                tracker.note_return(evaluation.now);
                return;
            }
            Some(_) => {
                tracker.clear_since = None;
                evaluation.events.extend(tracker.resolve(pack, evaluation.time, "goes on with another severity"));
            }
            None if tracker.held_for(evaluation.now) < policy.hold => return,
            None => {}
        }
        let mut finding = finding();
        if tracker.note_return(evaluation.now) {
            tracker.settle = tracker.settle.max(SETTLE_AFTER_RETURN);
            finding.sentence += " It has come back, so this alarm now lasts until it stays away.";
        } else {
            tracker.settle = SETTLE;
        }
        tracker.pending = None;
        tracker.notices = 0;
        tracker.fire(pack, policy, evaluation, finding);
    }

    /// Fires for something new even if the alarm is active. With `lasts`, it ends by itself after that time.
    pub(crate) fn announce(
        &mut self,
        rule: &Name,
        policy: &Policy,
        lasts: Option<Duration>,
        evaluation: &mut Evaluation,
        finding: Finding,
    ) {
        let index = self.index(rule, Origin::Other);
        let tracker = &mut self.entries[index];
        let severity = tracker.firing.as_ref().map(|firing| firing.alarm.severity);
        if severity.is_none() {
            tracker.notices = 0;
        }
        let policy = Policy { severity: severity.unwrap_or(policy.severity), ..policy.clone() };
        tracker.fire(&self.pack, &policy, evaluation, finding);
        tracker.clear_since = lasts.map(|_| evaluation.now);
        tracker.settle = lasts.unwrap_or(tracker.settle);
    }

    /// Gives an alarm a new message without notifying anybody again, and says whether it is firing.
    pub(crate) fn reword(&mut self, rule: &str, policy: &Policy, finding: &Finding) -> bool {
        let mut firing = self.entries.iter_mut().filter_map(|tracker| tracker.firing.as_mut());
        let Some(firing) = firing.find(|firing| firing.alarm.rule == rule) else { return false };
        firing.alarm.message = message(&self.pack, policy, finding);
        true
    }

    /// Notes any verdict but [`Verdict::Holds`] for the rules that `chosen` picks.
    pub(crate) fn lapses(
        &mut self,
        verdict: Verdict,
        evaluation: &mut Evaluation,
        chosen: impl Fn(&Name, Origin) -> bool,
    ) {
        if verdict == Verdict::Unknown {
            return;
        }
        for tracker in self.entries.iter_mut().filter(|tracker| chosen(&tracker.rule, tracker.origin)) {
            tracker.pending = None;
            tracker.missing_since = None;
            if verdict == Verdict::Clear && tracker.firing.is_some() && tracker.clear_since.is_none() {
                tracker.clear_since = Some(evaluation.now);
                evaluation.has_crossing = true;
            }
        }
    }

    /// Ends the alarms whose condition has stayed away, and forgets what no longer matters.
    pub(crate) fn settle(&mut self, evaluation: &mut Evaluation) {
        self.entries.retain_mut(|tracker| {
            let away = tracker.clear_since.map(|since| evaluation.now - since);
            if away.is_some_and(|away| away >= tracker.settle) {
                evaluation.events.extend(tracker.resolve(&self.pack, evaluation.time, "is over"));
            }
            tracker.firing.is_some() || tracker.pending.is_some() || away.is_some_and(|away| away <= FLAP_WINDOW)
        });
    }

    /// Ends the alarms whose condition is away, without waiting to see whether it stays so.
    pub(crate) fn settle_at_once(&mut self, time: Timestamp, events: &mut Vec<Event>) {
        let cleared = self.entries.extract_if(.., |tracker| tracker.clear_since.is_some());
        events.extend(cleared.filter_map(|mut tracker| tracker.resolve(&self.pack, Some(time), "is over")));
    }

    /// Ends at once the alarms that `chosen` picks. `why` completes "The ... alarm ends because".
    pub(crate) fn end(
        &mut self,
        why: &str,
        time: Option<Timestamp>,
        events: &mut Vec<Event>,
        chosen: impl Fn(&Name, Origin) -> bool,
    ) {
        for mut tracker in self.entries.extract_if(.., |tracker| chosen(&tracker.rule, tracker.origin)) {
            let how = match tracker.clear_since {
                Some(_) => "is over".to_owned(),
                None => format!("ends because {why}; its cause may still be there"),
            };
            events.extend(tracker.resolve(&self.pack, time, &how));
        }
    }

    fn index(&mut self, rule: &Name, origin: Origin) -> usize {
        self.entries.iter().position(|tracker| tracker.rule == *rule).unwrap_or_else(|| {
            self.entries.push(Tracker {
                rule: rule.clone(),
                origin,
                firing: None,
                pending: None,
                missing_since: None,
                clear_since: None,
                settle: SETTLE,
                notices: 0,
            });
            self.entries.len() - 1
        })
    }
}

impl Pending {
    fn held_for(self, now: Instant) -> Duration {
        self.earlier.saturating_add(now - self.since)
    }
}

impl Tracker {
    /// How long the condition, which holds now, has done so.
    fn held_for(&mut self, now: Instant) -> Duration {
        self.pending.get_or_insert(Pending { since: now, earlier: Duration::ZERO }).held_for(now)
    }

    /// Notes that the condition is back, and says whether that counts as flapping.
    fn note_return(&mut self, now: Instant) -> bool {
        let gap = self.clear_since.take().map(|since| now - since).filter(|gap| *gap <= FLAP_WINDOW);
        self.settle = self.settle.max(gap.unwrap_or_default() * SETTLE_PER_GAP);
        gap.is_some()
    }

    fn fire(&mut self, pack: &Arc<Pack>, policy: &Policy, evaluation: &mut Evaluation, finding: Finding) {
        self.notices = self.notices.saturating_add(1);
        let alarm = Alarm {
            rule: self.rule.clone(),
            state: AlarmState::Firing,
            severity: policy.severity,
            message: message(pack, policy, &finding),
            value: finding.value,
            quiet: false,
        };
        evaluation.events.push(event(
            pack,
            evaluation.time,
            Alarm { quiet: self.notices > MAX_NOTICES, ..alarm.clone() },
        ));
        let since = self.firing.as_ref().map(|firing| firing.since).or(evaluation.time).unwrap_or_default();
        self.firing = Some(Firing { alarm, since, origin: self.origin });
    }

    fn resolve(&mut self, pack: &Arc<Pack>, time: Option<Timestamp>, how: &str) -> Option<Event> {
        let alarm = self.firing.take()?.alarm;
        let message = format!("{}: The {} alarm {how}.", pack.id, self.rule.replace('_', " "));
        Some(event(pack, time, Alarm { state: AlarmState::Resolved, message, value: None, ..alarm }))
    }
}

fn message(pack: &Pack, policy: &Policy, finding: &Finding) -> String {
    format!("{}: {} {}", pack.id, finding.sentence, policy.advice).trim_end().to_owned()
}

fn event(pack: &Arc<Pack>, time: Option<Timestamp>, alarm: Alarm) -> Event {
    match time {
        Some(time) => Event::new(time, pack.clone(), Body::Alarm(alarm)),
        None => Event { time, pack: pack.clone(), body: Body::Alarm(alarm) },
    }
}
