//! Serial and TCP faults: readings resume unattended and in time, and the other packs miss nothing.

#[path = "../rig/requests.rs"]
mod requests;
#[path = "../rig/watch.rs"]
mod watch;

use std::net::{SocketAddr, TcpListener};
use std::time::{Duration, Instant};

use packwatch_harness::{Collector, Signal, WAIT_TIMEOUT, free_port, wait_for};
use packwatch_sim::{Device, Fault, Model, PackSpec, Place, Simulator};
use requests::assert_only_reads;
use tempfile::TempDir;
use watch::Watch;

/// From a device's return to its next reading.
const DEADLINE: Duration = Duration::from_secs(15);

fn nw() -> Device {
    Device::frozen(Model::Nw)
}

fn on_port(device: Device, address: SocketAddr) -> Simulator {
    Simulator::start(device, Place::Tcp(address)).unwrap()
}

fn free_address() -> SocketAddr {
    ([127, 0, 0, 1], free_port()).into()
}

/// Starts a collector with these sources and a healthy one that must miss nothing.
fn watch_beside_bystander(sources: &str) -> (Watch, Simulator) {
    let bystander = Simulator::pty(nw()).unwrap();
    let mut watch = Watch::new(Collector::start(&(bystander.source_table("healthy") + sources)), Duration::ZERO);
    watch.spare(&["healthy"]);
    (watch, bystander)
}

#[test]
fn ports_and_gateways_that_are_gone_cost_little_and_are_read_when_they_return() {
    let by_id = TempDir::new().unwrap();
    let ids = ["late-port", "replugged", "late-gateway", "rebooted"];
    let mut devices = [
        Simulator::pty_at(nw(), by_id.path().join("usb-A")).unwrap(),
        Simulator::pty_at(Device::frozen(Model::AtyLegacy), by_id.path().join("usb-B")).unwrap(),
        on_port(nw(), free_address()),
        on_port(nw(), free_address()),
    ];
    let sources: String = devices.iter().zip(ids).map(|(device, id)| device.source_table(id)).collect();
    devices[0].unplug();
    devices[2].unplug();
    let (watch, _bystander) = watch_beside_bystander(&sources);
    watch.expect_readings(DEADLINE, &["replugged", "rebooted"]);

    // While the old name is held open, the adapter can only come back under another.
    let old_name = std::fs::read_link(devices[1].address()).unwrap();
    let _holder =
        rustix::fs::open(&old_name, rustix::fs::OFlags::NOCTTY | rustix::fs::OFlags::CLOEXEC, 0.into()).unwrap();
    let start = Instant::now();
    let before = watch.scrape();
    for device in &mut devices {
        device.unplug();
    }
    let gone =
        watch.wait(WAIT_TIMEOUT, "the slowest retries", |now| ids.iter().all(|id| now.count("failures", id) >= 6.0));
    let seconds = start.elapsed().as_secs_f64();
    let cpu_s = |scrape: &watch::Scrape| scrape.value("packwatch_process_cpu_seconds_total");
    assert!(cpu_s(&gone) - cpu_s(&before) < 0.25 * seconds, "{} CPU seconds", cpu_s(&gone) - cpu_s(&before));
    for id in ids {
        assert!(gone.count("failures", id) - before.count("failures", id) < 6.0 + seconds, "{id} does not back off");
    }

    for device in &mut devices {
        device.replug().unwrap();
    }
    assert_ne!(std::fs::read_link(devices[1].address()).unwrap(), old_name);
    watch.expect_readings(DEADLINE, &ids);
    for (id, cause) in ids.into_iter().zip(["does not exist", "does not exist", "refused", "refused"]) {
        watch.expect_message(id, "working again");
        assert_eq!(watch.times_logged(id, cause), 1, "{id}");
        assert_eq!(watch.scrape().pack("voltage_volts", id), Some(52.8), "{id}");
    }
    assert_eq!(watch.times_logged("replugged", "was unplugged"), 1);

    watch.cause(&["rebooted"], || devices[3].reset_connection());
    watch.expect_readings(DEADLINE, &["rebooted"]);
    for device in &devices {
        assert_only_reads(device);
    }
}

#[test]
fn an_open_link_without_readings_is_down_until_they_return() {
    let cases = [
        ("mute-port", Simulator::pty(nw()), &[Fault::Silence][..]),
        ("mute-gateway", Simulator::tcp(nw()), &[Fault::Silence]),
        ("echoing", Simulator::pty(nw()), &[Fault::Silence, Fault::Echo]),
        ("chattering", Simulator::pty(Device::frozen(Model::AtyLegacy)), &[Fault::Silence, Fault::AtChatter]),
        ("garbled", Simulator::pty(nw()), &[Fault::Corruption(1)]),
    ]
    .map(|(id, device, faults)| (id, device.unwrap(), faults));
    let ids = cases.each_ref().map(|(id, ..)| *id);
    let mut sources: String =
        cases.iter().map(|(id, device, _)| device.source_table(id) + "stale_after = '3s'\n").collect();
    // A gateway that lost power says nothing on the old connection, not even that it is closed.
    let address = free_address();
    let listener = TcpListener::bind(address).unwrap();
    sources += &nw().source_table("half-open", &format!("tcp:{address}"));
    let (watch, _bystander) = watch_beside_bystander(&sources);
    let _dead_connection = listener.accept().unwrap();
    drop(listener);
    watch.expect_readings(DEADLINE, &ids);

    let _restarted = on_port(nw(), address);
    watch.cause(&ids, || {
        for (_, device, faults) in &cases {
            for fault in *faults {
                device.inject(*fault);
            }
        }
        watch.expect_readings(DEADLINE, &["half-open"]);
    });
    let down = watch.scrape();
    for (id, device, faults) in &cases {
        assert_eq!((down.pack("up", id), down.pack("voltage_volts", id)), (Some(0.0), None), "{id}");
        watch.expect_message(id, "no valid reading");
        for fault in *faults {
            device.clear(*fault);
        }
    }
    assert!(down.count("frames_rejected", "garbled") > 0.0);
    watch.expect_readings(DEADLINE, &ids);
    for (_, device, _) in &cases {
        assert_only_reads(device);
    }
}

#[test]
fn noise_echoes_and_late_replies_change_no_value_and_draw_only_read_requests() {
    let models = [Model::Nw, Model::AtyLegacy, Model::Aty2021, Model::JkRs485, Model::Jbd, Model::Daly];
    let faults = [Fault::Noise, Fault::Echo, Fault::Corruption(25), Fault::LateReplies(Duration::from_millis(1500))];
    let mut devices = Vec::new();
    for (model, fault) in models.into_iter().flat_map(|model| faults.map(|fault| (model, fault))) {
        let device = Simulator::pty(Device::frozen(model)).unwrap();
        device.inject(fault);
        let fault = format!("{fault:?}").split('(').next().unwrap().to_owned();
        devices.push((format!("{model:?}-{fault}").to_lowercase(), device));
    }
    let sources: String = devices.iter().map(|(id, device)| device.source_table(id)).collect();
    let (mut watch, _bystander) = watch_beside_bystander(&sources);

    for (id, device) in &devices {
        let pack = if device.with(|device| device.model().is_bus()) { format!("{id}-1") } else { id.clone() };
        let read = watch.wait(WAIT_TIMEOUT, id, |now| now.count("readings", id) >= 2.0);
        assert_eq!(
            (read.pack("voltage_volts", &pack), read.pack("current_amperes", &pack)),
            (Some(52.8), Some(-12.5)),
            "{id}"
        );
    }
    assert!(watch.collector.process.stop(Signal::TERM).success());
    for (_, device) in &devices {
        assert_only_reads(device);
    }
}

#[test]
fn a_port_that_another_collector_has_is_named_and_taken_over_when_that_is_killed() {
    let device = Simulator::pty(nw()).unwrap();
    let mut first = Watch::new(Collector::start(&device.source_table("pack")), Duration::ZERO);
    first.spare(&["pack"]);
    let second = Watch::new(Collector::start(&device.source_table("pack")), Duration::ZERO);
    second.expect_message("pack", "is in use");
    first.expect_readings(DEADLINE, &["pack"]);
    drop(first);
    second.expect_readings(DEADLINE, &["pack"]);
}

#[test]
fn a_thousand_serial_and_a_thousand_tcp_reconnects_leave_the_collector_flat() {
    const SOURCES_OF_EACH_KIND: usize = 10;
    const WARM_UP_ROUNDS: usize = 10;
    let reconnects = std::env::var("TEST_RECONNECTS").map_or(1000, |count| count.parse().unwrap());
    let folder = TempDir::new().unwrap();
    let mut devices = Vec::new();
    for number in 0..SOURCES_OF_EACH_KIND {
        let port = Simulator::pty_at(nw(), folder.path().join(number.to_string())).unwrap();
        devices.extend([(format!("port{number}"), port), (format!("gateway{number}"), on_port(nw(), free_address()))]);
    }
    let sources: String = devices.iter().map(|(id, device)| device.source_table(id)).collect();
    // The journal holds an interval's events in memory, which at this rate would be thousands.
    let (watch, _bystander) = watch_beside_bystander(&(sources + "[journal]\nsync_interval = '1s'\n"));

    let mut reconnect = |rounds| {
        for _ in 0..rounds {
            let before = watch.scrape();
            for (_, device) in &mut devices {
                if device.link().starts_with("tcp:") { device.reset_connection() } else { device.replug().unwrap() }
            }
            wait_for("every source to read again", || {
                let now = watch.scrape();
                let is_back =
                    |id: &str| now.has_more("connections", &[id], &before) && now.pack("link_up", id) == Some(1.0);
                devices.iter().all(|(id, _)| is_back(id)).then_some(())
            });
        }
    };
    reconnect(WARM_UP_ROUNDS);
    watch.expect_flat(|| reconnect(reconnects / SOURCES_OF_EACH_KIND));
    assert!(watch.collector.process.log().lines().count() < 8 * devices.len(), "the log is flooded");
}

#[test]
fn packs_that_were_found_on_a_bus_stay_known_through_a_reload_and_a_restart_until_others_are_listed() {
    let pack = |address| PackSpec { address, ..PackSpec::frozen() };
    let mut bus = Simulator::tcp(Device::new(Model::JkRs485Master, pack(0)).with_pack(pack(1))).unwrap();
    let table = bus.source_table("rack").replace("addresses = [0, 1]", "");
    let mut collector = Collector::start(&table);
    collector.wait_for_metric("bms_up{pack=\"rack-1\"}", |up| up == 1.0);
    bus.unplug();
    let reload = |collector: &Collector, keys: &str| {
        std::fs::write(collector.path("packwatch.toml"), format!("{table}{keys}")).unwrap();
        collector.process.signal(Signal::HUP);
    };
    reload(&collector, "stale_after = \"3s\"");
    collector.wait_for_metric("bms_alarm_active{pack=\"rack-1\",rule=\"pack_silent\"}", |active| active == 1.0);

    collector.process.stop(Signal::TERM);
    collector.restart();
    let metrics = collector.wait_for_metric("bms_up{pack=\"rack-1\"}", |up| up == 0.0);
    assert_eq!(metrics.value("bms_alarm_active{pack=\"rack-1\",rule=\"pack_silent\"}"), Some(1.0));
    assert_eq!(metrics.value("bms_up{pack=\"rack\"}"), None);

    reload(&collector, "addresses = [0]");
    collector.process.wait_for_line("reloaded");
    assert_eq!(collector.metrics().value("bms_up{pack=\"rack-1\"}"), None);
}
