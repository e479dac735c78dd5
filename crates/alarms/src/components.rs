//! The alarms of the collector itself.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use packwatch_live::Component;
use packwatch_model::alarm_names::EVENTS_LOST;
use packwatch_model::{Name, Severity};

use crate::catalog::{self, SINK_BEHIND};
use crate::policy::{Finding, Policy};
use crate::rule::Verdict;
use crate::rulebook::RuleSet;
use crate::settings::list;
use crate::tracker::{Evaluation, Origin, Trackers};
use crate::watched::whole_seconds;

/// Nothing undoes a loss, so its alarm ends after somebody has had time to see it.
const LOSS_ALARM_LASTS: Duration = Duration::from_secs(3600);
const LOSS_ADVICE: &str = "The log says why, and `packwatch_events_lost_total` counts them all.";

/// The components that have raised one alarm.
struct Raised {
    worst: Severity,
    findings: Vec<String>,
}

/// Turns the conditions of `components` into alarms. Those with the same one share an alarm, whose value counts them.
pub(crate) fn observe(
    components: &[Arc<Component>],
    trackers: &mut Trackers,
    rules: &RuleSet,
    evaluation: &mut Evaluation,
) {
    let behind = rules.policy(SINK_BEHIND, catalog::policy(SINK_BEHIND));
    let mut raised = BTreeMap::<&str, Raised>::new();
    let mut note = |rule, severity: Severity, finding| {
        let raised = raised.entry(rule).or_insert(Raised { worst: severity, findings: Vec::new() });
        raised.worst = raised.worst.max(severity);
        raised.findings.push(finding);
    };
    let mut is_sink_stuck = false;
    for component in components {
        let status = component.status();
        for condition in &status.conditions {
            let message = condition.message.trim_end_matches('.');
            note(condition.rule, condition.severity, format!("{component}: {message}"));
        }
        if let Some(loss) = status.last_loss.filter(|loss| evaluation.now - loss.at < LOSS_ALARM_LASTS) {
            let noun = if loss.events == 1 { "event" } else { "events" };
            let finding = format!("{component} has lost {} {noun} ({})", loss.events, loss.reason.replace('_', " "));
            note(EVENTS_LOST, Severity::Warning, finding);
        }
        let Some(policy) = &behind else { continue };
        let Some(backlog) = status.backlog.filter(|backlog| backlog.events > 0) else { continue };
        is_sink_stuck |= status.failing;
        if backlog.overdue > policy.hold {
            let error = status.last_error.filter(|_| status.failing);
            let cause = error.map(|(_, error)| format!(" ({error})")).unwrap_or_default();
            let overdue = whole_seconds(backlog.overdue);
            let finding = format!("{component} is {overdue} behind, with {} events{cause}", backlog.events);
            note(SINK_BEHIND, policy.severity, finding);
        }
    }

    let is_over = |id: &Name, _| !(raised.contains_key(id.as_str()) || (is_sink_stuck && id == SINK_BEHIND));
    trackers.lapses(Verdict::Clear, evaluation, is_over);
    for (rule, Raised { worst, findings }) in raised {
        let policy = match rule {
            // Its hold time has been applied to the backlog.
            SINK_BEHIND => behind.clone().map(|policy| Policy { hold: Duration::ZERO, ..policy }),
            _ => {
                let advice = if rule == EVENTS_LOST { LOSS_ADVICE.into() } else { Name::default() };
                rules.policy(rule, Policy { severity: worst, hold: Duration::ZERO, advice })
            }
        };
        let Some(policy) = policy else { continue };
        let count = Some(findings.len() as f64);
        let finding = Finding::new(count, format!("{}.", list(findings.into_iter()).unwrap_or_default()));
        if trackers.firing().any(|firing| firing.alarm.rule == rule && firing.alarm.value < count) {
            trackers.announce(&rule.into(), &policy, None, evaluation, finding);
        } else {
            trackers.holds(&rule.into(), Origin::Other, &policy, evaluation, || finding);
        }
    }
    trackers.end("its rule no longer applies", evaluation.time, evaluation.events, |id, _| rules.is_disabled(id));
    trackers.settle(evaluation);
}
