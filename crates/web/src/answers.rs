//! Makes the documents of the API from the live state.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_live::{Component, ComponentStatus, Live, PackState, Role};
use packwatch_model::extra::{MEMBERS, SILENT_MEMBERS};
use packwatch_model::{Name, PackId, Reading, Severity};
use serde::Deserialize;

use crate::api::{
    Collector, CollectorAlarm, Counts, ExtendedDetail, ExtendedFleet, ExtendedSummary, FiringAlarm, LastError,
    PackDetail, PackSummary, PartHealth, SourceMetric, Status, Values, WarmestSensor,
};
use crate::time_left::time_left;

/// At a hub, a bank may have a whole fleet for its members.
const MAX_LISTED_MEMBERS: usize = 60;

/// Which packs to list.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct FleetQuery {
    search: String,
    status: Option<Status>,
    offset: usize,
    limit: Option<usize>,
}

pub(crate) fn fleet(live: &Live, query: &FleetQuery) -> ExtendedFleet {
    let packs = live.packs();
    let components = live.components();
    let now = Instant::now();
    let search = query.search.to_lowercase();
    let mut counts = Counts::default();
    let mut matching = Vec::new();
    for state in packs.iter().filter(|state| !state.pack.is_collector()) {
        let status = status(state, now);
        match status {
            Status::Critical => counts.critical += 1,
            Status::Silent => counts.silent += 1,
            Status::Warning => counts.warning += 1,
            Status::Ok => counts.ok += 1,
        }
        if query.status.is_none_or(|wanted| wanted == status) && mentions(state, &search) {
            matching.push((status, state));
        }
    }
    matching.sort_by_key(|(status, _)| *status);
    let page = matching.iter().skip(query.offset).take(query.limit.unwrap_or(usize::MAX));
    let packs = page.map(|(_, state)| ExtendedSummary {
        summary: summary(live, state, source_of(state, &components), now),
        time_left: time_left(state, now),
    });
    ExtendedFleet { counts, matching: matching.len(), packs: packs.collect() }
}

pub(crate) fn pack(live: &Live, id: &PackId) -> Option<ExtendedDetail> {
    let state = live.pack(id).filter(|state| !state.pack.is_collector())?;
    let components = live.components();
    let source = source_of(&state, &components);
    let source_metrics = source.into_iter().flat_map(Component::samples).map(|sample| SourceMetric {
        name: sample.metric.name.into(),
        label: sample.label.map(|(_, value)| value),
        value: sample.value,
    });
    let now = Instant::now();
    let detail = PackDetail {
        summary: summary(live, &state, source, now),
        last_reading: state.latest.as_ref().and_then(|latest| latest.event.reading().cloned()),
        info: state.info.clone(),
        settings: state.settings.clone(),
        totals: state.totals,
        source_metrics: source_metrics.collect(),
    };
    let mut members: Vec<_> = state.members.iter().filter_map(|id| live.pack(id)).collect();
    members.sort_by_key(|member| status(member, now));
    members.truncate(MAX_LISTED_MEMBERS);
    Some(ExtendedDetail {
        detail,
        time_left: time_left(&state, now),
        members: members.iter().map(|member| summary(live, member, source_of(member, &components), now)).collect(),
        warmest_sensor: warmest_of_members(live, &state, now),
    })
}

pub(crate) fn collector(live: &Live) -> Collector {
    let (collectors, packs): (Vec<_>, Vec<_>) = live.packs().into_iter().partition(|state| state.pack.is_collector());
    let mut alarms = Vec::new();
    for state in collectors {
        for alarm in firing(&state) {
            alarms.push(CollectorAlarm { site: state.pack.id.site.clone(), alarm });
        }
    }
    alarms.sort_by_key(|entry| Reverse(entry.alarm.severity));
    let shown_by_packs: HashSet<&Name> = packs.iter().map(|state| &state.source).collect();
    let mut components = live.components();
    components.retain(|component| component.role() != Role::Source || !shown_by_packs.contains(component.id()));
    Collector { version: env!("CARGO_PKG_VERSION").into(), alarms, parts: components.iter().map(health).collect() }
}

pub(crate) fn values(reading: &Reading) -> Values {
    let count = |name| reading.extra.number(name).map(|count| count as u32);
    Values {
        voltage_v: reading.voltage_v,
        current_a: reading.current_a,
        power_w: reading.power_w,
        soc_percent: reading.soc_percent,
        cell_spread_v: reading.cell_spread_v(),
        temperature_max_c: reading.temperatures_c.iter().map(|(_, celsius)| *celsius).reduce(f64::max),
        members: count(MEMBERS),
        silent_members: count(SILENT_MEMBERS),
    }
}

fn status(state: &PackState, now: Instant) -> Status {
    let Some(reading) = state.reading(now) else { return Status::Silent };
    match state.alarms.iter().map(|active| active.alarm.severity).max() {
        Some(Severity::Critical) => Status::Critical,
        Some(Severity::Warning) => Status::Warning,
        _ if reading.extra.number(SILENT_MEMBERS).is_some_and(|count| count > 0.0) => Status::Warning,
        _ => Status::Ok,
    }
}

/// Whether each word of `search` is in the pack's name, site, protocol, labels or alarm rules.
fn mentions(state: &PackState, search: &str) -> bool {
    search.split_whitespace().all(|word| {
        let rules = state.alarms.iter().map(|active| active.alarm.rule.as_str());
        let mut texts = state.pack.tags().map(|(_, value)| value).chain([state.pack.protocol.as_str()]).chain(rules);
        texts.any(|text| text.to_lowercase().contains(word))
    })
}

/// `components` is in the order of role and id.
fn source_of<'a>(state: &PackState, components: &'a [Arc<Component>]) -> Option<&'a Component> {
    let index = components
        .binary_search_by(|component| (component.role(), component.id()).cmp(&(Role::Source, &state.source)))
        .ok()?;
    Some(&components[index])
}

/// A bank has none while a member is silent, since that one may be the warmest.
fn warmest_of_members(live: &Live, bank: &PackState, now: Instant) -> Option<WarmestSensor> {
    let mut warmest: Option<WarmestSensor> = None;
    for id in bank.members.iter() {
        let member = live.pack(id)?;
        for (sensor, celsius) in member.reading(now)?.temperatures_c.iter() {
            if warmest.as_ref().is_none_or(|so_far| *celsius > so_far.temperature_c) {
                warmest = Some(WarmestSensor {
                    pack: id.name.clone(),
                    site: id.site.clone(),
                    sensor: Name::new(sensor),
                    temperature_c: *celsius,
                });
            }
        }
    }
    warmest
}

fn summary(live: &Live, state: &PackState, source: Option<&Component>, now: Instant) -> PackSummary {
    let mut values = state.reading(now).map(values);
    if let Some(values) = &mut values
        && let Some(warmest) = warmest_of_members(live, state, now)
    {
        values.temperature_max_c = Some(warmest.temperature_c);
    }
    PackSummary {
        pack: state.pack.clone(),
        source: state.source.clone(),
        status: status(state, now),
        age_s: state.age(now).map(seconds),
        values,
        alarms: firing(state),
        link: state.link.clone(),
        last_error: source.and_then(|source| last_error(source.status())),
    }
}

fn firing(state: &PackState) -> Vec<FiringAlarm> {
    let alarms = state.alarms.iter().map(|active| FiringAlarm {
        rule: active.alarm.rule.clone(),
        severity: active.alarm.severity,
        message: active.alarm.message.clone(),
        since: active.since,
    });
    let mut alarms: Vec<_> = alarms.collect();
    alarms.sort_by_key(|alarm| (Reverse(alarm.severity), alarm.since));
    alarms
}

fn health(component: &Arc<Component>) -> PartHealth {
    let status = component.status();
    PartHealth {
        role: component.role().as_str().into(),
        id: component.id().clone(),
        failing: status.failing,
        backlog_events: status.backlog.map(|backlog| backlog.events),
        overdue_s: status.backlog.map(|backlog| seconds(backlog.overdue)),
        last_error: last_error(status),
    }
}

fn last_error(status: ComponentStatus) -> Option<LastError> {
    status.last_error.map(|(time, message)| LastError { time, message })
}

fn seconds(duration: Duration) -> f64 {
    duration.as_millis() as f64 / 1e3
}
