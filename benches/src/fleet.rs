//! Thousands of packs at 1 Hz over loopback TCP.

use std::time::{Duration, Instant};

use packwatch_harness::{Collector, Signal, WAIT_TIMEOUT, wait_within};

use crate::usage::{cpu_s, peak_mib};
use crate::{latency, load, rounded, row};

const SCRAPES: u32 = 4;

struct Cost {
    core_percent: f64,
    peak_mib: f64,
    /// Of the readings that one a second from each pack would give.
    polled_percent: f64,
    /// Readings that were taken and are not in Parquet, and events that were counted as lost.
    lost: f64,
}

pub(crate) fn run() {
    let small = measure(1000);
    let large = measure(10_000);
    let describe = |cost: &Cost| {
        format!(
            "{:.1} % of a core, {:.0} MiB; {:.1} % of polls made, {} lost",
            cost.core_percent,
            cost.peak_mib,
            cost.polled_percent,
            rounded(cost.lost)
        )
    };
    let is_linear = large.core_percent <= 10.0 * small.core_percent && large.peak_mib <= 10.0 * small.peak_mib;
    row(
        "10,000 packs at 1 Hz, scraped every 15 s",
        &describe(&large),
        &format!("1,000 packs: {}", describe(&small)),
        "nothing lost; one core, 500 MiB; no more than linear",
        large.lost == 0.0
            && large.polled_percent >= 99.5
            && large.core_percent < 100.0
            && large.peak_mib < 500.0
            && is_linear,
    );
    latency::run();
}

fn measure(packs: usize) -> Cost {
    let (_simulator, sources) = load::serve(packs, &[]);
    let mut collector = Collector::start(&sources);
    wait_until_up(&collector, packs);
    let pid = collector.process.id();
    let readings = || (Instant::now(), load::total(&collector.metrics(), "packwatch_readings_total"));

    let (start, readings_before) = readings();
    let before_s = cpu_s(pid);
    load::scrape_for(&collector, SCRAPES);
    let used_s = cpu_s(pid) - before_s;
    let (end, readings_after) = readings();
    let elapsed_s = (end - start).as_secs_f64();
    let peak_mib = peak_mib(pid);

    let counted_lost = load::total(&collector.metrics(), "packwatch_events_lost_total");
    assert!(collector.process.stop(Signal::TERM).success());
    Cost {
        core_percent: used_s / elapsed_s * 100.0,
        peak_mib,
        polled_percent: (readings_after - readings_before) / (packs as f64 * elapsed_s) * 100.0,
        lost: counted_lost + (readings_after - load::stored_readings(&collector.path("data"))).max(0.0),
    }
}

pub(crate) fn wait_until_up(collector: &Collector, packs: usize) {
    wait_within(WAIT_TIMEOUT * 2, "every pack to be up", || {
        std::thread::sleep(Duration::from_secs(3));
        (load::total(&collector.metrics(), "bms_up") >= packs as f64).then_some(())
    });
}
