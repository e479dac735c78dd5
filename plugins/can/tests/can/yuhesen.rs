use std::time::Duration;

use packwatch_can::Yuhesen;
use packwatch_sdk::conformance::{Kit, Sample};
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{Action, CanFrame, Checksums, Driver, RejectReason, SafeRequests, Setup, checksum};
use serde_json::{json, to_value};

use crate::{deliver, frame, protections, setup};

const POWER: &str = "18C4E1EF#6013A6FF4006305C";
const FLAGS: &str = "18C4E2EF#502000F001CE3F70";
const PERIOD: Duration = Duration::from_millis(100);

fn listen() -> Bench {
    Bench::open::<Yuhesen>(&setup(json!({}))).unwrap()
}

/// One of the frames above with another counter, and with the bits of `toggled` inverted.
fn varied(text: &str, counter: u64, toggled: u64) -> CanFrame {
    let mut frame = frame(text);
    let word = u64::from_le_bytes(frame.data[..].try_into().unwrap());
    frame.data = (word & !(0xF << 52) ^ toggled | (counter % 16) << 52).to_le_bytes().into();
    frame.data[7] = checksum::xor8(&frame.data[..7]);
    frame
}

fn reasons(bench: &Bench) -> Vec<RejectReason> {
    bench.rejections().iter().map(|rejection| rejection.reason).collect()
}

#[test]
fn the_two_frames_make_one_reading_in_either_order() {
    let expected = json!([{
        "voltage_v": 49.6, "current_a": -0.9, "remaining_ah": 16.0, "soc_percent": 80.0,
        "temperatures_c": { "max": 3.1, "min": -5.0 },
        "protections": ["charge_undertemperature"], "protections_raw": 0x20,
        "extra": { "charging": false, "model_bits": 0.0 },
    }]);
    for frames in [format!("{POWER} 18C4D2EF#0100700000102041 {FLAGS}"), format!("{FLAGS} {POWER}")] {
        let mut bench = listen();
        assert_eq!(to_value(deliver(&mut bench, &frames).wait(PERIOD * 50).readings()).unwrap(), expected);
        assert!(bench.requests().is_empty() && bench.rejections().is_empty());
    }
}

#[test]
fn each_protection_that_is_set_for_one_frame_is_reported_at_once() {
    let names = "cell_overvoltage cell_undervoltage pack_overvoltage pack_undervoltage charge_overtemperature
        charge_undertemperature discharge_overtemperature discharge_undertemperature charge_overcurrent
        discharge_overcurrent short_circuit frontend_fault software_lock";
    for (bit, name) in (8..).zip(names.split_whitespace()) {
        let mut bench = listen();
        bench.can(&varied(FLAGS, 0, 1 << 13)).can(&varied(POWER, 0, 0)).can(&varied(FLAGS, 1, 1 << 13 ^ 1 << bit));
        assert_eq!(protections(bench.readings()[1]), name);
        assert_eq!(protections(bench.can(&varied(FLAGS, 2, 1 << 13)).readings()[2]), "");
    }
}

#[test]
fn a_lone_frame_is_reported_without_its_sibling() {
    let mut bench = listen();
    deliver(&mut bench, FLAGS).wait(PERIOD * 3);
    assert_eq!((bench.readings()[0].soc_percent, bench.readings()[0].voltage_v), (Some(80.0), None));
}

#[test]
fn a_half_that_stops_coming_is_dropped_with_or_without_a_clock() {
    for (period, with_voltage) in [(PERIOD * 2, 6), (Duration::ZERO, 9)] {
        let mut bench = listen();
        deliver(&mut bench, POWER);
        for counter in 0..30 {
            bench.can(&varied(FLAGS, counter, 0)).wait(period);
        }
        assert_eq!(bench.readings().len(), 30);
        assert_eq!(bench.readings().iter().filter(|reading| reading.voltage_v.is_some()).count(), with_voltage);
    }
}

#[test]
fn gaps_in_the_counter_are_lost_frames_unless_they_came_damaged() {
    let mut bench = listen();
    for counter in [14, 15, 0, 3, 4] {
        bench.can(&varied(POWER, counter, 0));
    }
    deliver(&mut bench, "18C4E1EF#6013A6FF40065000 18C4E1EF#6013").can(&varied(POWER, 8, 0));
    let lost =
        bench.actions.iter().filter_map(|(_, it)| if let Action::Lost(count) = it { Some(*count) } else { None });
    assert_eq!(lost.collect::<Vec<_>>(), [2, 1]);
    assert_eq!(reasons(&bench), [RejectReason::Checksum, RejectReason::Malformed]);
}

#[test]
fn a_frozen_counter_gives_no_reading_unless_a_protection_changes() {
    let mut bench = listen();
    for noise in 0..4 {
        bench.can(&varied(POWER, 3, noise)).can(&varied(FLAGS, 3, noise)).wait(PERIOD * 20);
    }
    assert_eq!((bench.readings().len(), reasons(&bench)), (1, vec![RejectReason::Frozen; 6]));
    assert!(protections(bench.can(&varied(FLAGS, 3, 1 << 18)).readings()[1]).contains("short_circuit"));
}

#[test]
fn a_chassis_that_has_lost_its_bms_is_not_an_empty_battery() {
    let mut bench = listen();
    deliver(&mut bench, &format!("{POWER} {FLAGS} 18C4E2EF#0000000000004040 18C4E1EF#0000000000004040")).finish();
    assert_eq!((bench.readings().len(), reasons(&bench)), (1, vec![RejectReason::Implausible; 2]));
    assert_eq!(bench.can(&varied(FLAGS, 5, 0)).finish().readings()[1].voltage_v, None);
}

#[test]
fn a_missing_or_impossible_value_leaves_the_others() {
    let mut bench = listen();
    bench.can(&varied(POWER, 0, 0x1360)).can(&varied(FLAGS, 0, 0xAF));
    let reading = bench.readings()[0];
    assert_eq!(reading.voltage_v, None);
    assert_eq!(reading.current_a, Some(-0.9));
    assert_eq!(reading.soc_percent, Some(255.0));
    assert_eq!(protections(reading), "charge_undertemperature");
}

#[test]
fn a_probe_only_listens() {
    assert_eq!(Yuhesen::new(&Setup::default()).unwrap().begin_probe(&[]), SafeRequests::Only(Vec::new()));
}

#[test]
fn a_wrong_xor_can_be_ignored() {
    let mut bench = Bench::open::<Yuhesen>(&Setup { checksums: Checksums::Ignore, ..Setup::default() }).unwrap();
    assert_eq!(deliver(&mut bench, "18C4E1EF#6013A6FF40063000").finish().readings()[0].voltage_v, Some(49.6));
}

#[test]
fn the_model_selects_the_meaning_of_the_spare_bits() {
    let docked = json!({ "charging": true, "charge_state": "front_dock", "model_bits": 3.0 });
    let mut docked_and_low = docked.clone();
    docked_and_low["low_soc_warning"] = true.into();
    for (model, names, extra) in [
        ("fw-mini", "", json!({ "charging": false, "model_bits": 3.0 })),
        ("fr-mega", "", docked),
        ("dt-mid-dbc", "", docked_and_low),
        ("mk-mid", "low_soc", json!({ "charging": false, "low_soc_warning": true, "model_bits": 3.0 })),
    ] {
        let mut bench = Bench::open::<Yuhesen>(&setup(json!({ "model": model }))).unwrap();
        let reading = bench.can(&varied(FLAGS, 0, 1 << 13 | 0b11 << 22)).finish().readings()[0];
        assert_eq!((protections(reading).as_str(), to_value(&reading.extra).unwrap()), (names, extra), "{model}");
    }
    let error = Bench::open::<Yuhesen>(&setup(json!({ "model": "dt-mid" }))).err().unwrap();
    assert!(error.to_string().contains("dt-mid-dbc"), "{error}");
}

#[test]
fn it_passes_the_conformance_kit() {
    let frames = (0..16).flat_map(|counter| [varied(POWER, counter, 0), varied(FLAGS, counter, 0)]);
    Kit::new(packwatch_sdk::builtin::<Yuhesen>(), Sample::Can(frames.collect())).assert_passes();
}
