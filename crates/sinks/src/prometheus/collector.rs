//! The series about packwatch itself.

use std::time::{SystemTime, UNIX_EPOCH};

use packwatch_live::{Component, Metric};
use rustix::process::{Resource, getrlimit};
use rustix::time::{ClockId, clock_gettime};
use tokio::runtime::Handle;

use crate::prometheus::catalog::metrics;
use crate::prometheus::output::{Output, Series};
use crate::prometheus::subject::Subject;

metrics! {
    FAILING = gauge "packwatch_failing" "Whether the last attempt of a source, sink or other part failed.";
    BACKLOG = gauge "packwatch_backlog_events" "Events in the journal that a sink has yet to deliver.";
    OVERDUE = gauge "packwatch_backlog_overdue_seconds" "For how long a sink's delivery has been overdue.";

    BUILD = gauge "packwatch_build_info" "Always 1. The label gives the version.";
    TASKS = gauge "packwatch_tasks" "Asynchronous tasks that are alive.";
    START = gauge "packwatch_process_start_time_seconds" "When packwatch started, in Unix time.";
    CPU = counter "packwatch_process_cpu_seconds_total" "Processor time used, in user and system mode.";
    MEMORY = gauge "packwatch_process_resident_memory_bytes" "Resident memory.";
    OPEN_DESCRIPTORS = gauge "packwatch_process_open_fds" "Open file descriptors.";
    MAX_DESCRIPTORS = gauge "packwatch_process_max_fds" "The limit on open file descriptors.";
}

pub(crate) fn export_part(output: &mut dyn Output, component: &Component) {
    let mut series =
        Series::new(output, Subject::default().with("role", component.role().as_str()).with("id", component.id()));
    let status = component.status();
    series.add(&FAILING, &[], status.failing);
    series.add_known(&BACKLOG, status.backlog.map(|backlog| backlog.events as f64));
    series.add_known(&OVERDUE, status.backlog.map(|backlog| backlog.overdue.as_millis() as f64 / 1e3));
    for sample in component.samples() {
        let label = sample.label.as_ref().map(|(name, value)| (*name, value.as_str()));
        series.add(sample.metric, label.as_slice(), sample.value);
    }
}

pub(crate) fn export_process(output: &mut dyn Output, started: SystemTime) {
    let mut series = Series::new(output, Subject::default());
    series.add(&BUILD, &[("version", env!("CARGO_PKG_VERSION"))], 1);
    series.add_known(&TASKS, Handle::try_current().ok().map(|runtime| runtime.metrics().num_alive_tasks() as f64));
    series.add_known(&START, started.duration_since(UNIX_EPOCH).ok().map(|since| since.as_secs() as f64));
    let cpu = clock_gettime(ClockId::ProcessCPUTime);
    series.add(&CPU, &[], (cpu.tv_sec as f64 * 1e6 + (cpu.tv_nsec / 1000) as f64) / 1e6);
    series.add_known(&MEMORY, resident_bytes());
    series.add_known(&OPEN_DESCRIPTORS, open_descriptors());
    series.add_known(&MAX_DESCRIPTORS, getrlimit(Resource::Nofile).current.map(|limit| limit as f64));
}

fn resident_bytes() -> Option<f64> {
    let pages: f64 = std::fs::read_to_string("/proc/self/statm").ok()?.split(' ').nth(1)?.parse().ok()?;
    Some(pages * rustix::param::page_size() as f64)
}

fn open_descriptors() -> Option<f64> {
    // The listing takes a descriptor itself.
    Some(std::fs::read_dir("/proc/self/fd").ok()?.count().saturating_sub(1) as f64)
}
