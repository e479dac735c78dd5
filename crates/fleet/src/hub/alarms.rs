//! Decides which of a site's alarms notify at the hub.
//!
//! The hub evaluates no rules: the site sees every frame and knows its chemistry. What arrives late is stored as quiet
//! history. The site's status then says which alarms still hold, and those are announced once, at the present time.

use packwatch_live::ActiveAlarm;
use packwatch_model::alarm_names::{SITE_CLOCK_WRONG, SITE_CLONED, SITE_SILENT};
use packwatch_model::{Alarm, AlarmState, Timestamp};
use serde::{Deserialize, Serialize};

use crate::message::Firing;

/// The alarms that the hub raises itself, for the collector of a site.
const HUB_RULES: [&str; 3] = [SITE_SILENT, SITE_CLOCK_WRONG, SITE_CLONED];
/// The most alarms that one pack may have at once.
pub(super) const MAX_ALARMS: usize = 512;

/// The alarms of one pack that the hub has announced and not yet resolved.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Announced(Vec<Entry>);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Entry {
    firing: Firing,
    /// The last status lacked it. That may only mean that its end is still on the way.
    is_doubted: bool,
}

impl Announced {
    /// Takes in an alarm event, and makes it quiet unless somebody should hear of it now.
    pub(super) fn observe(&mut self, alarm: &mut Alarm, time: Timestamp, is_late: bool) {
        let known = self.0.iter().position(|entry| entry.firing.alarm.rule == alarm.rule);
        match (alarm.state, known) {
            (AlarmState::Firing, _) if !is_late => self.set(Firing { alarm: alarm.clone(), since: time }),
            // Whoever was told of an alarm is told of its end, however late. An earlier episode's end is not that.
            (AlarmState::Resolved, Some(index)) if !is_late || time >= self.0[index].firing.since => {
                self.0.remove(index);
            }
            _ => alarm.quiet = true,
        }
    }

    /// Follows a site that has reworded an alarm, as it does when an outage's cause changes. Says whether it has.
    pub(super) fn take_messages(&mut self, firing: &[Firing]) -> bool {
        let mut is_reworded = false;
        for known in self.0.iter_mut().map(|entry| &mut entry.firing.alarm) {
            let at_site = firing.iter().map(|firing| &firing.alarm).find(|at_site| at_site.rule == known.rule);
            if let Some(at_site) = at_site.filter(|at_site| at_site.message != known.message) {
                known.message.clone_from(&at_site.message);
                is_reworded = true;
            }
        }
        is_reworded
    }

    /// Compares with a current status, and returns the alarm events that set the hub right.
    pub(super) fn reconcile(&mut self, firing: &[Firing], is_late: impl Fn(Timestamp) -> bool) -> Vec<Alarm> {
        let mut corrections = Vec::new();
        self.0.retain_mut(|Entry { firing: known, is_doubted }| {
            let is_missing = !HUB_RULES.contains(&known.alarm.rule.as_str())
                && firing.iter().all(|at| at.alarm.rule != known.alarm.rule);
            let is_over = *is_doubted && is_missing;
            *is_doubted = is_missing;
            corrections.extend(is_over.then(|| resolved(&known.alarm, "The site no longer reports this")));
            !is_over
        });
        // One that began a moment ago is announced by its own event.
        for at_site in firing.iter().filter(|at_site| is_late(at_site.since)) {
            let Firing { alarm, since } = at_site;
            if self.alarms().all(|known| known.rule != alarm.rule || known.severity < alarm.severity) {
                let message = format!("{} (It began at {since:.0} and still holds.)", alarm.message);
                corrections.push(Alarm { message, state: AlarmState::Firing, ..alarm.clone() });
                self.set(at_site.clone());
            }
        }
        corrections
    }

    /// Ends every alarm, and returns the events that say so.
    pub(super) fn end_all(&mut self, why: &str) -> Vec<Alarm> {
        self.0.drain(..).map(|entry| resolved(&entry.firing.alarm, why)).collect()
    }

    pub(super) fn alarms(&self) -> impl Iterator<Item = &Alarm> {
        self.0.iter().map(|entry| &entry.firing.alarm)
    }

    pub(super) fn active(&self) -> Vec<ActiveAlarm> {
        self.0
            .iter()
            .map(|Entry { firing, .. }| ActiveAlarm { alarm: firing.alarm.clone(), since: firing.since })
            .collect()
    }

    fn set(&mut self, firing: Firing) {
        let has_room = self.0.len() < MAX_ALARMS;
        match self.0.iter_mut().find(|entry| entry.firing.alarm.rule == firing.alarm.rule) {
            Some(entry) => {
                entry.firing.alarm = firing.alarm;
                entry.is_doubted = false;
            }
            None if has_room => self.0.push(Entry { firing, is_doubted: false }),
            None => {}
        }
    }
}

fn resolved(alarm: &Alarm, why: &str) -> Alarm {
    Alarm { state: AlarmState::Resolved, message: format!("{why}: {}", alarm.message), value: None, ..alarm.clone() }
}

#[cfg(test)]
mod tests {
    use packwatch_model::AlarmState::{Firing as Began, Resolved as Ended};
    use packwatch_model::Severity;

    use super::*;

    const LATE: bool = true;
    const FRESH: bool = false;

    fn alarm(state: AlarmState) -> Alarm {
        Alarm {
            rule: "hot".into(),
            state,
            severity: Severity::Warning,
            message: "Hot.".into(),
            value: None,
            quiet: false,
        }
    }

    fn notifies(announced: &mut Announced, state: AlarmState, time_s: i64, is_late: bool) -> bool {
        let mut alarm = alarm(state);
        announced.observe(&mut alarm, Timestamp::from_second(time_s).unwrap(), is_late);
        !alarm.quiet
    }

    fn status(since_s: i64) -> [Firing; 1] {
        [Firing { alarm: alarm(Began), since: Timestamp::from_second(since_s).unwrap() }]
    }

    #[test]
    fn an_episode_in_a_backlog_notifies_nobody() {
        let mut announced = Announced::default();
        assert!(!notifies(&mut announced, Began, 1, LATE) && announced.active().is_empty());
        assert!(!notifies(&mut announced, Ended, 2, LATE));
    }

    #[test]
    fn a_fresh_alarm_notifies_once_and_so_does_its_late_end() {
        let mut announced = Announced::default();
        assert_eq!(announced.reconcile(&status(1), |_| FRESH), [], "a status can be ahead of the event");
        assert!(notifies(&mut announced, Began, 1, FRESH));
        assert_eq!(announced.reconcile(&status(1), |_| LATE), []);
        assert_eq!(announced.reconcile(&[], |_| LATE), [], "and ahead of the end");
        assert!(notifies(&mut announced, Ended, 2, LATE) && announced.active().is_empty());
    }

    #[test]
    fn an_old_alarm_that_still_holds_is_announced_once_whatever_the_backlog_says() {
        let mut announced = Announced::default();
        let corrections = announced.reconcile(&status(50), |_| LATE);
        assert_eq!(corrections[0].message, "Hot. (It began at 1970-01-01T00:00:50Z and still holds.)");
        for (state, time_s) in [(Began, 10), (Ended, 20), (Began, 50)] {
            assert!(!notifies(&mut announced, state, time_s, LATE));
        }
        assert_eq!((announced.reconcile(&status(50), |_| LATE), announced.active().len()), (vec![], 1));
    }

    #[test]
    fn a_new_message_at_the_site_replaces_the_announced_one() {
        let mut announced = Announced::default();
        notifies(&mut announced, Began, 1, FRESH);
        let mut firing = status(1);
        assert!(!announced.take_messages(&firing));
        firing[0].alarm.message = "Hot for another reason.".into();
        assert!(announced.take_messages(&firing));
        assert_eq!(announced.active()[0].alarm.message, "Hot for another reason.");
    }

    #[test]
    fn an_alarm_whose_end_was_lost_is_resolved_by_the_second_status_without_it() {
        let mut announced = Announced::default();
        notifies(&mut announced, Began, 1, FRESH);
        assert_eq!(announced.reconcile(&[], |_| LATE), []);
        assert_eq!(announced.reconcile(&[], |_| LATE)[0].state, Ended);
        assert_eq!(announced.active(), []);
    }
}
