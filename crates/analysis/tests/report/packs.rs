//! Simulated packs, seen as a collector would see them.

use std::time::Duration;

use fastrand::Rng;
use jiff::tz::TimeZone;
use packwatch_analysis::{Analyst, FindingKind, Outcome, PackReport};
use packwatch_model::{Pack, Reading, Timestamp, extra};
use packwatch_sim::{Battery, Fault, PackSpec, Values};

pub(crate) fn found(report: &PackReport) -> Vec<(FindingKind, Option<usize>)> {
    report.findings.iter().map(|finding| (finding.kind, finding.cell)).collect()
}

pub(crate) fn reason<T>(outcome: &Outcome<T>) -> &str {
    match outcome {
        Outcome::Known(_) => "it is known",
        Outcome::Unknown { reason } => reason,
    }
}

pub(crate) fn start() -> Timestamp {
    "2026-03-01T09:00:00Z".parse().expect("a valid time")
}

pub(crate) fn analyst() -> Analyst {
    Analyst::new(Pack::new("pack", "sim").into(), TimeZone::UTC)
}

pub(crate) struct Recording {
    pub spec: PackSpec,
    pub length: Duration,
    pub interval: Duration,
    /// The step in which the BMS reports the current.
    pub current_step_a: f64,
    /// How many gaps of 2 to 60 minutes there are.
    pub gaps: usize,
}

impl Recording {
    pub(crate) fn new(spec: PackSpec, hours: u64) -> Self {
        Self {
            spec,
            length: Duration::from_hours(hours),
            interval: Duration::from_secs(5),
            current_step_a: 0.01,
            gaps: 0,
        }
    }

    pub(crate) fn with_fault(mut self, fault: Fault) -> Self {
        self.spec.faults.push(fault.into());
        self
    }

    /// `alter` may change each reading. The battery at the end holds the truth.
    pub(crate) fn analyse(&self, alter: impl FnMut(&mut Reading)) -> (PackReport, Battery) {
        let mut analyst = analyst();
        let battery = self.feed(&mut analyst, start(), alter);
        (analyst.finish(), battery)
    }

    pub(crate) fn feed(&self, analyst: &mut Analyst, start: Timestamp, mut alter: impl FnMut(&mut Reading)) -> Battery {
        let mut rng = Rng::with_seed(self.spec.seed);
        let gap = |_| {
            let start = self.length.mul_f64(rng.f64());
            start..start + Duration::from_mins(rng.u64(2..=60))
        };
        let gaps: Vec<_> = (0..self.gaps).map(gap).collect();
        let mut battery = Battery::new(self.spec.clone());
        let mut now = Duration::ZERO;
        while now < self.length {
            if !gaps.iter().any(|gap| gap.contains(&now)) {
                battery.advance_to(now);
                let mut reading = self.reading(battery.measure());
                alter(&mut reading);
                analyst.observe(start + now, &reading);
            }
            now += self.interval;
        }
        battery
    }

    fn reading(&self, values: &Values) -> Reading {
        let each = |values: &[f64]| values.iter().copied().map(Some).collect::<Vec<_>>();
        Reading {
            voltage_v: Some((values.voltage_v * 100.0).round() / 100.0),
            current_a: Some((values.current_a / self.current_step_a).round() * self.current_step_a),
            soc_percent: Some(values.soc_percent.round()),
            capacity_ah: Some(values.capacity_ah),
            cells_v: each(&values.cells_v),
            temperatures_c: [("probe1", values.probes_c[0])].into_iter().collect(),
            protections: Some(values.protections.clone()),
            extra: [(extra::LEAD_RESISTANCES_OHM, each(&values.lead_resistances_ohm).into())].into_iter().collect(),
            ..Reading::default()
        }
    }
}
