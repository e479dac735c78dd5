use std::fs;
use std::io::{Read, Write};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::os::unix::net::UnixStream;

use packwatch_harness::Collector;
use tempfile::TempDir;

use super::{assert_fails, battery, command, start, stop, wait_for_readings};

#[test]
fn the_socket_is_private_replaced_after_a_kill_and_removed_at_exit() {
    let battery = battery();
    let mut collector = start(&battery, "");
    let path = collector.path("data/control.sock");
    let socket = path.metadata().unwrap();
    assert!(socket.file_type().is_socket());
    assert_eq!(socket.mode() & 0o777, 0o600);

    collector.restart();
    collector.metrics();
    command(&collector, &["backup", "copy"]).expect_status(0);
    stop(&mut collector);
    assert!(!path.exists());
}

#[test]
fn a_data_dir_may_be_longer_than_a_socket_address() {
    let collector = Collector::start(&format!("data_dir = \"{}\"", "long".repeat(50)));
    collector.metrics();
    command(&collector, &["backup", "copy"]).expect_status(0);
}

#[test]
fn without_a_socket_the_collector_runs_and_both_sides_say_so() {
    let folder = TempDir::new().unwrap();
    fs::create_dir_all(folder.path().join("data/control.sock")).unwrap();
    let battery = battery();
    let collector = Collector::start_in(folder, &battery.source_table("garage"));
    collector.process.wait_for_line("cannot make the control socket");
    collector.wait_for_metric("bms_up", |up| up == 1.0);
    assert_fails(command(&collector, &["backup", "copy"]), 1, "does not answer on its control socket");

    fs::remove_dir(collector.path("data/control.sock")).unwrap();
    collector.process.wait_for_line("the control socket works now");
    command(&collector, &["backup", "copy"]).expect_status(0);
}

#[test]
fn clients_that_stall_or_send_nonsense_delay_nothing() {
    let battery = battery();
    let mut collector = start(&battery, "");
    let connect = |request: &[u8]| {
        let mut client = UnixStream::connect(collector.path("data/control.sock")).unwrap();
        client.write_all(request).unwrap();
        client
    };
    let _silent = connect(b"");
    let _deaf = connect(format!("{{\"request\":\"record\",\"link\":\"{}\"}}\n", battery.link()).as_bytes());
    for nonsense in [&b"{\"request\":\"dance\"}\n"[..], &[b'x'; 16 << 10]] {
        let mut answer = Vec::new();
        connect(nonsense).read_to_end(&mut answer).unwrap();
        assert!(String::from_utf8_lossy(&answer).contains("does not know this request"));
    }
    wait_for_readings(&collector, 5.0);
    command(&collector, &["backup", "copy"]).expect_status(0);
    stop(&mut collector);
}
