//! The metrics of the process.

use std::fs;
use std::time::{SystemTime, UNIX_EPOCH};

use packwatch_live::{Metric, Sample};
use rustix::process::{Resource, getrlimit};
use rustix::time::{ClockId, clock_gettime};
use tokio::runtime::Handle;

static BUILD: Metric = Metric::gauge("packwatch_build_info", "Always 1. The label gives the version.");
static TASKS: Metric = Metric::gauge("packwatch_tasks", "Asynchronous tasks that are alive.");
static START: Metric = Metric::gauge("packwatch_process_start_time_seconds", "When packwatch started, in Unix time.");
static CPU: Metric =
    Metric::counter("packwatch_process_cpu_seconds_total", "Processor time used, in user and system mode.");
static MEMORY: Metric = Metric::gauge("packwatch_process_resident_memory_bytes", "Resident memory.");
static OPEN_DESCRIPTORS: Metric = Metric::gauge("packwatch_process_open_fds", "Open file descriptors.");
static MAX_DESCRIPTORS: Metric = Metric::gauge("packwatch_process_max_fds", "The limit on open file descriptors.");

pub(super) fn samples(started: SystemTime) -> Vec<Sample> {
    let version = ("version", env!("CARGO_PKG_VERSION").into());
    let mut samples = vec![Sample { metric: &BUILD, label: Some(version), value: 1.0 }];
    let values = [
        (&TASKS, Handle::try_current().ok().map(|runtime| runtime.metrics().num_alive_tasks() as f64)),
        (&START, started.duration_since(UNIX_EPOCH).ok().map(|since| since.as_secs() as f64)),
        (&CPU, Some(cpu_s())),
        (&MEMORY, resident_bytes()),
        (&OPEN_DESCRIPTORS, open_descriptors()),
        (&MAX_DESCRIPTORS, getrlimit(Resource::Nofile).current.map(|limit| limit as f64)),
    ];
    for (metric, value) in values {
        if let Some(value) = value {
            samples.push(Sample { metric, label: None, value });
        }
    }
    samples
}

/// Cut to a microsecond.
fn cpu_s() -> f64 {
    let used = clock_gettime(ClockId::ProcessCPUTime);
    let used_us = used.tv_sec as f64 * 1e6 + (used.tv_nsec / 1000) as f64;
    used_us / 1e6
}

fn resident_bytes() -> Option<f64> {
    let sizes = fs::read_to_string("/proc/self/statm").ok()?;
    let pages: f64 = sizes.split(' ').nth(1)?.parse().ok()?;
    Some(pages * rustix::param::page_size() as f64)
}

fn open_descriptors() -> Option<f64> {
    // The listing takes a descriptor itself.
    Some(fs::read_dir("/proc/self/fd").ok()?.count().saturating_sub(1) as f64)
}
