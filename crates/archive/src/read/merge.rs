//! Puts the events of overlapping row groups in order, and drops those that two files hold.

use std::collections::BTreeMap;
use std::io;

use packwatch_model::{Event, PackId, Timestamp};

use super::catalog::Group;
use super::scan::Order;

/// Past this many waiting events, the order across packs is given up.
const MAX_WAITING_FOR_OTHER_PACKS: usize = 40_000;
/// Past this many, each pack's own is too. It is more than a day of one pack at 1 Hz, and about 100 MiB.
const MAX_WAITING: usize = 120_000;

/// The order in which a scan gives events.
pub(super) struct Merge {
    order: Order,
    packs: BTreeMap<PackId, Queue>,
    waiting: usize,
    pub repeated: u64,
    pub late: u64,
}

#[derive(Default)]
struct Queue {
    rows: Vec<Row>,
    released_until: Option<Timestamp>,
}

struct Row {
    event: Event,
    /// `None` for a journal.
    file: Option<usize>,
}

impl Row {
    fn time_ms(&self) -> i64 {
        self.event.time.unwrap_or_default().as_millisecond()
    }

    /// The same event from another file, among the `earlier` rows of the same time. Within one file they are two
    /// events, as when a replay runs faster than the clock ticks.
    fn original_among<'a>(&self, earlier: &'a [Self]) -> Option<&'a Self> {
        let is_other_file = |row: &&Self| row.file != self.file;
        earlier.first().filter(is_other_file)?;
        earlier.iter().filter(is_other_file).find(|row| row.event.body == self.event.body)
    }
}

type Visit<'a> = dyn FnMut(&Event) -> io::Result<()> + 'a;

impl Merge {
    pub(super) fn new(order: Order) -> Self {
        Self { order, packs: BTreeMap::new(), waiting: 0, repeated: 0, late: 0 }
    }

    pub(super) fn add(&mut self, events: Vec<Event>, file: Option<usize>, visit: &mut Visit) -> io::Result<()> {
        self.waiting += events.len();
        let mut events = events.into_iter().peekable();
        while let Some(pack) = events.peek().map(|event| event.pack.clone()) {
            let run = std::iter::from_fn(|| events.next_if(|event| event.pack == pack));
            let queue = self.packs.entry(pack.id.clone()).or_default();
            queue.rows.extend(run.map(|event| Row { event, file }));
        }
        if self.waiting > MAX_WAITING { self.release_all(visit) } else { Ok(()) }
    }

    /// Lets go of what nothing in the `unread` groups can come before, now that `read` has been added.
    pub(super) fn release(&mut self, read: &Group, unread: &[&Group], visit: &mut Visit) -> io::Result<()> {
        let start_ms = |group: &&Group| *group.span_ms.start();
        if self.order == Order::AllPacks && self.waiting <= MAX_WAITING_FOR_OTHER_PACKS {
            let limit_ms = unread.first().map_or(i64::MAX, start_ms);
            return self.release_before(|_, _| limit_ms, visit);
        }
        let order = self.order;
        let limit_ms = |id: &PackId, rows: &[Row]| {
            if order == Order::EachPack && !read.may_hold(id) {
                return i64::MIN;
            }
            let newest_ms = rows.iter().map(Row::time_ms).max().unwrap_or(i64::MIN);
            let mut overlapping = unread.iter().take_while(|group| start_ms(group) <= newest_ms);
            overlapping.find(|group| group.may_hold(id)).map_or(i64::MAX, start_ms)
        };
        self.release_before(limit_ms, visit)
    }

    pub(super) fn release_all(&mut self, visit: &mut Visit) -> io::Result<()> {
        self.release_before(|_, _| i64::MAX, visit)
    }

    fn release_before(&mut self, limit_ms: impl Fn(&PackId, &[Row]) -> i64, visit: &mut Visit) -> io::Result<()> {
        let mut ready = Vec::new();
        let mut due_counts = Vec::new();
        for (id, Queue { rows, released_until }) in &mut self.packs {
            let limit_ms = limit_ms(id, rows);
            if limit_ms > i64::MIN && !rows.is_sorted_by_key(|row| row.event.time) {
                rows.sort_by_cached_key(|row| row.event.time);
            }
            let due = &rows[..rows.partition_point(|row| row.time_ms() < limit_ms)];
            self.late += due.partition_point(|row| row.event.time < *released_until) as u64;
            *released_until = due.last().and_then(|row| row.event.time).max(*released_until);
            for simultaneous in due.chunk_by(|left, right| left.event.time == right.event.time) {
                for (index, row) in simultaneous.iter().enumerate() {
                    if let Some(original) = row.original_among(&simultaneous[..index]) {
                        // A journal repeats what files hold if their receipt is gone, which is nothing to warn of.
                        self.repeated += u64::from(row.file.is_some() && original.file.is_some());
                    } else {
                        ready.push(&row.event);
                    }
                }
            }
            due_counts.push(due.len());
        }
        if self.order == Order::AllPacks {
            ready.sort_by_key(|event| event.time);
        }
        for event in ready {
            visit(event)?;
        }
        for (queue, count) in self.packs.values_mut().zip(due_counts).filter(|(_, count)| *count > 0) {
            queue.rows.drain(..count);
            queue.rows.shrink_to_fit();
            self.waiting -= count;
        }
        Ok(())
    }
}
