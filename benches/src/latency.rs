//! How long a scrape and an alarm take while 1,000 packs are running.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::Stdio;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use packwatch_harness::{Metrics, WAIT_TIMEOUT, free_port, http, packwatch, wait_for};
use packwatch_link::capture::Payload;
use packwatch_sim::{Device, Fault, Model, PackSpec};
use tempfile::TempDir;

use crate::{load, row};

const PACKS: usize = 1000;
/// Further packs that trip once each, since a second trip of one pack would count as flapping.
const PROBES: usize = 400;
const TRIP_EVERY: Duration = Duration::from_millis(73);
/// Fifteen times as often as is usual, so that many trips fall into a scrape.
const SCRAPE_EVERY: Duration = Duration::from_secs(1);

pub(crate) fn run() {
    let folder = TempDir::new().unwrap();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (_simulator, mut sources) = load::serve(PACKS, &[]);
    let link = format!("tcp:{}", listener.local_addr().unwrap());
    sources.extend(
        (0..PROBES)
            .map(|number| format!("[sources.t{number}]\nprotocol = \"nw\"\nlink = \"{link}\"\ninterval = \"1h\"\n")),
    );
    std::fs::write(folder.path().join("packwatch.toml"), sources).unwrap();

    let address = format!("127.0.0.1:{}", free_port());
    let mut collector =
        packwatch(["run", "--listen", &address]).current_dir(&folder).stderr(Stdio::piped()).spawn().unwrap();
    let log = BufReader::new(collector.stderr.take().unwrap());
    let (alarm_sender, alarms) = mpsc::channel();
    std::thread::spawn(move || {
        let trips = log.lines().map_while(Result::ok).filter(|line| line.contains("alarm cell_undervoltage firing"));
        trips.map(|_| alarm_sender.send(Instant::now())).all(|sent| sent.is_ok())
    });
    let probes: Vec<_> = listener.incoming().take(PROBES).map(Result::unwrap).collect();
    let scrape = || http().get(format!("http://{address}/metrics")).send().and_then(|answer| answer.bytes());
    wait_for("every pack to be up", || {
        std::thread::sleep(SCRAPE_EVERY);
        (load::total(&Metrics(String::from_utf8(scrape().ok()?.into()).ok()?), "bms_up") >= PACKS as f64).then_some(())
    });

    let frame = tripped_frame();
    let (alarm_ms, scrape_ms) = std::thread::scope(|scope| {
        let trips = scope.spawn(move || {
            let trip = |mut probe: &std::net::TcpStream| {
                std::thread::sleep(TRIP_EVERY);
                let sent_at = Instant::now();
                probe.write_all(&frame).unwrap();
                (alarms.recv_timeout(WAIT_TIMEOUT).unwrap() - sent_at).as_secs_f64() * 1000.0
            };
            probes.iter().map(trip).collect::<Vec<_>>()
        });
        let mut scrape_ms = Vec::new();
        while !trips.is_finished() {
            let start = Instant::now();
            scrape().unwrap();
            scrape_ms.push(start.elapsed().as_secs_f64() * 1000.0);
            std::thread::sleep(SCRAPE_EVERY);
        }
        (trips.join(), scrape_ms)
    });
    collector.kill().and_then(|()| collector.wait()).unwrap();

    // The first scrapes are nearest to 1,000 packs, since each probe that has tripped adds one.
    let scrape_ms = percentile(scrape_ms[..5].to_vec(), 50);
    row("A scrape of 1,000 packs", &format!("{scrape_ms:.0} ms"), "", "130 ms", scrape_ms <= 130.0);
    let [median_ms, tail_ms] = [50, 99].map(|rank| percentile(alarm_ms.as_ref().unwrap().clone(), rank));
    let result = format!("{median_ms:.1} ms; {tail_ms:.1} ms at the 99th percentile");
    row(
        "A protection frame to its alarm, with 1,000 packs scraped every second",
        &result,
        "",
        "10 ms",
        tail_ms <= 10.0,
    );
}

fn tripped_frame() -> Vec<u8> {
    let faults = vec![Fault::Protection("cell_undervoltage").into()];
    let mut device = Device::new(Model::Nw, PackSpec { faults, ..PackSpec::frozen() });
    device.handle_bytes(&Model::Nw.requests(1).concat(), Duration::ZERO);
    let Some(Payload::Bytes(frame)) = device.poll(Duration::from_secs(1)) else {
        panic!("the simulator did not answer")
    };
    frame
}

fn percentile(mut values: Vec<f64>, rank: usize) -> f64 {
    values.sort_by(f64::total_cmp);
    values[(values.len() * rank).div_ceil(100) - 1]
}
