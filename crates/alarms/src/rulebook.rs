//! Lays the configuration over the built-in rules, pack by pack.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use packwatch_config::nearest;
use packwatch_model::{Chemistry, Fields, Name, Pack, Severity};

use crate::field::Field;
use crate::limits::{DISCHARGE_CURRENT_HIGH, LIMITS, Limit};
use crate::policy::Policy;
use crate::problem::RuleProblem;
use crate::rule::{Condition, Rule, Side};
use crate::{AlarmsConfig, ConfigError, RuleConfig, catalog};

/// How many distinct rule sets are offered for sharing. A fleet has few kinds of pack.
const MAX_SHARED_SETS: usize = 64;

/// A configuration that has been checked.
pub(crate) struct Rulebook {
    config: AlarmsConfig,
    /// Packs that are alike share a set, which keeps it in the processor's cache.
    shared: Vec<Arc<RuleSet>>,
}

impl Rulebook {
    pub(crate) fn new(config: &AlarmsConfig) -> Result<Self, ConfigError> {
        let check = |table: String, id: &Name, rule: &RuleConfig| {
            compile(id, rule, None, &Fields::default())
                .map_err(|problem| ConfigError { table, problem: problem.to_string() })
        };
        for (id, rule) in &config.rules {
            check(format!("alarms.rules.{id}"), id, rule)?;
        }
        for (pack, id, rule) in per_pack(config) {
            let whole = config.rules.get(id).map_or_else(|| rule.clone(), |lower| lower.overlaid(rule));
            check(format!("alarms.packs.{pack}.{id}"), id, &whole)?;
        }
        Ok(Self { config: config.clone(), shared: Vec::new() })
    }

    pub(crate) fn rules_for(&mut self, pack: &Pack, chemistry: Option<Chemistry>, settings: &Fields) -> Arc<RuleSet> {
        let tables = self.tables_for(pack);
        let built_in = LIMITS.iter().filter(|limit| !tables.contains_key(limit.id));
        let mut set = RuleSet::default();
        set.rules.extend(built_in.map(|limit| limit.rule(chemistry, settings)));
        for (id, table) in tables {
            if table.enabled != Some(false) {
                // `new` has seen every table compile.
                set.rules.extend(compile(&id, &table, chemistry, settings).ok().flatten());
            }
            set.tables.insert(id, table);
        }
        set.rules.retain(|rule| rule.condition.trip.is_finite());
        self.share(set)
    }

    /// As [`RuleSet::policy`], for a pack whose rules are not needed.
    pub(crate) fn policy(&self, pack: &Pack, id: &str, default: Policy) -> Option<Policy> {
        policy_by(self.tables_for(pack).get(id), default)
    }

    pub(crate) fn tables_for(&self, pack: &Pack) -> BTreeMap<Name, RuleConfig> {
        let general = self.config.rules.iter().filter(|(_, table)| table.applies_to(pack));
        let mut tables: BTreeMap<_, _> = general.map(|(id, table)| (id.clone(), table.clone())).collect();
        for (name, id, table) in per_pack(&self.config) {
            if pack.id.is_called(name) && table.applies_to(pack) {
                // A rule of the user's needs its condition, even where it would not have chosen this pack.
                let lower = tables.get(id).or_else(|| self.config.rules.get(id).filter(|lower| lower.has_subject()));
                tables.insert(id.clone(), lower.map_or_else(|| table.clone(), |lower| lower.overlaid(table)));
            }
        }
        tables
    }

    fn share(&mut self, set: RuleSet) -> Arc<RuleSet> {
        if let Some(shared) = self.shared.iter().find(|shared| ***shared == set) {
            return shared.clone();
        }
        let set = Arc::new(set);
        self.shared.truncate(MAX_SHARED_SETS - 1);
        self.shared.insert(0, set.clone());
        set
    }
}

/// The rules of one pack.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct RuleSet {
    /// Those that are tried on every reading.
    pub(crate) rules: Vec<Rule>,
    tables: BTreeMap<Name, RuleConfig>,
}

impl RuleSet {
    pub(crate) fn has_rule(&self, id: &str) -> bool {
        self.rules.iter().any(|rule| rule.id == id)
    }

    pub(crate) fn is_disabled(&self, id: &str) -> bool {
        self.tables.get(id).is_some_and(|table| table.enabled == Some(false))
    }

    /// `default` as the user has changed it, unless the rule is off.
    pub(crate) fn policy(&self, id: &str, default: Policy) -> Option<Policy> {
        policy_by(self.tables.get(id), default)
    }
}

fn policy_by(table: Option<&RuleConfig>, default: Policy) -> Option<Policy> {
    match table {
        Some(table) if table.enabled == Some(false) => None,
        Some(table) if table.has_subject() => Some(default),
        Some(table) => Some(overridden(default, table)),
        None => Some(default),
    }
}

fn per_pack(config: &AlarmsConfig) -> impl Iterator<Item = (&Name, &Name, &RuleConfig)> {
    config.packs.iter().flat_map(|(pack, rules)| rules.iter().map(move |(id, rule)| (pack, id, rule)))
}

/// The rule that a table makes, or `None` if it only changes the policy of an alarm that is raised elsewhere.
pub(crate) fn compile(
    id: &Name,
    table: &RuleConfig,
    chemistry: Option<Chemistry>,
    settings: &Fields,
) -> Result<Option<Rule>, RuleProblem> {
    if !id.is_identifier() {
        return Err(RuleProblem::InvalidName);
    }
    let has_condition =
        table.has_subject() || table.has_threshold() || table.release.is_some() || table.r#while.is_some();
    let limit = LIMITS.iter().find(|limit| *id == limit.id);
    let is_users_own = table.has_subject() && catalog::gives_way(id);
    let mut rule = if is_users_own && let Some(field) = subject(table)? {
        new_rule(id, condition(field, table)?)
    } else if catalog::conditions().any(|name| *id == name) {
        return if has_condition { Err(RuleProblem::TakesNoCondition) } else { Ok(None) };
    } else if table.has_subject() && (limit.is_some() || catalog::protections().any(|name| *id == name)) {
        return Err(RuleProblem::ReplacesBuiltIn);
    } else if let Some(field) = subject(table)? {
        new_rule(id, condition(field, table)?)
    } else if let Some(limit) = limit {
        moved(limit, limit.rule(chemistry, settings), table)?
    } else if !table.unlisted && !catalog::protections().any(|name| *id == name) {
        let built_in = LIMITS.iter().map(|limit| limit.id).chain(catalog::protections()).chain(catalog::conditions());
        return Err(RuleProblem::UnknownRule { nearest: nearest(id, built_in).unwrap_or_default().to_owned() });
    } else if has_condition {
        new_rule(id, condition(Field::Protection(id.clone()), table)?)
    } else {
        return Ok(None);
    };
    if let Some(gate) = &table.r#while {
        rule.gate = Some(Condition::parse(gate, table.unlisted)?);
    }
    rule.policy = overridden(rule.policy, table);
    Ok(Some(rule))
}

fn subject(table: &RuleConfig) -> Result<Option<Field>, RuleProblem> {
    match (&table.field, &table.protection) {
        (None, None) => Ok(None),
        (Some(field), None) => Field::parse(field, table.unlisted).map(Some),
        (None, Some(protection)) => Field::protection(protection, table.unlisted).map(Some),
        (Some(_), Some(_)) => Err(RuleProblem::TwoSubjects),
    }
}

fn new_rule(id: &Name, condition: Condition) -> Rule {
    let policy = match &condition.field {
        Field::Protection(name) if condition.side == Side::Above => catalog::policy(name),
        _ => Policy { severity: Severity::Warning, hold: Duration::ZERO, advice: Name::default() },
    };
    Rule { id: id.clone(), condition, gate: None, bms_limit: None, policy }
}

fn condition(field: Field, table: &RuleConfig) -> Result<Condition, RuleProblem> {
    match (threshold(table)?, field.is_flag()) {
        (Some(_), Some(true)) => Err(RuleProblem::IsFlag(field.to_string())),
        (Some((side, trip)), _) => released(Condition::threshold(field, side, trip, trip), table),
        (None, Some(false)) => Err(RuleProblem::IsNumber(field.to_string())),
        (None, _) if table.release.is_some() => Err(RuleProblem::ReleaseAlone),
        (None, _) => Ok(Condition::flag(field, table.is.unwrap_or(true))),
    }
}

/// A built-in threshold rule, with the user's threshold if there is one.
fn moved(limit: &Limit, mut rule: Rule, table: &RuleConfig) -> Result<Rule, RuleProblem> {
    let own_side = rule.condition.side;
    match threshold(table)? {
        Some((_, trip)) if limit.id == DISCHARGE_CURRENT_HIGH && trip >= 0.0 => {
            Err(RuleProblem::PositiveDischarge(trip))
        }
        Some((side, trip)) if side == own_side => {
            rule.condition.trip = trip;
            rule.condition.release = limit.release(trip);
            Ok(Rule { condition: released(rule.condition, table)?, ..rule })
        }
        None if table.is.is_none() && table.release.is_none() => Ok(rule),
        _ => Err(RuleProblem::WrongSide(own_side.as_str())),
    }
}

fn threshold(table: &RuleConfig) -> Result<Option<(Side, f64)>, RuleProblem> {
    if [table.above, table.below, table.release].into_iter().flatten().any(|number| !number.is_finite()) {
        return Err(RuleProblem::NotFinite);
    }
    match (table.above, table.below, table.is) {
        (None, None, _) => Ok(None),
        (Some(trip), None, None) => Ok(Some((Side::Above, trip))),
        (None, Some(trip), None) => Ok(Some((Side::Below, trip))),
        _ => Err(RuleProblem::TwoThresholds),
    }
}

fn released(condition: Condition, table: &RuleConfig) -> Result<Condition, RuleProblem> {
    let Condition { side, trip, .. } = condition;
    let release = table.release.unwrap_or(condition.release);
    if side.is_past(release, trip) {
        return Err(RuleProblem::ReleasePastTrip { release, side: side.as_str(), trip });
    }
    Ok(Condition { release, ..condition })
}

fn overridden(default: Policy, table: &RuleConfig) -> Policy {
    Policy {
        severity: table.severity.unwrap_or(default.severity),
        hold: table.hold.map_or(default.hold, |hold| hold.0),
        advice: table.message.clone().unwrap_or(default.advice),
    }
}
