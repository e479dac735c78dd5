use std::time::Duration;

use packwatch_model::Chemistry;
use packwatch_model::protection::*;
use packwatch_sim::{Battery, Fault, Load, PackSpec, TimedFault, Values, Weakness};

fn battery(load: Load, faults: &[Fault]) -> Battery {
    Battery::new(PackSpec { load, faults: faults.iter().copied().map(Into::into).collect(), ..PackSpec::default() })
}

fn at(battery: &mut Battery, seconds: u64) -> Values {
    battery.advance_to(Duration::from_secs(seconds));
    battery.measure().clone()
}

#[test]
fn a_seed_decides_everything() {
    let after_an_hour = |seed| at(&mut Battery::new(PackSpec { seed, ..PackSpec::default() }), 3600);
    assert_eq!(after_an_hour(5), after_an_hour(5));
    assert_ne!(after_an_hour(5).cells_v, after_an_hour(6).cells_v);
}

#[test]
fn a_resting_cell_changes_one_time_in_four_by_a_millivolt_or_two() {
    let mut changes_mv = Vec::new();
    for soc_percent in (5..95).map(f64::from) {
        let mut battery = Battery::new(PackSpec { load: Load::Rest, soc_percent, ..PackSpec::default() });
        let series: Vec<_> = (1..=20).map(|second| at(&mut battery, second).cells_v).collect();
        let pairs = series.windows(2).flat_map(|pair| pair[0].iter().zip(&pair[1]));
        changes_mv.extend(pairs.map(|(before, after)| ((after - before).abs() * 1000.0).round()));
    }
    let share = |size| changes_mv.iter().filter(|change| **change == size).count() as f64 / changes_mv.len() as f64;
    assert!((0.70..0.78).contains(&share(0.0)), "{}", share(0.0));
    assert!((0.16..0.24).contains(&share(1.0)), "{}", share(1.0));
    assert!((0.04..0.09).contains(&share(2.0)), "{}", share(2.0));
}

#[test]
fn cycles_reach_both_ends_without_a_trip_and_pass_the_usable_capacity() {
    for chemistry in [Chemistry::Lfp, Chemistry::Nmc, Chemistry::Lto] {
        let mut battery = Battery::new(PackSpec { chemistry, load: Load::Cycles, cells: 4, ..PackSpec::default() });
        let mut charged_ah = 0.0;
        for second in (10..30_000).step_by(10) {
            let values = at(&mut battery, second);
            assert!(values.protections.is_empty(), "{chemistry:?} at {second} s: {values:?}");
            charged_ah += values.current_a.max(0.0) * 10.0 / 3600.0;
            if charged_ah > 0.0 && values.current_a == 0.0 {
                assert_eq!(values.soc_percent, 100.0, "a full charge sets the count right");
                break;
            }
        }
        assert!((charged_ah / battery.usable_capacity_ah() - 1.0).abs() < 0.02, "{chemistry:?}: {charged_ah} Ah");
    }
}

#[test]
fn a_pack_that_starts_full_or_empty_does_not_trip() {
    for (seed, soc_percent) in (0..50).zip([0.0, 100.0].into_iter().cycle()) {
        let values = at(&mut Battery::new(PackSpec { seed, soc_percent, ..PackSpec::default() }), 10);
        assert!(values.protections.is_empty(), "{values:?}");
    }
}

#[test]
fn a_household_charges_by_day_and_discharges_by_night() {
    let mut battery = Battery::new(PackSpec { cells: 4, start_of_day: Duration::ZERO, ..PackSpec::default() });
    let hourly: Vec<_> = (1..=24).map(|hour| at(&mut battery, hour * 3600)).collect();
    assert!(hourly[..5].iter().chain(&hourly[19..]).all(|values| values.current_a < 0.0));
    assert!(hourly[14].soc_percent > hourly[6].soc_percent + 10.0);
    assert!(hourly[14].probes_c[0] > hourly[3].probes_c[0] + 3.0);
}

#[test]
fn a_cell_with_more_resistance_sags_further() {
    let mut battery = battery(Load::Constant(-50.0), &[Fault::WeakCell(7, Weakness::Resistance(1.5))]);
    let before = at(&mut battery, 0);
    let after = at(&mut battery, 5);
    assert_eq!(after.lowest_cell().0, 7);
    let shown_ohm = (before.cells_v[6] - after.cells_v[6]) / 50.0;
    assert!((shown_ohm / battery.cells()[6].resistance_after_ohm(5.0) - 1.0).abs() < 0.1, "{shown_ohm}");
}

#[test]
fn a_small_cell_is_first_to_both_ends_and_an_unbalanced_one_to_one_end() {
    let first_to_trip = |weakness, current_a| {
        let mut battery = battery(Load::Constant(current_a), &[Fault::WeakCell(3, weakness)]);
        let values = (1..1000).map(|step| at(&mut battery, step * 10)).find(|values| !values.protections.is_empty());
        let values = values.unwrap();
        if current_a > 0.0 { values.highest_cell().0 } else { values.lowest_cell().0 }
    };
    assert_eq!([70.0, -70.0].map(|current_a| first_to_trip(Weakness::Capacity(0.9), current_a)), [3, 3]);
    assert_eq!(first_to_trip(Weakness::Imbalance(-0.08), -70.0), 3);
    assert_ne!(first_to_trip(Weakness::Imbalance(-0.08), 70.0), 3);
}

#[test]
fn an_overcurrent_trips_after_its_delay_and_releases_after_its_time() {
    let mut battery = battery(Load::Constant(-200.0), &[]);
    assert!(at(&mut battery, 29).discharge_enabled);
    let tripped = at(&mut battery, 32);
    assert!(tripped.protections.contains(DISCHARGE_OVERCURRENT) && tripped.charge_enabled);
    assert_eq!(tripped.current_a, 0.0);
    assert!(at(&mut battery, 92).current_a < -190.0);
}

#[test]
fn a_lowered_limit_trips_unless_emergency_mode_bypasses_it() {
    let lowered = Fault::Setting("cell_overvoltage_trip_v", 3.2);
    let mut battery = battery(Load::Constant(10.0), &[lowered]);
    assert!(at(&mut battery, 2).protections.contains(CELL_OVERVOLTAGE));
    battery.inject(Fault::Emergency, Some(Duration::from_secs(20)));
    let bypassed = at(&mut battery, 12);
    assert!(bypassed.charge_enabled);
    assert_eq!(bypassed.emergency_time_s, 1790);
    let after = at(&mut battery, 22);
    assert!(!after.charge_enabled);
    assert_eq!(after.emergency_time_s, 0);
    battery.clear(lowered);
    assert_eq!(battery.limits().cell_overvoltage_trip_v, 3.6);
    assert!(at(&mut battery, 24).charge_enabled);
}

#[test]
fn frost_stops_charging_only() {
    let values = at(&mut Battery::new(PackSpec { ambient_c: -5.0, ..PackSpec::default() }), 1);
    assert!(values.protections.contains(CHARGE_UNDERTEMPERATURE) && !values.charge_enabled && values.discharge_enabled);
}

#[test]
fn the_highest_cell_is_balanced_unless_its_lead_is_poor() {
    let balanced = |faults: &[Fault]| {
        let mut battery = battery(Load::Constant(30.0), faults);
        (1..500).find_map(|step| at(&mut battery, step * 10).balancing_cell.filter(|number| *number == 5))
    };
    let high = Fault::WeakCell(5, Weakness::Imbalance(0.05));
    assert_eq!(balanced(&[high]), Some(5));
    assert_eq!(balanced(&[high, Fault::WeakCell(5, Weakness::Lead(0.4))]), None);
}

#[test]
fn the_current_can_lag_the_cells() {
    let cut = TimedFault { fault: Fault::Protection(SHORT_CIRCUIT), start: Duration::from_secs(10), duration: None };
    let load = Load::Constant(-50.0);
    let current_lag = Duration::from_secs(2);
    let mut battery = Battery::new(PackSpec { load, current_lag, faults: vec![cut], ..PackSpec::default() });
    let [before, during, after] = [9, 11, 13].map(|second| at(&mut battery, second));
    assert!(during.voltage_v > before.voltage_v + 0.3 && during.current_a < -49.0);
    assert_eq!(after.current_a, 0.0);
}
