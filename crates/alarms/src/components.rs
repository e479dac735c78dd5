//! The alarms of the collector itself.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use packwatch_live::Component;
use packwatch_model::{Name, Severity};

use crate::catalog::{self, SINK_BEHIND};
use crate::rule::Policy;
use crate::rulebook::RuleSet;
use crate::settings::list;
use crate::tracker::{Moment, Origin, Trackers, Verdict};
use crate::watched::whole_seconds;

/// Turns the trouble of `components` into alarms. Parts with the same trouble share one alarm, whose value counts them.
pub(crate) fn observe(components: &[Arc<Component>], trackers: &mut Trackers, rules: &RuleSet, moment: &mut Moment) {
    let behind = rules.policy(SINK_BEHIND, catalog::policy(SINK_BEHIND));
    let mut troubles = BTreeMap::<&str, (Severity, Vec<String>)>::new();
    let mut note = |rule, severity: Severity, finding| {
        let (worst, findings) = troubles.entry(rule).or_insert((severity, Vec::new()));
        *worst = severity.max(*worst);
        findings.push(finding);
    };
    let mut is_sink_stuck = false;
    for component in components {
        let status = component.status();
        for condition in &status.conditions {
            note(
                condition.rule,
                condition.severity,
                format!("{component}: {}", condition.message.trim_end_matches('.')),
            );
        }
        let (Some(backlog), Some(policy)) = (status.backlog.filter(|backlog| backlog.events > 0), &behind) else {
            continue;
        };
        is_sink_stuck |= status.failing;
        if backlog.overdue > policy.hold {
            let cause = status.last_error.filter(|_| status.failing).map(|(_, error)| format!(" ({error})"));
            let (overdue, events, cause) = (whole_seconds(backlog.overdue), backlog.events, cause.unwrap_or_default());
            note(SINK_BEHIND, policy.severity, format!("{component} is {overdue} behind, with {events} events{cause}"));
        }
    }

    let is_over = |id: &Name, _| !(troubles.contains_key(id.as_str()) || (is_sink_stuck && id == SINK_BEHIND));
    trackers.lapses(Verdict::Clear, moment.now, is_over);
    for (rule, (severity, findings)) in troubles {
        let policy = match rule {
            // Its hold time has been applied to the backlog.
            SINK_BEHIND => behind.clone().map(|policy| Policy { hold: Duration::ZERO, ..policy }),
            _ => rules.policy(rule, Policy { severity, hold: Duration::ZERO, advice: Name::default() }),
        };
        let Some(policy) = policy else { continue };
        let count = Some(findings.len() as f64);
        let finding = (count, format!("{}.", list(findings.into_iter()).unwrap_or_default()));
        if trackers.firing().any(|firing| firing.alarm.rule == rule && firing.alarm.value < count) {
            trackers.announce(&rule.into(), &policy, None, moment, finding);
        } else {
            trackers.holds((&rule.into(), Origin::Other), &policy, moment, || finding);
        }
    }
    trackers.end("its rule no longer applies", moment.time, moment.events, |id, _| rules.is_disabled(id));
    trackers.settle(moment);
}
