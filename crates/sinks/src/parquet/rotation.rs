//! Hands the journal's events to the archive's writer, in the order that makes the files small.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::PathBuf;

use packwatch_archive::layout::Day;
use packwatch_archive::write::{Staged, Writer};
use packwatch_journal::codec::{Run, RunDecoder};
use packwatch_live::Component;

/// The files of one rotation, while they are written.
pub(crate) struct Rotation {
    writer: Writer,
    /// How many events have been written.
    pub(crate) events: u64,
    /// How many bytes they take.
    pub(crate) bytes: u64,
}

impl Rotation {
    /// A file ends with the row group that takes it to `file_bytes`.
    pub(crate) fn new(staging: PathBuf, journal_id: u64, file_bytes: u64) -> Self {
        Self { writer: Writer::new(staging, journal_id, file_bytes), events: 0, bytes: 0 }
    }

    /// Writes the events of `runs`, and returns how many packs they come from.
    pub(crate) fn write(&mut self, mut runs: Vec<Run>, component: &Component) -> io::Result<usize> {
        // Stable, so that the runs of a pack stay in the journal's order.
        runs.sort_by(|left, right| (left.kind(), &left.pack().id).cmp(&(right.kind(), &right.pack().id)));
        for runs_of_kind in runs.chunk_by(|left, right| left.kind() == right.kind()) {
            let mut decoder = RunDecoder::default();
            for (day, runs_of_day) in by_day(runs_of_kind, &mut decoder) {
                for run in runs_of_day {
                    self.write_run(run, day, &mut decoder, component)?;
                }
            }
        }
        self.writer.flush()?;
        self.events = self.writer.events();
        self.bytes = self.writer.bytes();
        Ok(runs.chunk_by(|left, right| left.pack().id == right.pack().id).count())
    }

    /// Whether it should be published before it takes more.
    pub(crate) fn is_full(&self) -> bool {
        self.writer.is_full()
    }

    /// Completes and syncs every file.
    pub(crate) fn finish(self) -> io::Result<Vec<Staged>> {
        self.writer.finish()
    }

    /// Writes those events of `run` that fall on `day`.
    fn write_run(&mut self, run: &Run, day: Day, decoder: &mut RunDecoder, component: &Component) -> io::Result<()> {
        let mut written = Ok(());
        let decoded = decoder.decode(run, |event| {
            if written.is_ok() && Day::of(event) == day {
                written = self.writer.push(event);
            }
        });
        written?;
        if let Err(error) = decoded {
            component.failed(format_args!("skipped events of {:?}: {error}", run.pack().id.to_string()));
            component.lost("undecodable", 1);
        }
        Ok(())
    }
}

/// A run that crosses midnight is listed under each day on which it has an event.
fn by_day<'a>(runs: &'a [Run], decoder: &mut RunDecoder) -> BTreeMap<Day, Vec<&'a Run>> {
    let mut runs_by_day = BTreeMap::<Day, Vec<&Run>>::new();
    for run in runs {
        let span_ms = run.span_ms();
        let first_day = Day::at(*span_ms.start());
        let mut days = BTreeSet::from([first_day]);
        if Day::at(*span_ms.end()) != first_day {
            // An error comes again, and is reported, when the events are written.
            let _ = decoder.decode(run, |event| {
                days.insert(Day::of(event));
            });
        }
        for day in days {
            runs_by_day.entry(day).or_default().push(run);
        }
    }
    runs_by_day
}
