use std::time::Duration;

use packwatch_harness::{Signal, WAIT_TIMEOUT, packwatch, run};
use packwatch_sim::Model;

use super::air::{ADAPTERS, Air, Battery, with_batteries};
use super::guest::{self, source};
use super::watch::Watch;

/// From a device's return to its next reading.
const DEADLINE: Duration = Duration::from_secs(30);

const JK: Battery = battery("jk", "JK-B2A24S", "C8:47:8C:00:00:01", "jk", Model::Jk32s);
const TWIN: Battery = battery("twin", "JK-BD6A20S", "C8:47:8C:00:00:02", "jk-twin", Model::Jk24s);
const ATY: Battery = battery("aty", "ANT-BLE16S\r", "C8:47:8C:00:00:03", "aty", Model::AtyLegacy);
const JBD: Battery = battery("jbd", "xiaoxiang", "C8:47:8C:00:00:04", "jbd", Model::Jbd);
const DALY: Battery = battery("daly", "DL-4018", "C8:47:8C:00:00:05", "daly", Model::Daly);
const LOCKED: Battery = battery("locked", "JK-PB2A16S", "C8:47:8C:00:00:06", "jk-locked", Model::Jk32s);

const fn battery(
    id: &'static str,
    name: &'static str,
    address: &'static str,
    module: &'static str,
    model: Model,
) -> Battery {
    Battery { id, name, address, module, model }
}

#[test]
fn every_kind_of_module_is_found_read_and_let_go() {
    with_batteries(&[JK, TWIN, ATY, JBD, DALY, LOCKED], |air| {
        let _adapter = air.plug(0);
        scan_lists_and_probes(air);
        packs_are_read_in_turn_among_absent_ones(air);
        a_released_pack_is_free_between_readings(air);
        assert_eq!(air.tell("state", ADAPTERS[0])["overlaps"], 0);
    });
}

fn scan_lists_and_probes(air: &Air) {
    guest::wait_until("bluetoothctl show | grep -q 'Powered: yes'");
    let listing = run(&mut packwatch(["scan"]), "").expect_status(0).stdout;
    println!("{listing}");
    for battery in [JK, TWIN, ATY, JBD, DALY] {
        let line = listing.lines().find(|line| line.contains(battery.address)).unwrap();
        assert!(
            [battery.name.trim(), battery.model.protocol(), "-50"].iter().all(|text| line.contains(text)),
            "{line}"
        );
        assert_eq!(air.tell("state", battery.address)["connections"], 0);
    }

    let probed = run(&mut packwatch(["scan", "--link", &format!("ble:{}", JBD.address)]), "").expect_status(0).stdout;
    assert!(probed.contains("protocol = \"jbd\"") && probed.contains("52.8"), "{probed}");
    assert_eq!(air.client_of(&JBD), None);
}

fn packs_are_read_in_turn_among_absent_ones(air: &Air) {
    // If each absent pack had a scan of its own, these would use up the deadline.
    let absent =
        (0..10).map(|number| source(&format!("absent{number}"), "jk", &format!("ble:C8:47:8C:00:01:0{number}")));
    let by_name = source("aty", "aty", "ble:ant-ble16s");
    let with_dashes = source("twin", "jk", "ble:c8-47-8c-00-00-02");
    let sources: String =
        absent.chain([JK.source(), with_dashes, by_name, JBD.source(), DALY.source() + "interval = '5s'\n"]).collect();
    let (mut watch, _wired) = guest::watch(&sources);
    let present = [JK, TWIN, ATY, JBD, DALY];
    watch.wait(DEADLINE, "a first pack", |now| present.iter().any(|battery| now.count("readings", battery.id) > 0.0));
    watch.expect_readings(WAIT_TIMEOUT, &present.each_ref().map(|battery| battery.id));
    watch.spare(&["wired", "jk", "twin"]);
    let read = watch.scrape();
    for Battery { id, .. } in &present {
        assert_eq!(
            (read.pack("voltage_volts", id), read.pack("current_amperes", id)),
            (Some(52.8), Some(-12.5)),
            "{id}"
        );
        assert_eq!(read.value(&format!("bms_cell_voltage_volts{{pack=\"{id}\",cell=\"16\"}}")), 3.315);
    }

    // Somebody who looks at a pack while the collector runs must not take it away.
    let refused = run(&mut packwatch(["scan", "--link", &format!("ble:{}", JK.address)]), "").expect_status(1);
    assert!(refused.stderr.contains("is in use by another source or another packwatch"), "{}", refused.stderr);
    watch.wait(WAIT_TIMEOUT, "a repeated failure", |now| now.count("failures", "absent0") >= 2.0);
    assert_eq!(watch.times_logged("absent0", "was not found"), 1);

    assert!(watch.collector.process.stop(Signal::TERM).success());
    assert_all_are_free(air, &present);
}

fn assert_all_are_free(air: &Air, batteries: &[Battery]) {
    for battery in batteries {
        assert_eq!(air.client_of(battery), None, "{} after exit", battery.id);
    }
}

fn a_released_pack_is_free_between_readings(air: &Air) {
    let mistaken = source("mistaken", "jbd", &format!("ble:{}", ATY.address));
    let (mut watch, _wired) =
        guest::watch(&(JK.source() + "release = true\ninterval = '10s'\n" + &LOCKED.source() + &mistaken));
    for _ in 0..2 {
        watch.expect_readings(DEADLINE, &["jk"]);
        let released = watch.wait(DEADLINE, "the pack to be let go", |_| air.client_of(&JK).is_none());
        assert_eq!((released.pack("up", "jk"), released.count("failures", "jk")), (Some(1.0), 0.0));
    }
    watch.expect_message("locked", &format!("bluetoothctl pair {}", LOCKED.address));
    watch.expect_message("mistaken", "lacks this protocol's BLE service (FF00 or FF06)");

    // An exit in the middle of an attempt.
    watch.wait(DEADLINE, "an attempt", |_| air.client_of(&ATY).is_some());
    assert!(watch.collector.process.stop(Signal::TERM).success());
    assert_all_are_free(air, &[JK, LOCKED, ATY]);
}

#[test]
fn ble_packs_recover_from_every_fault() {
    with_batteries(&[JK, TWIN, ATY], |air| {
        let first = air.plug(0);
        let _second = air.plug(1);
        let on = |adapter: &str| format!("adapter = '{adapter}'\n");
        let sources = [JK.source(), on(ADAPTERS[0]), ATY.source(), on(ADAPTERS[0]), TWIN.source(), on("hci1")];
        let (mut watch, _wired) = guest::watch(&sources.concat());
        let all = ["jk", "aty", "twin"];
        watch.expect_readings(WAIT_TIMEOUT, &all);
        assert_eq!([JK, TWIN].map(|battery| air.client_of(&battery).unwrap()), ADAPTERS);

        println!("out of range; connected but silent");
        watch.spare(&["wired", "aty"]);
        watch.cause(&["jk", "twin"], || {
            air.tell("leave", JK.address);
            air.tell("hang", TWIN.address);
            watch.expect_message("jk", "was not found");
            air.tell("come_back", JK.address);
            watch.expect_readings(DEADLINE, &["jk"]);
            watch.expect_readings(DEADLINE, &["twin"]);
        });
        // The driver notices first if the board hung during its handshake.
        assert!(["no valid reading", "the BMS "].iter().any(|text| watch.times_logged("twin", text) > 0));

        println!("restarts, which leave alone a pack that connected later");
        watch.spare(&["wired"]);
        watch.cause(&["aty"], || drop(air.tell("restart", ATY.address)));
        watch.spare(&["wired", "aty"]);
        restarts_leave_the_collector_flat(air, &watch);

        println!("adapter removed");
        watch.spare(&["wired", "twin"]);
        watch.cause(&["jk", "aty"], || drop(first));
        watch.expect_message("aty", &format!("the adapters here are hci1 ({})", ADAPTERS[1]));
        let _first = air.plug(0);
        watch.expect_readings(DEADLINE, &["jk", "aty"]);

        println!("bluetoothd killed, then restarted");
        watch.spare(&["wired"]);
        watch.cause(&all, guest::kill_bluetoothd);
        watch.expect_message("twin", "bluetoothd is not running");
        let mut bluetoothd = guest::start_bluetoothd();
        watch.expect_readings(DEADLINE, &all);
        watch.cause(&all, || assert!(bluetoothd.stop(Signal::TERM).success()));
        let _bluetoothd = guest::start_bluetoothd();
        watch.expect_readings(DEADLINE, &all);

        println!("D-Bus restarted");
        watch.cause(&all, guest::restart_system_bus);
        let _bluetoothd = guest::start_bluetoothd();
        watch.expect_readings(DEADLINE, &all);

        println!("links left over from a crash");
        watch.spare(&[]);
        watch.collector.process.kill();
        assert!([JK, TWIN, ATY].iter().all(|battery| air.client_of(battery).is_some()));
        watch.collector.restart();
        watch.expect_readings(DEADLINE, &all);
    });
}

fn restarts_leave_the_collector_flat(air: &Air, watch: &Watch) {
    // One pack on each adapter, so that a round makes two reconnects.
    let restart = |rounds| {
        for _ in 0..rounds {
            watch.cause(&["jk", "twin"], || {
                air.tell("restart", JK.address);
                air.tell("restart", TWIN.address);
            });
            watch.expect_readings(DEADLINE, &["jk", "twin"]);
        }
    };
    restart(2);
    watch.expect_flat(|| restart(15));
}
