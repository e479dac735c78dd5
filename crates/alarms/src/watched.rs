use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_config::Period;
use packwatch_model::{Body, Chemistry, Event, Fields, Name, Pack, Reading, Value, extra, setting};

use crate::catalog::{self, *};
use crate::evidence::protection_finding;
use crate::field::{Field, Sample};
use crate::policy::Finding;
use crate::rule::{Rule, Side, Verdict};
use crate::rulebook::{RuleSet, Rulebook};
use crate::saved::Saved;
use crate::settings;
use crate::tracker::{Evaluation, HoldProgress, Origin, Trackers};

/// How long the alarm for a changed setting stays active.
const CHANGE_LASTS: Duration = Duration::from_secs(300);
/// How long an alarm outlasts the value that it rests on, since a lost frame must not end it.
const MISSING_VALUE_LIMIT: Duration = Duration::from_secs(600);
/// The same where the pack now has fewer cells than the rule counts.
const MISSING_CELL_LIMIT: Duration = Duration::from_secs(10);

/// One pack, and what its alarms depend on.
pub(crate) struct Watched {
    pub(crate) trackers: Trackers,
    pub(crate) rules: Arc<RuleSet>,
    pub(crate) chemistry: Option<Chemistry>,
    pub(crate) stale_after: Duration,
    /// The last known value of each setting.
    pub(crate) settings: Fields,
    pub(crate) factory_password: Option<bool>,
    /// Why the link is down.
    link_error: Option<Name>,
    /// The alarm for silence has not been told of the present `link_error`.
    has_new_link_error: bool,
    /// The protocol of the BMS that the settings and alarms are about.
    pub(crate) protocol: Option<Name>,
    serial_number: Option<Name>,
    /// As they are saved.
    holds: Vec<HoldProgress>,
    watched_since: Instant,
    last_reading: Option<Instant>,
    /// The rules have changed since the active alarms were last compared with them.
    needs_review: bool,
}

impl Watched {
    pub(crate) fn new(pack: Arc<Pack>, now: Instant) -> Self {
        Self {
            trackers: Trackers::new(pack),
            rules: Arc::default(),
            chemistry: None,
            stale_after: Duration::MAX,
            settings: Fields::default(),
            factory_password: None,
            link_error: None,
            has_new_link_error: false,
            protocol: None,
            serial_number: None,
            holds: Vec::new(),
            watched_since: now,
            last_reading: None,
            needs_review: false,
        }
    }

    pub(crate) fn restore(&mut self, saved: Saved) {
        self.trackers.restore(saved.firing, None);
        self.settings = saved.settings;
        self.protocol = saved.protocol;
        self.serial_number = saved.serial_number;
        self.trackers.resume_holds(&saved.holds, self.watched_since);
        self.holds = saved.holds;
    }

    pub(crate) fn to_saved(&self) -> Saved {
        Saved {
            protocol: self.protocol.clone(),
            serial_number: self.serial_number.clone(),
            holds: self.holds.clone(),
            settings: self.settings.clone(),
            ..Saved::of(&self.trackers)
        }
    }

    /// Notes which BMS an event comes from, and forgets the old one if it was replaced. Says whether that was news.
    pub(crate) fn identify_bms(&mut self, event: &Event, evaluation: &mut Evaluation) -> bool {
        let protocol = &event.pack.protocol;
        let serial_number = match &event.body {
            Body::Link(_) => return false,
            Body::Info(info) => info.serial_number.as_deref(),
            _ => None,
        };
        let is_new_protocol = self.protocol.as_ref() != Some(protocol);
        let new_serial_number = serial_number.filter(|number| self.serial_number.as_deref() != Some(number));
        if !is_new_protocol && new_serial_number.is_none() {
            return false;
        }
        if let Some(old) = self.protocol.as_ref().filter(|_| is_new_protocol) {
            self.replace_bms(format!("it speaks {protocol}, and the one before spoke {old}"), evaluation);
        } else if let (Some(old), Some(new)) = (&self.serial_number, new_serial_number) {
            self.replace_bms(
                format!("its serial number is {new:?}, and that of the one before was {old:?}"),
                evaluation,
            );
        }
        self.protocol = Some(protocol.clone());
        if let Some(number) = serial_number {
            self.serial_number = Some(Name::new(number));
        }
        true
    }

    fn replace_bms(&mut self, evidence: String, evaluation: &mut Evaluation) {
        self.settings = Fields::default();
        self.factory_password = None;
        self.serial_number = None;
        let is_of_old_bms = |id: &Name, _| id != PACK_SILENT && id != BMS_REPLACED;
        self.trackers.end("the pack has another BMS now", evaluation.time, evaluation.events, is_of_old_bms);
        let policy = self.rules.policy(BMS_REPLACED, catalog::policy(BMS_REPLACED));
        if let Some(policy) = policy.filter(|_| !self.rules.has_rule(BMS_REPLACED)) {
            let finding = Finding::new(None, format!("The pack has another BMS: {evidence}."));
            self.trackers.announce(&BMS_REPLACED.into(), &policy, Some(CHANGE_LASTS), evaluation, finding);
        }
    }

    pub(crate) fn renew_rules(&mut self, rulebook: &mut Rulebook) {
        self.rules = rulebook.rules_for(&self.trackers.pack, self.chemistry, &self.settings);
        self.needs_review = true;
    }

    pub(crate) fn observe_reading(&mut self, reading: &Reading, evaluation: &mut Evaluation) {
        let sample = Sample::new(reading);
        self.last_reading = Some(evaluation.now);
        self.observe_protections(&sample, evaluation);
        for rule in &self.rules.rules {
            match rule.judge(&sample) {
                Verdict::Holds => {
                    self.trackers.holds(&rule.id, Origin::Rule, &rule.policy, evaluation, || finding(rule, &sample));
                }
                Verdict::Unknown => {
                    if let Some(limit) = missing_value_limit(rule, reading) {
                        self.trackers.lacks_value(&rule.id, limit, evaluation);
                    }
                }
                verdict => self.trackers.lapses(verdict, evaluation, |id, _| *id == rule.id),
            }
        }
        self.observe_impossible_values(reading, evaluation);
        self.observe_emergency_mode(reading, evaluation);
        self.observe_bank(reading, evaluation);
        if !self.trackers.is_empty() {
            self.trackers.lapses(Verdict::Clear, evaluation, |id, _| id == PACK_SILENT);
            self.trackers.settle(evaluation);
        }
    }

    /// Says whether any setting is new or has changed.
    pub(crate) fn observe_settings(&mut self, new: &Fields, evaluation: &mut Evaluation) -> bool {
        for (rule, of_switches) in [(SETTING_CHANGED, false), (SWITCH_SETTING_CHANGED, true)] {
            if let Some(changes) = settings::changes(&self.settings, new, of_switches)
                && let Some(policy) = self.rules.policy(rule, catalog::policy(rule))
            {
                self.trackers.announce(
                    &rule.into(),
                    &policy,
                    Some(CHANGE_LASTS),
                    evaluation,
                    Finding::new(None, changes),
                );
            }
        }
        let differs = new.iter().any(|(name, value)| self.settings.get(name) != Some(value));
        for (name, value) in new.iter() {
            self.settings.set(name.clone(), value.clone());
        }
        differs
    }

    /// Judges the conditions that last from one event to the next, and those that time alone brings about. Says
    /// whether there is something new to save.
    pub(crate) fn tick(&mut self, evaluation: &mut Evaluation) -> bool {
        let silence = evaluation.now - self.last_reading.unwrap_or(self.watched_since);
        let is_reworded = silence > self.stale_after && self.observe_silence(silence, evaluation);
        if std::mem::take(&mut self.needs_review) {
            let is_gone =
                |id: &Name, origin| self.rules.is_disabled(id) || (origin == Origin::Rule && !self.rules.has_rule(id));
            self.trackers.end("its rule no longer applies", evaluation.time, evaluation.events, is_gone);
            let is_change =
                |id: &Name, _| [SETTING_CHANGED, SWITCH_SETTING_CHANGED, BMS_REPLACED].contains(&id.as_str());
            self.trackers.lapses(Verdict::Clear, evaluation, is_change);
            self.judge_device(evaluation);
        } else if self.trackers.is_pending(Origin::Other) {
            self.judge_device(evaluation);
        }
        self.trackers.settle(evaluation);
        let holds = self.trackers.hold_progress(evaluation.now);
        let has_progress = holds != self.holds;
        self.holds = holds;
        is_reworded || has_progress
    }

    pub(crate) fn excuse_silence(&mut self, now: Instant) {
        self.watched_since = now;
    }

    pub(crate) fn observe_link(&mut self, reason: Option<&str>) {
        self.link_error = reason.map(Name::new);
        self.has_new_link_error = reason.is_some();
    }

    /// Judges the settings and the identity of the BMS.
    pub(crate) fn judge_device(&mut self, evaluation: &mut Evaluation) {
        let plain = |sentence: &'static str| move || Finding::new(None, sentence);
        let finding = plain("The BMS still has its factory password, so anybody in range can change its settings.");
        self.judge(FACTORY_PASSWORD, self.factory_password, evaluation, finding);

        let finding = plain("The BMS is set to ignore its temperature sensors, so neither heat nor frost stops it.");
        let ignored = self.settings.flag(setting::IGNORE_TEMPERATURE_SENSORS);
        self.judge(TEMPERATURE_SENSORS_IGNORED, ignored, evaluation, finding);

        let finding = plain("The BMS's short-circuit delay is 0, which turns that protection off.");
        let is_off = self.settings.number(setting::SHORT_CIRCUIT_DELAY_S).map(|delay_s| delay_s == 0.0);
        self.judge(SHORT_CIRCUIT_PROTECTION_OFF, is_off, evaluation, finding);

        let conflicts = settings::conflicts(&self.settings, self.chemistry);
        let any = (!self.settings.is_empty()).then_some(conflicts.is_some());
        self.judge(SETTINGS_CONFLICT, any, evaluation, || Finding::new(None, conflicts.unwrap_or_default()));
    }

    fn observe_protections(&mut self, sample: &Sample, evaluation: &mut Evaluation) {
        let Some(protections) = &sample.reading.protections else { return };
        for name in protections.iter().filter(|name| !self.rules.has_rule(name)) {
            if let Some(policy) = self.rules.policy(name, catalog::policy(name)) {
                self.trackers.holds(name, Origin::Protection, &policy, evaluation, || protection_finding(name, sample));
            }
        }
        let is_over = |id: &Name, origin| origin == Origin::Protection && !protections.contains(id);
        self.trackers.lapses(Verdict::Clear, evaluation, is_over);
    }

    fn observe_impossible_values(&mut self, reading: &Reading, evaluation: &mut Evaluation) {
        if (!reading.suspect && self.trackers.is_empty()) || self.rules.has_rule(IMPOSSIBLE_VALUE) {
            return;
        }
        let names = reading.extra.get(extra::IMPOSSIBLE_VALUES);
        self.judge(IMPOSSIBLE_VALUE, Some(names.is_some()), evaluation, || {
            let names = names.map(Value::to_string).unwrap_or_default();
            Finding::new(None, format!("The BMS keeps sending a value that no battery can have, for {names}."))
        });
    }

    fn observe_emergency_mode(&mut self, reading: &Reading, evaluation: &mut Evaluation) {
        let Some(left_s) = reading.extra.number(extra::EMERGENCY_TIME_S) else { return };
        self.judge(EMERGENCY_MODE, Some(left_s > 0.0), evaluation, || {
            let left = whole_seconds(Duration::try_from_secs_f64(left_s).unwrap_or_default());
            let sentence = format!("Emergency mode is on, which bypasses every protection for another {left}.");
            Finding::new(Some(left_s), sentence)
        });
    }

    fn observe_bank(&mut self, reading: &Reading, evaluation: &mut Evaluation) {
        let Some(silent) = reading.extra.number(extra::SILENT_MEMBERS).or(reading.voltage_v.map(|_| 0.0)) else {
            return;
        };
        // Right after the start, a bank's members have not had the time to answer.
        if silent > 0.0 && evaluation.now - self.watched_since <= self.stale_after {
            return;
        }
        self.judge(BANK_INCOMPLETE, Some(silent > 0.0), evaluation, || {
            Finding::new(Some(silent), format!("The bank has no totals, because it lacks {silent} of its packs."))
        });
    }

    /// Says whether the alarm got a new message, which it does when the cause changes in the course of an outage.
    fn observe_silence(&mut self, silence: Duration, evaluation: &mut Evaluation) -> bool {
        // A hold time counts only what was seen.
        let needs_readings = |id: &Name, origin| origin != Origin::Other || id == IMPOSSIBLE_VALUE;
        self.trackers.lapses(Verdict::Between, evaluation, needs_readings);

        let Some(policy) = self.rules.policy(PACK_SILENT, catalog::policy(PACK_SILENT)) else { return false };
        let finding = || {
            let since = if self.last_reading.is_some() { "for" } else { "since packwatch began to listen, for" };
            let cause = self.link_error.as_ref().map(|cause| format!(" ({})", cause.trim_end_matches('.')));
            let cause = cause.unwrap_or_default();
            Finding::new(None, format!("No reading has arrived {since} {}{cause}.", whole_seconds(silence)))
        };
        let has_new_cause = std::mem::take(&mut self.has_new_link_error);
        let is_reworded = has_new_cause && self.trackers.reword(PACK_SILENT, &policy, &finding());
        self.trackers.holds(&PACK_SILENT.into(), Origin::Other, &policy, evaluation, finding);
        is_reworded
    }

    fn judge(
        &mut self,
        rule: &'static str,
        holds: Option<bool>,
        evaluation: &mut Evaluation,
        finding: impl FnOnce() -> Finding,
    ) {
        match holds {
            Some(true) => {
                if let Some(policy) = self.rules.policy(rule, catalog::policy(rule)) {
                    self.trackers.holds(&rule.into(), Origin::Other, &policy, evaluation, finding);
                }
            }
            Some(false) => self.trackers.lapses(Verdict::Clear, evaluation, |id, _| id == rule),
            None => {}
        }
    }
}

/// How long the value that `rule` watches may be missing. One that is impossible is still there, and has no limit.
fn missing_value_limit(rule: &Rule, reading: &Reading) -> Option<Duration> {
    if reading.suspect && reading.extra.get(extra::IMPOSSIBLE_VALUES).is_some() {
        return None;
    }
    match rule.condition.field {
        Field::Cell(number) if (1..number).contains(&reading.cells_v.len()) => Some(MISSING_CELL_LIMIT),
        _ => Some(MISSING_VALUE_LIMIT),
    }
}

fn finding(rule: &Rule, sample: &Sample) -> Finding {
    match &rule.condition.field {
        Field::Protection(name) if rule.condition.side == Side::Above => protection_finding(name, sample),
        _ => rule.finding(sample),
    }
}

pub(crate) fn whole_seconds(duration: Duration) -> Period {
    Period::from_secs(duration.as_secs())
}
