//! Turns a sink's outcomes into its health, its alarms and its pauses.

use std::time::Duration;

use packwatch_live::Component;
use packwatch_live::retry::Backoff;
use packwatch_model::Severity;
use tokio::time::Instant;

use crate::outcome::{DeliveryError, Outcome, RetryClass};
use crate::policy::Policy;

pub(crate) struct Health<'a> {
    component: &'a Component,
    policy: Policy,
    backoff: Backoff,
    /// The first delivery since the last failure.
    working_since: Option<Instant>,
    /// The first attempt since the last delivery.
    trying_since: Option<Instant>,
}

impl<'a> Health<'a> {
    pub(crate) fn new(component: &'a Component, policy: Policy) -> Self {
        let backoff = Backoff::new(policy.first_retry, policy.longest_retry);
        Self { component, policy, backoff, working_since: None, trying_since: None }
    }

    pub(crate) fn attempting(&mut self) {
        self.trying_since.get_or_insert_with(Instant::now);
    }

    /// Returns how long to wait before the next attempt.
    pub(crate) fn failed(&mut self, error: &DeliveryError) -> Duration {
        self.component.failed(error);
        if error.class == RetryClass::Blocked {
            let message = format!("{}{error}", self.policy.blocked_preface);
            self.component.raise(self.policy.blocked_rule, Severity::Warning, message);
        }
        self.update_stall_alarm(error);
        if self.working_since.take().is_some_and(|since| since.elapsed() >= self.policy.steady_after) {
            self.backoff.reset();
        }
        // The back-off comes on top, so that sites which were given the same time do not return in step.
        error.retry_after + self.backoff.next_delay()
    }

    pub(crate) fn count_losses(&self, outcome: &Outcome) {
        if let Outcome::Rejected(rejections) = outcome {
            for rejection in rejections {
                self.component.lost(rejection.reason, rejection.events);
            }
        }
    }

    /// A batch is dealt with. Unless it `is_finished`, a failure of the sink's work after the commit follows.
    pub(crate) fn settled(&mut self, outcome: &Outcome, is_finished: bool) {
        self.trying_since = None;
        match outcome {
            Outcome::NothingToSend => return,
            Outcome::Delivered if is_finished => self.component.working(),
            Outcome::Delivered => {}
            Outcome::Rejected(rejections) => {
                for rejection in rejections {
                    self.component.failed(&rejection.message);
                }
            }
        }
        self.working_since.get_or_insert_with(Instant::now);
        self.clear_alarms();
    }

    pub(crate) fn clear_alarms(&self) {
        self.component.clear(self.policy.blocked_rule);
        if let Some(alarm) = self.policy.stall_alarm {
            self.component.clear(alarm.rule);
        }
    }

    fn update_stall_alarm(&mut self, error: &DeliveryError) {
        let Some(alarm) = self.policy.stall_alarm else { return };
        let is_blocked = error.class == RetryClass::Blocked;
        let stalled_for = self.trying_since.get_or_insert_with(Instant::now).elapsed();
        if is_blocked && !alarm.covers_blocked {
            self.trying_since = None;
            self.component.clear(alarm.rule);
        } else if is_blocked || stalled_for > alarm.after {
            self.component.raise(alarm.rule, Severity::Warning, error.to_string());
        }
    }
}

#[cfg(test)]
mod tests {
    use packwatch_live::Role;

    use super::*;
    use crate::policy::StallAlarm;

    const SECOND: Duration = Duration::from_secs(1);

    fn raised(component: &Component) -> Vec<&'static str> {
        component.status().conditions.iter().map(|condition| condition.rule).collect()
    }

    #[test]
    fn a_stall_alarm_waits_out_an_outage_but_not_a_refusal() {
        let component = Component::new(Role::Sink, "s3");
        let stall_alarm = Some(StallAlarm { rule: "stalled", after: 10 * SECOND, covers_blocked: true });
        let mut health = Health::new(&component, Policy { stall_alarm, ..Policy::default() });
        health.failed(&DeliveryError::retry("down"));
        assert_eq!(raised(&component), [""; 0]);
        health.trying_since = Some(Instant::now() - 11 * SECOND);
        health.failed(&DeliveryError::retry("down"));
        assert_eq!(raised(&component), ["stalled"]);

        health.settled(&Outcome::Delivered, true);
        assert_eq!(raised(&component), [""; 0]);
        health.failed(&DeliveryError::blocked("wrong key"));
        assert_eq!(raised(&component), ["delivery_blocked", "stalled"]);
    }

    #[test]
    fn a_refusal_ends_an_alarm_that_is_only_for_outages() {
        let component = Component::new(Role::Sink, "mqtt");
        let stall_alarm = Some(StallAlarm { rule: "unreachable", after: 10 * SECOND, covers_blocked: false });
        let mut health = Health::new(&component, Policy { stall_alarm, ..Policy::default() });
        health.trying_since = Some(Instant::now() - 11 * SECOND);
        health.failed(&DeliveryError::retry("down"));
        assert_eq!(raised(&component), ["unreachable"]);
        health.failed(&DeliveryError::blocked("wrong password"));
        health.failed(&DeliveryError::retry("down"));
        assert_eq!(raised(&component), ["delivery_blocked"]);
    }

    #[test]
    fn a_batch_that_sent_nothing_ends_no_alarm() {
        let component = Component::new(Role::Sink, "phone");
        let mut health = Health::new(&component, Policy::default());
        health.failed(&DeliveryError::blocked("wrong token"));
        health.settled(&Outcome::NothingToSend, true);
        assert_eq!(raised(&component), ["delivery_blocked"]);
        assert!(component.status().failing);
    }

    #[test]
    fn the_waits_start_over_only_once_the_sink_has_been_steady() {
        let component = Component::new(Role::Sink, "mqtt");
        let fourth_wait = |steady_after| {
            let mut health = Health::new(&component, Policy { first_retry: SECOND, steady_after, ..Policy::default() });
            for _ in 0..3 {
                health.failed(&DeliveryError::retry("dropped"));
                health.settled(&Outcome::Delivered, true);
            }
            health.failed(&DeliveryError::retry("dropped"))
        };
        assert!(fourth_wait(Duration::ZERO) <= SECOND);
        assert!(fourth_wait(3600 * SECOND) >= 4 * SECOND);
    }
}
