use std::collections::BTreeSet;
use std::io::IsTerminal;
use std::sync::Mutex;

use packwatch_journal::Journal;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

/// Sends the log to standard error. Libraries are heard only from `debug` on, since packwatch reports their failures.
pub(crate) fn start(level: LevelFilter) {
    let libraries = if level >= LevelFilter::DEBUG { LevelFilter::WARN } else { LevelFilter::OFF };
    let targets = Targets::new().with_default(libraries).with_target("packwatch", level);
    let colours = std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_ansi(colours)
        .with_target(false)
        .log_internal_errors(false);
    // The systemd journal adds the time itself.
    let lines = if std::env::var_os("JOURNAL_STREAM").is_some() { lines.without_time().boxed() } else { lines.boxed() };
    tracing_subscriber::registry().with(lines.with_filter(targets)).init();
    report_each_panic_once();
}

/// A task that panics is restarted, and would otherwise print the same report for years. The journal cannot be.
fn report_each_panic_once() {
    let report = std::panic::take_hook();
    let seen = Mutex::new(BTreeSet::new());
    std::panic::set_hook(Box::new(move |panic| {
        if seen.lock().is_ok_and(|mut seen| seen.insert(panic.location().map(ToString::to_string))) {
            report(panic);
        }
        // This exits before the thread unwinds, since an orderly stop would wait for locks that it may have left taken.
        if std::thread::current().name() == Some(Journal::THREAD_NAME) {
            eprintln!("error: the journal stopped because of a bug; start packwatch again, and report the lines above");
            std::process::exit(1);
        }
    }));
}
