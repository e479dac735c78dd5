use packwatch_jk::Jk;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{Driver, Reading, RejectReason, Setup, Value};

use crate::frames::{ACK, Frame, SECRETS, cells_24s, cells_32s, cells_jk04, device_info, settings};

fn decode(frames: &[Frame]) -> Bench {
    let mut bench = Bench::open::<Jk>(&Setup::default()).unwrap();
    for frame in frames {
        bench.bytes(&frame.0);
    }
    bench.finish();
    bench
}

fn reading(frames: &[Frame]) -> Reading {
    decode(frames).readings().pop().unwrap().clone()
}

fn per_cell(numbers: &[f64]) -> Vec<Option<f64>> {
    numbers.iter().copied().map(Some).collect()
}

fn sensors(reading: &Reading) -> Vec<(&str, f64)> {
    reading.temperatures_c.iter().map(|(name, celsius)| (name.as_str(), *celsius)).collect()
}

fn protections(reading: &Reading) -> Vec<&str> {
    reading.protections.as_ref().unwrap().iter().map(|name| name.as_str()).collect()
}

#[test]
fn both_jk02_layouts_give_the_values_sent() {
    for (frame, sensor_count) in [(cells_24s(), 3), (cells_32s(), 5)] {
        let reading = reading(&[frame]);
        let numbers = [
            ("voltage_v", 13.204),
            ("current_a", -7.063),
            ("soc_percent", 68.0),
            ("soh_percent", 97.0),
            ("remaining_ah", 142.464),
            ("capacity_ah", 210.0),
            ("cycled_ah", 4481.724),
            ("cycles", 21.0),
            ("uptime_s", 6_877_982.0),
            ("balance_current_a", -2.019),
        ];
        assert_eq!(reading.numbers().collect::<Vec<_>>(), numbers);
        assert_eq!(reading.switches().map(|(_, on)| on).collect::<Vec<_>>(), [true, false, true]);
        assert_eq!(reading.cells_v, per_cell(&[3.294, 3.301, 3.299, 3.31]));
        assert_eq!(reading.extra.get("lead_resistances_ohm"), Some(&per_cell(&[0.061, 0.062, 0.063, 0.064]).into()));
        let all = [("mosfet", 31.2), ("probe1", 28.4), ("probe2", -3.1), ("probe4", 18.3), ("probe5", 18.4)];
        assert_eq!(sensors(&reading), all[..sensor_count]);
        assert!(protections(&reading).is_empty() && !reading.suspect);
    }
}

#[test]
fn a_balancer_reports_only_what_it_knows() {
    let expected = Reading {
        voltage_v: Some(9.8941),
        cells_v: per_cell(&[3.294, 3.301, 3.2991]),
        balancing: Some(true),
        balance_current_a: Some(1.425),
        uptime_s: Some(12_192),
        extra: [("lead_resistances_ohm", per_cell(&[0.125, 0.13, 0.14]).into())].into_iter().collect(),
        ..Reading::default()
    };
    assert_eq!(reading(&[cells_jk04()]), expected);
}

#[test]
fn a_balancer_with_one_wild_number_keeps_the_others_and_has_no_sum() {
    let wild_cell = reading(&[cells_jk04(), cells_jk04().floats(10, &[f32::NAN])]);
    assert_eq!(wild_cell.cells_v[2], Some(3.2991));
    assert!(wild_cell.cells_v[1].unwrap().is_infinite() && wild_cell.suspect);
    assert_eq!(wild_cell.voltage_v, None);
    let wild_current = reading(&[cells_jk04().floats(222, &[f32::NAN])]);
    assert_eq!(wild_current.voltage_v, Some(9.8941));
}

#[test]
fn sensors_that_are_not_fitted_are_absent() {
    let unfitted = cells_32s().put(214, [0b0011_1011]).words(144, &[-2000]).words(256, &[0, 0]);
    assert_eq!(sensors(&reading(&[device_info("11.48"), unfitted.clone()])), [("probe1", 28.4)]);
    let at_freezing = [("probe1", 28.4), ("probe4", 0.0), ("probe5", 0.0)];
    assert_eq!(sensors(&reading(&[device_info("14.20"), unfitted])), at_freezing);
}

#[test]
fn alarm_bits_are_named_and_the_password_reminder_is_no_fault() {
    let alarms = |word| reading(&[cells_32s().longs(166, &[word])]);
    assert_eq!((protections(&alarms(1 << 19)).len(), alarms(1 << 19).protections_raw), (0, Some(0x8_0000)));
    let expected = ["cell_overvoltage", "charge_mosfet_fault", "short_circuit", "temperature_sensor_fault"];
    assert_eq!(protections(&alarms(0x41_4090)), expected);
    assert_eq!(protections(&reading(&[cells_24s().put(136, [0x00, 0x02])])), ["charge_undertemperature"]);
    assert_eq!(Jk::descriptor().protections.len(), 4);
}

#[test]
fn extras_appear_while_they_mean_something() {
    let idle = reading(&[cells_32s().words(236, &[-7720])]).extra;
    assert_eq!((idle.flag("heating"), idle.number("emergency_time_s")), (Some(false), Some(0.0)));
    for name in ["heater_current_a", "charge_phase", "lead_warnings", "undervoltage_release_in_s"] {
        assert_eq!(idle.get(name), None, "{name}");
    }
    let busy = cells_32s().put(215, [1]).words(218, &[1799]).words(236, &[2500]).words(210, &[12]).put(280, [2, 4]);
    let busy = reading(&[busy.longs(146, &[0b0100])]).extra;
    let numbers = ["heater_current_a", "emergency_time_s", "undervoltage_release_in_s"].map(|name| busy.number(name));
    assert_eq!(numbers, [Some(2.5), Some(1799.0), Some(12.0)]);
    assert_eq!((busy.get("charge_phase"), busy.flag("dry_contact2")), (Some(&"float".into()), Some(true)));
    assert_eq!(busy.get("lead_warnings"), Some(&per_cell(&[0.0, 0.0, 1.0, 0.0]).into()));
}

#[test]
fn a_gap_keeps_the_cell_numbers_and_a_dead_cell_is_shown() {
    let gap = reading(&[cells_32s().longs(70, &[0b1101]).words(8, &[0]).longs(150, &[9903])]);
    assert_eq!((gap.cells_v, gap.suspect), (vec![Some(3.294), None, Some(3.299), Some(3.31)], false));
    for frame in [cells_32s(), cells_24s()] {
        let dead = reading(&[frame.words(8, &[0])]);
        assert_eq!((dead.cells_v[1], dead.voltage_v, dead.suspect), (Some(0.0), Some(13.204), true));
    }
}

#[test]
fn a_bms_without_cells_is_read_and_a_frame_that_holds_no_cells_is_not() {
    let empty = reading(&[cells_32s().put(6, [0; 68]).longs(150, &[0]).longs(166, &[4])]);
    assert_eq!((protections(&empty), empty.cells_v.len(), empty.suspect), (vec!["cell_count_mismatch"], 0, false));
    let bench = decode(&[cells_32s(), cells_32s().words(6, &[9000; 4])]);
    assert_eq!((bench.readings().len(), bench.rejections()[0].reason), (1, RejectReason::Implausible));
}

#[test]
fn a_wild_cell_does_not_cost_the_frame_with_its_alarm() {
    for (cells_mv, first_v) in [(&[9000][..], 9.0), (&[-1; 4], 65.535)] {
        let wild = reading(&[cells_32s().words(6, cells_mv).longs(166, &[1 << 10])]);
        assert_eq!(wild.cells_v[0], Some(first_v));
        assert_eq!(protections(&wild), ["frontend_fault"]);
    }
}

#[test]
fn an_alarm_bit_without_a_name_is_a_fault_all_the_same() {
    assert_eq!(protections(&reading(&[cells_32s().longs(166, &[1 << 30])])), ["unnamed_fault"]);
}

#[test]
fn a_lost_lead_that_doubles_a_cell_is_shown_with_its_alarm() {
    let broken = reading(&[cells_32s(), cells_32s().words(6, &[0, 6595]).longs(166, &[1])]);
    assert_eq!(broken.cells_v[..2], [Some(0.0), Some(6.595)]);
    assert_eq!((protections(&broken), broken.suspect), (vec!["sense_wire_fault"], true));
}

#[test]
fn a_cut_off_frame_that_passes_the_sum_by_luck_is_dropped() {
    let next = cells_32s().0;
    let lucky = (0..=255).map(|counter| [&cells_32s().put(5, [counter]).0[..200], &next].concat());
    for stream in lucky {
        let mut bench = Bench::open::<Jk>(&Setup::default()).unwrap();
        bench.bytes(&[&stream, &b"AT\r\n"[..], &ACK].concat());
        assert_eq!(bench.readings(), [&reading(&[cells_32s()])]);
        assert_eq!(bench.rejections().len(), 1);
    }
}

#[test]
fn device_info_tells_of_a_factory_password_and_never_shows_one() {
    let bench = decode(&[device_info("15.38")]);
    let info = bench.info().unwrap();
    let texts: Vec<_> = info.texts().map(|(_, text)| text).collect();
    assert_eq!(texts, ["JK_PB2A16S20P", "15A", "15.38", "3052412345", "Shed"]);
    assert_eq!(info.extra.get("manufacture_date"), Some(&"2024-05-16".into()));
    assert_eq!((info.extra.number("float_time_s"), info.factory_password), (Some(28_800.0), Some(false)));
    assert!(SECRETS.iter().all(|secret| !format!("{:?}", bench.actions).contains(secret)));
    for (offset, factory) in [(62, "1234\0"), (118, "123456\0")] {
        assert_eq!(decode(&[device_info("15.38").put(offset, factory)]).info().unwrap().factory_password, Some(true));
    }
}

#[test]
fn settings_are_read_in_the_layout_that_the_cells_prove() {
    let bench = decode(&[device_info("10.07"), settings(), cells_32s()]);
    let values = &bench.settings().unwrap().values;
    let expected: [(&str, Value); 14] = [
        ("cell_undervoltage_trip_v", 2.6.into()),
        ("cell_overvoltage_trip_v", 3.65.into()),
        ("balance_trigger_v", 0.005.into()),
        ("power_off_v", 2.5.into()),
        ("discharge_overcurrent_trip_a", 150.into()),
        ("charge_undertemperature_trip_c", (-20).into()),
        ("capacity_ah", 280.into()),
        ("short_circuit_delay_s", 0.0015.into()),
        ("discharge_switch", false.into()),
        ("link_resistances_ohm", per_cell(&[0.00011, 0.00012]).into()),
        ("ignore_temperature_sensors", true.into()),
        ("smart_sleep", true.into()),
        ("float_mode", true.into()),
        ("discharge_undertemperature_trip_c", (-10).into()),
    ];
    for (name, value) in &expected {
        assert_eq!(values.get(name), Some(value), "{name}");
    }
    assert_eq!((values.get("heater_start_c"), values.get("smart_sleep_v")), (None, None));
    assert_eq!(decode(&[settings()]).settings(), bench.settings());

    let old = decode(&[device_info("10.07"), settings()]);
    let values = &old.settings().unwrap().values;
    assert_eq!(values.get("link_resistances_ohm"), Some(&per_cell(&[0.00015, 0.00016]).into()));
    assert_eq!(values.get("bus_address"), None);
}

#[test]
fn a_balancer_has_settings_of_its_own() {
    let frame = Frame::new(1).put(34, [16]).floats(38, &[3.2]).floats(106, &[0.003, 2.0]).put(114, [1]);
    let bench = decode(&[frame, cells_jk04()]);
    let values = &bench.settings().unwrap().values;
    let numbers = ["cell_count", "power_off_v", "balance_trigger_v", "balance_current_a"].map(|it| values.number(it));
    assert_eq!((numbers, values.flag("balance_switch")), ([16.0, 3.2, 0.003, 2.0].map(Some), Some(true)));
}
