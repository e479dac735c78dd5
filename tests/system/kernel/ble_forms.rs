//! Each arrangement of characteristics, advertisements, passwords and `auto`, in one boot.

use std::time::{Duration, Instant};

use packwatch_harness::{Process, Signal, packwatch, run};
use packwatch_registry::entries;
use serde_json::{Value, json};

use super::air::{Air, run_this_test_among};
use super::guest::{self, source};
use super::sampled::SampledBms;
use super::watch::{Scrape, Watch};

/// For all of the packs, which are connected to one after the other.
const DEADLINE: Duration = Duration::from_secs(180);

/// The company id and the data of a made-up SmartShunt at 52.8 V, and then at 14.21 V.
const BROADCASTS: [&str; 2] =
    ["E102100289A30234125A5BB09CA4DBC31DD9E4F3315D6D9C64", "E102100281A30202005A3FA38C649FA342AA0A0F741604F7F7"];
const KEY: &str = "5a0f1e2d3c4b5a69788796a5b4c3d2e1";
const SHUNT: &str = "E4:05:42:00:00:01";
const OTHER_SHUNT: &str = "E4:05:42:00:00:02";

/// The exchange with a JBD module at the address of `LOCKED`, whose password is 004711.
const PASSWORD_PROOF: &str = "FFAA1806B5D2E307F1E161";
const LOGIN: &str = "
    TX FFAA15063030303030303B
    RX FFAA15010016
    TX FFAA170017
    RX FFAA1701E0F8
    TX FFAA1806B5D2E307F1E161
    RX FFAA18010019
";
/// One that refuses the app's key and then 004711.
const REFUSAL: &str = "
    TX FFAA15063030303030303B
    RX FFAA15010117
    TX FFAA150630303437313148
    RX FFAA15010117
";

/// The first sample of a protocol, behind one of the `MODULES` in `air.py`.
struct Pack {
    id: &'static str,
    protocol: &'static str,
    module: &'static str,
    /// Empty for the name in the protocol's entry.
    name: &'static str,
    address: &'static str,
}

const fn pack(id: &'static str, protocol: &'static str, module: &'static str, address: &'static str) -> Pack {
    Pack { id, protocol, module, name: "", address }
}

const LOCKED: Pack = pack("locked", "jbd", "jbd", "E5:C2:37:10:20:30");
const REFUSING: Pack = pack("refusing", "jbd", "jbd", "E5:C2:37:10:20:31");
const NAMED: Pack = pack("named", "offgridtec", "offgridtec", "C8:47:8C:00:00:15");
/// The probe comes to `aty` first, which has the same characteristics.
const CLEAR: Pack = Pack { name: "JK-B2A24S", ..pack("clear", "jk", "plain", "C8:47:8C:00:00:16") };
const UNCLEAR: Pack = Pack { name: "Shed", ..pack("unclear", "roypow", "plain", "C8:47:8C:00:00:17") };
const ARRANGED: [Pack; 4] = [
    pack("two_services", "cbt-vb", "two-services", "C8:47:8C:00:00:11"),
    pack("notify_only", "topband", "notify-only", "C8:47:8C:00:00:12"),
    pack("third", "tdt", "hilink", "C8:47:8C:00:00:13"),
    pack("write_type", "felicity-ble", "felicity", "C8:47:8C:00:00:14"),
];

fn packs() -> impl Iterator<Item = &'static Pack> {
    ARRANGED.iter().chain([&LOCKED, &REFUSING, &NAMED, &CLEAR, &UNCLEAR])
}

impl Pack {
    fn source(&self, protocol: &str) -> String {
        source(self.id, protocol, &format!("ble:{}", self.address))
    }

    /// Its BMS, and its entry for `air.py`.
    fn start(&self) -> (SampledBms, Value) {
        let entry = entries().into_iter().find(|entry| entry.name() == self.protocol).unwrap();
        let bms = match self.id {
            "locked" => SampledBms::start(&(LOGIN.to_owned() + entry.samples[0]), hex::decode(PASSWORD_PROOF).ok()),
            "refusing" => SampledBms::start(REFUSAL, None),
            _ => SampledBms::start(entry.samples[0], None),
        };
        let name = if self.name.is_empty() { entry.device_name } else { self.name };
        let wiring = json!({ "name": name, "address": self.address, "module": self.module, "port": bms.port });
        (bms, wiring)
    }
}

#[test]
fn every_form_of_ble_is_read_while_advertisements_go_on() {
    if guest::is_inside() {
        return scenario(&Air::connect());
    }
    let (boards, mut wiring): (Vec<_>, Vec<_>) = packs().map(Pack::start).unzip();
    for address in [SHUNT, OTHER_SHUNT] {
        wiring.push(json!({ "name": "", "address": address, "module": "plain", "port": 0, "broadcasts": BROADCASTS }));
    }
    run_this_test_among(&wiring.into());

    let received = |id| packs().zip(&boards).find(|(pack, _)| pack.id == id).unwrap().1.received();
    assert_eq!(hex::encode_upper(received("refusing")), "FFAA15063030303030303BFFAA150630303437313148");
    let to_clear = received("clear");
    assert!(to_clear.chunks(20).all(|request| request.starts_with(&[0xAA, 0x55, 0x90, 0xEB])), "{to_clear:02X?}");
}

fn scenario(air: &Air) {
    let _adapter = air.plug(0);
    guest::wait_until("bluetoothctl show | grep -q 'Powered: yes'");
    let keyless = run(&mut packwatch(["scan", "--link", &format!("ble:{SHUNT}")]), "").expect_status(1).stderr;
    assert!(keyless.contains("advertises as `victron-ble`") && keyless.contains("the option `key`"), "{keyless}");
    a_recording_holds_no_password();

    // One stays, since the log would not say twice that it was not found.
    for pack in packs().filter(|pack| pack.id != NAMED.id) {
        air.tell("leave", pack.address);
    }
    let (mut watch, _wired) = guest::watch(&sources());
    assert_eq!(watch.expect_readings(DEADLINE, &["shunt"]).pack("voltage_volts", "shunt"), Some(52.8));
    packs_connect_while_the_shunt_is_heard(air, &watch);
    // One for the probe, whatever it had to try, and one for the source.
    assert_eq!(air.tell("state", UNCLEAR.address)["connections"], 2);

    // Beside a listener, BlueZ would go on listing a pack that has left.
    air.tell("leave", NAMED.address);
    watch.expect_message(NAMED.id, "was not found");

    air.tell("change", SHUNT);
    watch.wait(DEADLINE, "the shunt's new values", |now| now.pack("voltage_volts", "shunt") == Some(14.21));
    watch.expect_message("mistyped", "the key seems wrong");
    watch.expect_message("refusing", "refuses the password");
    assert_eq!(watch.scrape().count("readings", "mistyped"), 0.0);
    assert_eq!([SHUNT, OTHER_SHUNT].map(|address| air.tell("state", address)["connections"].clone()), [0, 0]);

    assert!(watch.collector.process.stop(Signal::TERM).success());
    let log = watch.collector.process.log();
    assert!(!log.contains(&KEY[..12]) && !log.contains("004711"), "{log}");
}

fn a_recording_holds_no_password() {
    let link = format!("ble:{}", LOCKED.address);
    let arguments = ["record", "--link", &link, "--protocol", "jbd", "--option", "password=004711"];
    let mut recorder = Process::start(&mut packwatch(arguments));
    recorder.wait_for_line("tx DDA504");
    recorder.stop(Signal::INT);
    let recording = recorder.log();
    assert!(
        recording.contains("tx FFAA180600000000000000") && !recording.contains(&PASSWORD_PROOF[8..]),
        "{recording}"
    );
}

fn sources() -> String {
    let mistyped = KEY.replace("d2e1", "d2e2");
    let mut sources: String = ARRANGED.iter().map(|pack| pack.source(pack.protocol)).collect();
    sources += &(source("shunt", "auto", &format!("ble:{SHUNT}")) + &format!("options.key = '{KEY}'\n"));
    sources +=
        &(source("mistyped", "victron-ble", &format!("ble:{OTHER_SHUNT}")) + &format!("options.key = '{mistyped}'\n"));
    // A driver in a child process is told of its device too, and can give up for good.
    sources += &(LOCKED.source("jbd") + "options.password = '004711'\nisolate = true\n");
    sources += &(REFUSING.source("jbd") + "options.password = '004711'\nisolate = true\n");
    sources + &NAMED.source(NAMED.protocol) + &CLEAR.source("auto") + &UNCLEAR.source("auto")
}

fn packs_connect_while_the_shunt_is_heard(air: &Air, watch: &Watch) {
    let before = watch.scrape();
    let start = Instant::now();
    for pack in packs() {
        air.tell("come_back", pack.address);
    }
    let is_read = |now: &Scrape, pack: &Pack| now.pack("voltage_volts", pack.id).is_some();
    let mut waiting: Vec<_> = packs().filter(|pack| pack.id != REFUSING.id).collect();
    let after = watch.wait(DEADLINE, "a reading of each pack", |now| {
        for pack in waiting.extract_if(.., |pack| is_read(now, pack)) {
            println!("{} read after {:.1?}", pack.id, start.elapsed());
        }
        waiting.is_empty()
    });

    let added = |name| after.count(name, "shunt") - before.count(name, "shunt");
    let seconds = start.elapsed().as_secs_f64();
    println!("meanwhile the shunt gave {} readings in {seconds:.0} s", added("readings"));
    assert_eq!([added("failures"), added("connections")], [0.0, 0.0]);
    // The kernel stops scanning for the moment of each connection.
    assert!(added("readings") >= 0.5 * seconds);
}
