//! Finds rules that are well-formed and yet can never fire.

use std::collections::BTreeSet;

use packwatch_model::{Fields, MAX_CELLS, Name, Pack, protection};

use crate::field::{Derived, Field, IDLE_CURRENT_A};
use crate::rule::{Condition, Rule, Side};
use crate::rulebook::compile;
use crate::{AlarmsConfig, RuleConfig};

/// A pack as the configuration describes it.
pub struct PackProfile {
    /// Its name and labels. On a bus, the stand-in for the packs that are yet to be found.
    pub pack: Pack,
    /// The protections that its protocol has beyond the shared ones; `None` if it may have any.
    pub own_protections: Option<Vec<String>>,
}

/// A sentence on each of the user's rules that can never fire on `packs`, with the remedy.
pub fn idle_rules(config: &AlarmsConfig, packs: &[PackProfile]) -> Vec<String> {
    let mut warnings = Vec::new();
    let mut warn = |table: String, why: Option<String>| {
        warnings.extend(why.map(|why| format!("`{table}` can never fire: {why}")));
    };
    for (id, table) in &config.rules {
        let why = why_idle(id, table, packs).or_else(|| unmatched_labels(table, packs));
        warn(format!("alarms.rules.{id}"), why);
    }
    for (pack, tables) in &config.packs {
        for (id, table) in tables {
            let whole = config.rules.get(id).map_or_else(|| table.clone(), |lower| lower.overlaid(table));
            warn(format!("alarms.packs.{pack}.{id}"), why_idle(id, &whole, packs));
        }
    }
    warnings
}

fn why_idle(id: &Name, table: &RuleConfig, packs: &[PackProfile]) -> Option<String> {
    if table.enabled == Some(false) {
        return None;
    }
    let rule = compile(id, table, None, &Fields::default()).ok()??;
    let mut conditions = [Some(&rule.condition), rule.gate.as_ref()].into_iter().flatten();
    let impossible = conditions.find_map(|condition| {
        out_of_range(condition).or_else(|| unreported_protection(condition, packs).filter(|_| !table.unlisted))
    });
    impossible.or_else(|| contradiction(&rule))
}

fn out_of_range(condition: &Condition) -> Option<String> {
    let Condition { field, side, trip, .. } = condition;
    if matches!(field, Field::Cell(number) if *number > MAX_CELLS) {
        return Some(format!("no pack has more than {MAX_CELLS} cells; correct the cell's number"));
    }
    // A built-in rule without a threshold of the user's gets one from the BMS.
    let range = field.possible_range().filter(|_| trip.is_finite() && !condition.is_flag)?;
    let furthest = if *side == Side::Above { *range.end() } else { *range.start() };
    (!side.is_past(furthest, *trip))
        .then(|| format!("{field} is never {} {}; check the number and its unit", side.as_str(), field.quantity(*trip)))
}

fn unreported_protection(condition: &Condition, packs: &[PackProfile]) -> Option<String> {
    let Field::Protection(name) = &condition.field else { return None };
    let is_shared = protection::SHARED.iter().any(|(shared, _)| name == shared);
    let may_report = |pack: &PackProfile| {
        pack.own_protections.as_ref().is_none_or(|own| own.iter().any(|protection| *name == protection.as_str()))
    };
    let is_idle = condition.side == Side::Above && !is_shared && !packs.is_empty() && !packs.iter().any(may_report);
    is_idle.then(|| format!("the protocol of no source reports {name}; choose another protection"))
}

fn contradiction(rule: &Rule) -> Option<String> {
    let gate = rule.gate.as_ref()?;
    let [own, other] = [&rule.condition, gate].map(as_threshold);
    let has_overlap = if own.is_flag {
        own.side == other.side
    } else {
        own.side == other.side || own.side.is_past(other.trip, own.trip)
    };
    let is_disjoint = own.field == other.field && own.trip.is_finite() && !has_overlap;
    is_disjoint.then(|| format!("\"{}\" and \"{gate}\" exclude each other; change one of them", rule.condition))
}

/// Charging and discharging are thresholds on the current.
fn as_threshold(condition: &Condition) -> Condition {
    let on_current = |side, trip| Condition::threshold(Field::CURRENT, side, trip, trip);
    match (&condition.field, condition.side) {
        (Field::Derived(Derived::Charging), Side::Above) => on_current(Side::Above, IDLE_CURRENT_A),
        (Field::Derived(Derived::Discharging), Side::Above) => on_current(Side::Below, -IDLE_CURRENT_A),
        _ => condition.clone(),
    }
}

fn unmatched_labels(table: &RuleConfig, packs: &[PackProfile]) -> Option<String> {
    let by_labels = RuleConfig { labels: table.labels.clone(), ..RuleConfig::default() };
    // The names of packs on a bus are not known yet.
    let is_matched =
        table.labels.contains_key("pack") || packs.iter().any(|profile| by_labels.applies_to(&profile.pack));
    if is_matched || packs.is_empty() || !table.has_subject() || table.enabled == Some(false) {
        return None;
    }
    let known: BTreeSet<_> = packs.iter().flat_map(|profile| profile.pack.tags()).collect();
    let known = known.iter().filter(|(key, _)| table.labels.contains_key(*key));
    let known: Vec<_> = known.take(8).map(|(key, value)| format!("{key} = {value:?}")).collect();
    let hint = if known.is_empty() { String::new() } else { format!(" (there are: {})", known.join(", ")) };
    Some(format!("no pack has all of its `labels`{hint}; correct them"))
}
