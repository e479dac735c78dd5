//! CAN and USB serial adapters, on a machine without Bluetooth.

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::time::Duration;

use packwatch_harness::{Process, Signal, WAIT_TIMEOUT, packwatch, run};
use packwatch_sim::{Device, Fault, Model, Place, Simulator};

use super::guest::{self, shell, source};
use super::requests::assert_only_reads;
use super::watch::Watch;

/// From a device's return to its next reading.
const DEADLINE: Duration = Duration::from_secs(15);
const NOBODY: u32 = 65534;

#[test]
fn can_buses_and_usb_adapters_recover_and_what_is_missing_is_explained() {
    if !guest::is_inside() {
        let [left, right] = [(); 2].map(|()| Simulator::tcp(Device::frozen(Model::Nw)).unwrap());
        right.set_values(|values| values.soc_percent = 40.0);
        let port = |device: &Simulator| device.address().rsplit(':').next().unwrap().to_owned();
        guest::run_this_test("VM_USB_SERIAL", &format!("LEFT01={} RIGHT2={}", port(&left), port(&right)));
        assert_only_reads(&left);
        assert_only_reads(&right);
        return;
    }
    guest::wait_until("test -e /dev/ttyUSB0 -a -e /dev/ttyUSB1");
    let listing = run(&mut packwatch(["scan"]), "").expect_status(0);
    println!("{}{}", listing.stdout, listing.stderr);
    assert!(["LEFT01", "RIGHT2", "can:vcan0"].iter().all(|text| listing.stdout.contains(text)));
    a_port_without_permission_names_the_group();

    let (mut watch, _wired) = guest::watch(
        &[
            source("left", "nw", "serial:usb:LEFT01"),
            source("right", "nw", "serial:usb:right2"),
            source("mistyped", "nw", "serial:/dev/ttyUSB7"),
            source("radio", "jk", "ble:C8:47:8C:00:00:01"),
            source("chassis", "yuhesen", "can:vcan0"),
            source("late", "yuhesen", "can:vcan1") + "stale_after = '3s'\n",
        ]
        .concat(),
    );
    watch.spare(&["wired"]);
    watch.expect_message("mistyped", "(usb:LEFT01)");
    watch.expect_message("radio", "no Bluetooth adapter was found; plug one in");
    watch.expect_message("late", "the CAN interfaces here are vcan0");
    cansend_frames_are_read_and_nothing_is_sent(&watch);
    a_can_bus_recovers(&watch);
    usb_adapters_that_swap_names_keep_their_packs(&watch);
    frames_that_overflow_are_counted(&mut watch);
    assert_eq!(watch.times_logged("radio", "no Bluetooth adapter"), 1);
}

fn a_port_without_permission_names_the_group() {
    shell("chgrp dialout /dev/ttyUSB0; chmod 660 /dev/ttyUSB0");
    // A copy, since the build folder may lie in a home that others cannot enter.
    std::fs::copy(packwatch_harness::binary(), "/var/tmp/packwatch").unwrap();
    let mut scan = Command::new("/var/tmp/packwatch");
    scan.args(["scan", "--link", "serial:/dev/ttyUSB0"]).current_dir("/").uid(NOBODY).gid(NOBODY);
    let message = run(&mut scan, "").expect_status(1).stderr;
    assert_eq!(message.matches("sudo usermod -aG dialout").count(), 1, "{message}");
}

fn cansend_frames_are_read_and_nothing_is_sent(watch: &Watch) {
    // The kernel's filters: each id with the extended flag, and a mask that holds the remote flag too.
    guest::wait_until("grep -qi '98c4e2ef  *dfffffff' /proc/net/can/rcvlist_fil /proc/net/can/rcvlist_eff");
    // 75 %, cell overvoltage, 25.0 and -5.0 °C, with counters 0 to 2; then 52.80 V, -12.50 A and 75.00 Ah.
    let flags = ["4B0100A00FCE0F24", "4B0100A00FCE1F34", "4B0100A00FCE2F04"];
    let values = ["A0141EFB4C1D0000", "A0141EFB4C1D1010", "A0141EFB4C1D2020"];
    // A remote frame and a neighbour's, which the kernel keeps back.
    shell("cansend vcan0 18C4E2EF#R; cansend vcan0 18C4D2EF#0102030405060708");
    for (flags, values) in flags.iter().zip(values) {
        shell(&format!("cansend vcan0 18C4E1EF#{values}; cansend vcan0 18C4E2EF#{flags}"));
    }
    let read = watch.wait(WAIT_TIMEOUT, "the frames", |now| now.count("frames", "chassis") == 6.0);
    let measured = ["voltage_volts", "current_amperes", "state_of_charge_ratio"].map(|name| read.pack(name, "chassis"));
    assert_eq!(measured, [52.8, -12.5, 0.75].map(Some));
    assert_eq!(read.value("bms_temperature_celsius{pack=\"chassis\",sensor=\"min\"}"), -5.0);
    assert_eq!(read.value("bms_protection_active{pack=\"chassis\",protection=\"cell_overvoltage\"}"), 1.0);
    assert_eq!(read.count("frames_rejected", "chassis"), 0.0);
    assert_eq!(shell("cat /sys/class/net/vcan0/statistics/tx_packets").trim(), "8");
}

fn a_can_bus_recovers(watch: &Watch) {
    let chassis = || Simulator::start(Device::frozen(Model::Yuhesen), Place::Can("vcan1".into())).unwrap();
    println!("absent at start, then down");
    shell("ip link add vcan1 type vcan");
    watch.expect_message("late", "vcan1 is down");
    shell("ip link set vcan1 up");
    let mut device = chassis();
    watch.expect_readings(DEADLINE, &["late"]);

    for (fault, remedy) in [("set vcan1 down", "set vcan1 up"), ("del vcan1", "add vcan1 up type vcan")] {
        println!("{fault}");
        watch.cause(&["late"], || drop(shell(&format!("ip link {fault}"))));
        assert_eq!(watch.times_logged("late", "no valid reading"), 0, "only the silence timer noticed");
        shell(&format!("ip link {remedy}"));
        device.replug().unwrap();
        watch.expect_readings(DEADLINE, &["late"]);
    }

    println!("error frames: no acknowledgement, a protocol violation, bus-off");
    let before = watch.scrape();
    shell("cansend vcan1 20000020#0000000000000000; cansend vcan1 20000008#0000040000000000");
    watch.wait(WAIT_TIMEOUT, "error frames", |now| now.count("can_error_frames", "late") == 2.0);
    assert!(!watch.expect_readings(DEADLINE, &["late"]).has_more("failures", &["late"], &before));
    watch.cause(&["late"], || drop(shell("cansend vcan1 20000040#0000000000000000")));
    watch.expect_message("late", "bus-off");
    watch.expect_readings(DEADLINE, &["late"]);

    println!("frozen counter");
    device.inject(Fault::FrozenCounter);
    let frozen = watch.wait(WAIT_TIMEOUT, "the pack to go stale", |now| now.pack("up", "late") == Some(0.0));
    assert_eq!(frozen.pack("voltage_volts", "late"), None);
    device.clear(Fault::FrozenCounter);
    watch.expect_readings(DEADLINE, &["late"]);
}

fn usb_adapters_that_swap_names_keep_their_packs(watch: &Watch) {
    let expect_packs = || {
        let read = watch.expect_readings(DEADLINE, &["left", "right"]);
        assert_eq!(["left", "right"].map(|pack| read.pack("state_of_charge_ratio", pack)), [Some(0.75), Some(0.4)]);
    };
    let adapter_of = |port: &str| shell(&format!("realpath /sys/class/tty/{port}/device/../..")).trim().to_owned();
    let set_plugged = |adapter: &str, state| std::fs::write(format!("{adapter}/authorized"), state).unwrap();
    expect_packs();
    let [first, second] = ["ttyUSB0", "ttyUSB1"].map(adapter_of);
    watch.cause(&["left", "right"], || {
        set_plugged(&first, "0");
        set_plugged(&second, "0");
    });
    for id in ["left", "right"] {
        watch.expect_message(id, "no USB adapter has the serial number");
    }
    set_plugged(&second, "1");
    set_plugged(&first, "1");
    expect_packs();
    assert_eq!(adapter_of("ttyUSB0"), second);
}

fn frames_that_overflow_are_counted(watch: &mut Watch) {
    watch.spare(&[]);
    // The source has just reconnected, so its silence timer will not close the socket with the frames in it.
    let before = watch.scrape();
    watch.wait(WAIT_TIMEOUT, "a new socket", |now| now.has_more("connections", &["chassis"], &before));
    watch.collector.process.signal(Signal::STOP);
    let flood = ["vcan0", "-e", "-I", "18C4E2EF", "-L", "8", "-g", "0", "-n", "1000"];
    assert!(Process::start(Command::new("cangen").args(flood)).wait().success());
    watch.collector.process.signal(Signal::CONT);
    watch.wait(WAIT_TIMEOUT, "the overflow to be counted", |now| now.count("link_overflows", "chassis") > 0.0);
}
