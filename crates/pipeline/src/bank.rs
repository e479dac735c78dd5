use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_live::Live;
use packwatch_model::{Name, Pack, PackId, Reading, extra};
use serde::{Deserialize, Serialize};

/// How often a bank is reported while none of its members has anything new.
const REPEAT_EVERY: Duration = Duration::from_secs(10);

/// A table under `[banks]`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BankConfig {
    /// The names of its members. On a hub, `site/pack`.
    pub packs: Vec<String>,
    /// How they are connected.
    pub wiring: Wiring,
    /// The user's labels.
    #[serde(default)]
    pub labels: BTreeMap<Name, Name>,
}

/// How the members of a bank are connected.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Wiring {
    /// Currents and capacities add up.
    Parallel,
    /// Voltages add up, and the weakest member limits the rest.
    Series,
}

/// Several packs that are reported as one more.
#[derive(Clone, Debug)]
pub struct Bank {
    pub(crate) pack: Arc<Pack>,
    pub(crate) members: Arc<[PackId]>,
    wiring: Wiring,
    /// When it was last reported, and how many members were silent then.
    reported: Option<(Instant, usize)>,
}

impl Bank {
    /// A bank that is reported as `pack`.
    pub fn new(pack: Pack, members: Vec<PackId>, wiring: Wiring) -> Self {
        Self { pack: Arc::new(pack), members: members.into(), wiring, reported: None }
    }

    /// What it is reported as.
    pub fn pack(&self) -> &Pack {
        &self.pack
    }

    /// The bank's reading, if there is news. While a member is silent it holds no totals, since they would be too small.
    pub(crate) fn reading(&mut self, live: &Live, now: Instant) -> Option<Reading> {
        let states: Vec<_> = self.members.iter().filter_map(|id| live.pack(id)).collect();
        let readings: Vec<_> = states.iter().filter_map(|state| state.reading(now)).collect();
        let silent = self.members.len() - readings.len();
        let newest = states.iter().filter_map(|state| Some(state.latest.as_ref()?.received_at)).max()?;
        let is_news = |(at, was_silent): (Instant, _)| newest > at || silent != was_silent || now - at >= REPEAT_EVERY;
        if !self.reported.is_none_or(is_news) {
            return None;
        }
        self.reported = Some((now, silent));
        let mut reading = if silent == 0 { combine(&readings, self.wiring) } else { Reading::default() };
        reading.extra.set(extra::MEMBERS, self.members.len() as f64);
        reading.extra.set(extra::SILENT_MEMBERS, silent as f64);
        Some(reading)
    }
}

/// A value is known only if every member reports it.
fn combine(members: &[&Reading], wiring: Wiring) -> Reading {
    let fold = |value: fn(&Reading) -> Option<f64>, join: fn(f64, f64) -> f64| {
        members.iter().map(|member| value(member)).reduce(|left, right| Some(join(left?, right?)))?
    };
    let round = |value: f64| (value * 1000.0).round() / 1000.0 + 0.0;
    let sum = |value| fold(value, |left, right| left + right).map(round);
    let mean = |value| sum(value).map(|sum| round(sum / members.len() as f64));
    let least = |value| fold(value, f64::min);
    let most = |value| fold(value, f64::max);

    let mut bank = match wiring {
        Wiring::Parallel => {
            let capacity_ah = sum(|member| member.capacity_ah);
            let weighted_soc = sum(|member| Some(member.soc_percent? * member.capacity_ah?));
            Reading {
                voltage_v: mean(|member| member.voltage_v),
                current_a: sum(|member| member.current_a),
                soc_percent: weighted_soc.zip(capacity_ah.filter(|ah| *ah > 0.0)).map(|(soc, ah)| round(soc / ah)),
                remaining_ah: sum(|member| member.remaining_ah),
                capacity_ah,
                ..Reading::default()
            }
        }
        Wiring::Series => Reading {
            voltage_v: sum(|member| member.voltage_v),
            current_a: mean(|member| member.current_a),
            soc_percent: least(|member| member.soc_percent),
            remaining_ah: least(|member| member.remaining_ah),
            capacity_ah: least(|member| member.capacity_ah),
            ..Reading::default()
        },
    };
    bank.power_w = sum(|member| member.power_w);
    bank.suspect = members.iter().any(|member| member.suspect);
    bank.extra.set_known(extra::CELL_MIN_V, least(Reading::cell_min_v));
    bank.extra.set_known(extra::CELL_MAX_V, most(Reading::cell_max_v));
    bank
}

#[cfg(test)]
mod tests {
    use super::*;

    fn member(voltage_v: f64, current_a: f64, soc_percent: f64, capacity_ah: f64) -> Reading {
        Reading {
            voltage_v: Some(voltage_v),
            current_a: Some(current_a),
            soc_percent: Some(soc_percent),
            capacity_ah: Some(capacity_ah),
            ..Reading::default()
        }
    }

    #[test]
    fn in_parallel_currents_add_up_and_charge_is_weighted() {
        let members = [&member(53.1, 0.1, 100.0, 100.0), &member(53.2, 0.2, 20.0, 300.0)];
        assert_eq!(combine(&members, Wiring::Parallel), member(53.15, 0.3, 40.0, 400.0));
    }

    #[test]
    fn in_series_voltages_add_up_and_the_weakest_limits() {
        let members = [&member(26.5, -10.0, 80.0, 100.0), &member(26.4, -10.2, 60.0, 105.0)];
        assert_eq!(combine(&members, Wiring::Series), member(52.9, -10.1, 60.0, 100.0));
    }

    #[test]
    fn a_value_that_one_member_lacks_is_unknown() {
        let members = [&member(53.1, 5.0, 50.0, 100.0), &Reading { voltage_v: Some(53.1), ..Reading::default() }];
        assert_eq!(combine(&members, Wiring::Parallel), Reading { voltage_v: Some(53.1), ..Reading::default() });
    }
}
