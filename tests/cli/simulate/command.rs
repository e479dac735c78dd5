//! The command's own options and messages.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use packwatch_harness::{Finished, Process, Signal, WAIT_TIMEOUT, packwatch, run};
use packwatch_sim::Model;

fn simulate(arguments: &str) -> Finished {
    run(packwatch(["simulate"]).args(arguments.split_whitespace()), "")
}

#[test]
fn it_prints_a_source_table_answers_and_logs_requests() {
    let arguments = "simulate --protocol JBD --on tcp:127.0.0.1:0 --frozen --cells 4 --log-requests";
    let mut simulator = Process::start(&mut packwatch(arguments.split(' ')));
    let announcement = simulator.wait_for_line("Simulating jbd");
    let (_, address) = announcement.split_once("tcp:").unwrap();
    let table = format!("[sources.sim]\nprotocol = \"jbd\"\nlink = \"tcp:{address}\"\nchemistry = \"lfp\"\n");
    assert!(simulator.log().contains(&table), "{}", simulator.log());

    let mut stream = TcpStream::connect(address).unwrap();
    let mut reply = [0; 15];
    stream.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
    stream.write_all(&Model::Jbd.requests(1)[1]).unwrap();
    stream.read_exact(&mut reply).unwrap();
    assert_eq!(hex::encode_upper(reply), "DD0400080CE10CE30CE50CE7FC3877");
    simulator.wait_for_line("sim received DD A5 04 00 FF FC 77");
    assert!(simulator.stop(Signal::INT).success());
}

#[test]
fn each_pack_gets_a_link_that_goes_when_it_stops() {
    let folder = tempfile::tempdir().unwrap();
    let place = format!("pty:{}/tty", folder.path().display());
    let mut simulator =
        Process::start(&mut packwatch(["simulate", "--protocol", "nw", "--count", "2", "--on", &place]));
    simulator.wait_for_line("Simulating nw");
    assert!(folder.path().join("tty1").exists() && folder.path().join("tty2").exists());
    assert!(simulator.log().contains("[sources.sim2]"));
    assert!(simulator.stop(Signal::TERM).success());
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn packs_can_share_a_bus_or_a_port() {
    let bus = simulate("--protocol jk-rs485 --variant master --count 3 --duration 0s").expect_status(0).stdout;
    assert!(bus.contains("addresses = [0, 1, 2]") && bus.matches("[sources.").count() == 1, "{bus}");

    let pool = simulate("--protocol nw --count 100 --on tcp --shared-port --duration 0s").expect_status(0).stdout;
    let mut links: Vec<_> = pool.lines().filter(|line| line.starts_with("link")).collect();
    assert!(links.len() == 100 && pool.contains("[sources.sim007]"));
    links.dedup();
    assert_eq!(links.len(), 1);
}

#[test]
fn a_capture_is_the_same_for_the_same_seed() {
    let capture = |seed| {
        let arguments =
            format!("--protocol yuhesen --capture - --duration 2s --start 2026-03-01T12:00:00Z --seed {seed}");
        simulate(&arguments).expect_status(0).stdout
    };
    let first = capture(7);
    assert_eq!(first.lines().count(), 1 + 2 * 20);
    assert!(first.lines().last().unwrap().starts_with("(1772366401.900000) can0 18C4E2EF#"), "{first}");
    assert!(first == capture(7) && first != capture(8));
}

#[test]
fn a_wrong_call_is_refused_with_its_remedy() {
    for (arguments, remedy) in [
        ("", "give --protocol: nw, aty, jk"),
        ("--protocol dbc", "use one of nw, aty"),
        ("--protocol jk --variant 16s", "use 32s or 24s or jk04"),
        ("--protocol jk --variant 24s --cells 25", "room for 24 cells"),
        ("--protocol jk-rs485 --count 16", "room for 15 packs"),
        ("--protocol yuhesen", "serve it on can:INTERFACE"),
        ("--protocol nw --on can:vcan0", "serve it on a pty"),
        ("--protocol nw --on udp:1", "use pty, pty:PATH"),
        ("--protocol nw --shared-port", "needs a TCP port"),
        ("--protocol nw --load heavy", "use household"),
        ("--protocol nw --load -600A", "500 A at most"),
        ("--protocol nw --soc 120", "from 0 to 100"),
        ("--protocol nw --fault short_circuit", "use one of battery_overtemperature"),
        ("--protocol nw --fault resistance:17", "the last cell is 16"),
        ("--protocol nw --fault 2/silence", "the last pack is 1"),
        ("--protocol nw --option board=2", "they go with --from"),
        ("--from - --fault noise", "cannot be used with"),
        ("--from - --protocol jdb", "the nearest is `jbd`"),
        ("--protocol nw --capture - --count 2", "leave out --count"),
        ("--protocol nw --capture - --interval 0s", "from 100ms to 1h"),
        ("--protocol nw --capture - --start 1970-01-01T00:00:00Z", "between the years 2000 and 2200"),
    ] {
        let message = simulate(arguments).expect_status(2).stderr;
        assert!(message.contains(remedy), "{arguments}: {message}");
    }
}

#[test]
fn a_busy_port_is_named() {
    let busy = TcpListener::bind("127.0.0.1:0").unwrap();
    let place = format!("tcp:{}", busy.local_addr().unwrap());
    let message = simulate(&format!("--protocol nw --on {place}")).expect_status(1).stderr;
    assert!(message.contains(&place) && message.contains("choose a free port"), "{message}");
}
