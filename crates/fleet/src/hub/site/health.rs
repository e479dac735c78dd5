//! The alarms that a hub raises about a site: its silence, its clock and its clones.

use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_config::Period;
use packwatch_model::alarm_names::{SITE_CLOCK_WRONG, SITE_CLONED, SITE_SILENT};
use packwatch_model::{Alarm, AlarmState, Body, Event, Name, Pack, Severity, Timestamp};
use packwatch_pipeline::Policy;

use super::Site;
use crate::message::Message;

const MISSED_HEARTBEATS: u32 = 3;
/// How many senders are told apart.
const MAX_SENDERS: usize = 16;
/// Far more than a message is under way, and less than a wrong time zone.
const MAX_SKEW_S: i64 = 600;
/// A site that has just started may not have set its clock yet.
const SKEW_HOLD: Duration = Duration::from_secs(10);

/// What a hub has noticed of a site since the hub started.
pub(super) struct Health {
    /// From when its silence counts.
    heard_at: Instant,
    /// When its latest message was published.
    last_message_at: Option<Instant>,
    /// How far its clock is ahead of the hub's, by its latest message.
    skew_s: i64,
    skewed_since: Option<Instant>,
    /// The runs that have sent under its name, the latest first. One that is heard again after another is a clone.
    senders: Vec<u64>,
    /// When that last happened, or else when the hub began to look.
    took_turns_at: Instant,
    has_clones: bool,
    /// The run before its present one, by its latest status.
    previous_run: Option<u64>,
}

impl Health {
    pub(super) fn new() -> Self {
        let now = Instant::now();
        Self {
            heard_at: now,
            last_message_at: None,
            skew_s: 0,
            skewed_since: None,
            senders: Vec::new(),
            took_turns_at: now,
            has_clones: false,
            previous_run: None,
        }
    }

    fn note_sender(&mut self, run: u64, now: Instant) {
        if self.senders.iter().skip(1).any(|earlier| *earlier == run) {
            self.has_clones = true;
            self.took_turns_at = now;
        }
        self.senders.retain(|known| *known != run);
        self.senders.truncate(MAX_SENDERS - 1);
        self.senders.insert(0, run);
    }
}

impl Site<'_> {
    /// Starts the count of its silence anew.
    pub(in crate::hub) fn excuse(&mut self, now: Instant) {
        self.health.heard_at = now;
    }

    /// How far its clock is off, in either direction.
    pub(in crate::hub) fn skew_s(&self) -> u64 {
        self.health.skew_s.unsigned_abs()
    }

    /// Raises the alarms that are due by `heard_up_to`, and in the end retires a silent site.
    pub(in crate::hub) fn check_health(&mut self, heard_up_to: Instant) {
        if !self.record.is_retired && (self.check_silence(heard_up_to) || self.check_clock() || self.check_clones()) {
            self.commit();
        }
    }

    pub(super) fn hear(&mut self, message: &Message, now: Instant, queued_for: Duration) {
        let published_at = now.checked_sub(queued_for).unwrap_or(now);
        if !message.is_of_earlier_run {
            self.record.run = Some(message.journal);
        }
        if let Some(previous_run) = message.status.as_ref().and_then(|status| status.previous_run)
            && self.health.previous_run.replace(previous_run) != Some(previous_run)
        {
            self.context.successors.lock().note(previous_run, &self.record.name, published_at);
        }
        let health = &mut self.health;
        if !message.is_of_earlier_run {
            health.note_sender(message.journal, now);
        }
        health.heard_at = published_at;
        health.last_message_at = Some(published_at);
        let sent_ahead_s = message.sent.duration_since(Timestamp::now()).as_secs();
        health.skew_s = sent_ahead_s.saturating_add_unsigned(queued_for.as_secs());
        let is_skewed = health.skew_s.abs() > MAX_SKEW_S;
        health.skewed_since = is_skewed.then(|| health.skewed_since.unwrap_or(now));
    }

    pub(super) fn review_after_message(&mut self, queued_for: Duration) {
        if queued_for <= self.silence_limit() {
            self.resolve(SITE_SILENT, "The site is heard again.");
        }
        if self.health.skewed_since.is_none() {
            self.resolve(SITE_CLOCK_WRONG, "The site's clock is right again.");
        }
    }

    fn silence_limit(&self) -> Duration {
        self.context.config.stale_after.map_or(self.record.heartbeat.0 * MISSED_HEARTBEATS, |limit| limit.0)
    }

    /// Says whether anything has changed.
    fn check_silence(&mut self, heard_up_to: Instant) -> bool {
        let silence = heard_up_to.saturating_duration_since(self.health.heard_at);
        let limit = self.silence_limit();
        if silence <= limit {
            return false;
        }
        if let Some(new_name) = self.new_name() {
            tracing::info!("the site {:?} is called {new_name:?} now", self.record.name);
            self.retire(&format!("The site is called {new_name} now"));
            return true;
        }
        let advice = "Its packs' state is unknown. Check its power, its collector and its uplink.".into();
        let default = Policy { severity: Severity::Critical, hold: Duration::ZERO, advice };
        let finding = |hold| format!("Nothing has been heard from the site for {}.", Period(limit + hold));
        if self.judge(SITE_SILENT, default, silence - limit, None, finding) {
            return true;
        }
        let is_forgotten = silence > self.context.config.forget_after.0;
        if is_forgotten {
            self.retire("The site was silent for so long that the hub forgot it");
        }
        is_forgotten
    }

    /// Says whether anything has changed.
    fn check_clock(&mut self) -> bool {
        let Some(since) = self.health.skewed_since else { return false };
        let advice = "Its history is stored under the wrong time. Let it set its clock by NTP.".into();
        let default = Policy { severity: Severity::Warning, hold: SKEW_HOLD, advice };
        let skew_s = self.health.skew_s;
        let finding = |_| {
            let side = if skew_s > 0 { "ahead of" } else { "behind" };
            let whole_minutes = Period::from_secs((skew_s.unsigned_abs() + 30) / 60 * 60);
            format!("The site's clock is {whole_minutes} {side} the hub's.")
        };
        self.judge(SITE_CLOCK_WRONG, default, since.elapsed(), Some(skew_s as f64), finding)
    }

    /// Says whether anything has changed.
    fn check_clones(&mut self) -> bool {
        if self.health.took_turns_at.elapsed() > self.silence_limit() {
            self.health.has_clones = false;
            return self.resolve(SITE_CLONED, "Only one collector sends under this name now.");
        }
        if !self.health.has_clones {
            return false;
        }
        let advice = "Their events are all stored, but under the same names. Give each its own `site`.".into();
        let default = Policy { severity: Severity::Critical, hold: Duration::ZERO, advice };
        let finding = |_| "Several collectors send under this name, as from a copied card.".to_owned();
        self.judge(SITE_CLONED, default, Duration::MAX, None, finding)
    }

    /// The name under which the site has started again since its last message. A clone does that too, but then the
    /// original goes on sending.
    fn new_name(&self) -> Option<Name> {
        let successors = self.context.successors.lock();
        let (name, since) = successors.of(self.record.run?)?;
        let is_later = self.health.last_message_at.is_none_or(|last| since > last);
        (is_later && *name != self.record.name).then(|| name.clone())
    }

    fn retire(&mut self, why: &str) {
        self.remove_packs(why);
        self.record.is_retired = true;
    }

    /// Raises or ends the alarm for a condition that has held for `held_for`, as the user's rules have it. `finding` is
    /// given their hold time. Says whether that was a change.
    fn judge(
        &mut self,
        rule: &'static str,
        default: Policy,
        held_for: Duration,
        value: Option<f64>,
        finding: impl FnOnce(Duration) -> String,
    ) -> bool {
        let Some(policy) = self.context.pipeline.alarm_policy(&self.collector(), rule, default) else {
            return self.resolve(rule, "The alarm ends because its rule is off; its cause may still be there.");
        };
        if held_for < policy.hold || self.firing(rule).is_some() {
            return false;
        }
        let message = format!("{}: {} {}", self.record.name, finding(policy.hold), policy.advice);
        let state = AlarmState::Firing;
        self.announce(Alarm { rule: rule.into(), state, severity: policy.severity, message, value, quiet: false });
        true
    }

    /// Says whether the alarm was firing.
    fn resolve(&mut self, rule: &str, sentence: &str) -> bool {
        let Some(firing) = self.firing(rule) else { return false };
        let message = format!("{}: {sentence}", self.record.name);
        let resolved = Alarm { state: AlarmState::Resolved, message, value: None, ..firing.clone() };
        self.announce(resolved);
        true
    }

    fn firing(&self, rule: &str) -> Option<&Alarm> {
        self.packs.get(Pack::COLLECTOR)?.announced.alarms().find(|alarm| alarm.rule == rule)
    }

    fn announce(&mut self, alarm: Alarm) {
        self.take_event(Event::new(Timestamp::now(), self.collector(), Body::Alarm(alarm)), false);
    }

    fn collector(&self) -> Arc<Pack> {
        Arc::new(Pack::collector(Some(self.record.name.clone())))
    }
}
