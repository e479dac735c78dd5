//! The InfluxDB sink in the real binary, against a stand-in server.

use std::io::Read;
use std::sync::mpsc;

use axum::body::Bytes;
use axum::http::{HeaderMap, StatusCode};
use packwatch_harness::{Collector, Signal, WAIT_TIMEOUT};
use packwatch_sim::{Device, Model, Simulator};

#[test]
fn the_token_comes_from_its_file_and_what_waits_is_sent_at_exit() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let address = listener.local_addr().unwrap();
    let (sender, requests) = mpsc::channel();
    let write = move |headers: HeaderMap, body: Bytes| async move {
        let mut lines = String::new();
        flate2::read::GzDecoder::new(&body[..]).read_to_string(&mut lines).unwrap();
        sender.send((headers["authorization"].clone(), lines)).unwrap();
        StatusCode::NO_CONTENT
    };
    let routes = axum::Router::new().route("/api/v2/write", axum::routing::post(write));
    runtime.spawn(axum::serve(listener, routes).into_future());

    let folder = tempfile::tempdir().unwrap();
    let battery = Simulator::tcp(Device::frozen(Model::Nw)).unwrap();
    std::fs::write(folder.path().join("influx.token"), "s3cret\r\n").unwrap();
    let configuration = format!(
        "[journal]\nsync_interval = \"100ms\"\n{}interval = \"100ms\"\n[sinks.influxdb]\nurl = \"http://{address}\"\n\
         org = \"home\"\nbucket = \"batteries\"\ntoken_file = \"influx.token\"\nflush_interval = \"1h\"\n",
        battery.source_table("garage")
    );
    let mut collector = Collector::start_in(folder, &configuration);
    assert_eq!(requests.recv_timeout(WAIT_TIMEOUT).unwrap().0, "Token s3cret");

    battery.set_values(|values| values.soc_percent = 61.0);
    collector.wait_for_metric("bms_state_of_charge_ratio", |ratio| ratio == 0.61);
    assert!(requests.try_recv().is_err(), "the flush interval has not passed");
    assert!(collector.process.stop(Signal::TERM).success());
    let (_, lines) = requests.try_recv().unwrap();
    let expected = "bms,pack=garage,protocol=nw voltage_v=52.8,current_a=-12.5,power_w=-660,soc_percent=61,";
    assert!(lines.contains(expected), "{lines}");
    assert!(!collector.process.log().contains("s3cret"));
}
