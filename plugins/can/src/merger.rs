//! Joins values that are broadcast in separate frames into readings.

use std::time::Duration;

use packwatch_sdk::{Output, Reading};

/// A pause this long ends a round of frames.
pub(crate) const QUIET: Duration = Duration::from_millis(300);

/// The parts of a protocol's readings, which are numbered from 0.
pub(crate) trait Layout {
    type Part: Clone;

    /// The reading that the current parts make, if they make one.
    fn reading(&self, parts: &[Option<Self::Part>]) -> Option<Reading>;

    /// Whether this change must not wait for the rest of its round, as for a protection.
    fn is_urgent(&self, index: usize, old: &Self::Part, new: &Self::Part) -> bool;
}

/// Reports a reading for each round of frames.
///
/// A round ends when every part of the last reading has come anew, when a part comes twice, or after a pause. So each
/// value that arrives is in some reading, however briefly it held, and none is in one after `max_age`.
pub(crate) struct Merger<L: Layout> {
    pub(crate) layout: L,
    max_age: Duration,
    parts: Vec<Option<L::Part>>,
    states: Vec<State>,
    round: Option<Round>,
}

/// When the first and the last frame of the open round came.
#[derive(Clone, Copy)]
struct Round {
    first: Duration,
    last: Duration,
}

#[derive(Clone, Copy)]
struct State {
    received: Duration,
    unreported: bool,
    expected: bool,
}

impl State {
    const AWAITED: Self = Self { received: Duration::ZERO, unreported: false, expected: true };
}

impl<L: Layout> Merger<L> {
    pub(crate) fn new(layout: L, part_count: usize, max_age: Duration) -> Self {
        Self {
            layout,
            max_age,
            parts: std::iter::repeat_with(|| None).take(part_count).collect(),
            states: vec![State::AWAITED; part_count],
            round: None,
        }
    }

    /// Takes the parts that one frame holds, and asks to be woken at the end of the round.
    pub(crate) fn update(&mut self, parts: &[(usize, L::Part)], now: Duration, out: &mut Output) {
        self.insert(parts, now, out);
        self.handle_deadline(now, out);
    }

    /// Takes the parts that one frame holds, for a caller that watches [`Merger::deadline`] itself.
    pub(crate) fn insert(&mut self, parts: &[(usize, L::Part)], now: Duration, out: &mut Output) {
        for (index, _) in parts {
            self.end_round_before(*index, now, out);
        }
        let mut urgent = false;
        for (index, part) in parts {
            let old = self.parts[*index].replace(part.clone());
            urgent |= old.is_some_and(|old| self.layout.is_urgent(*index, &old, part));
            self.states[*index] = State { received: now, unreported: true, expected: true };
        }
        self.extend_round(now);
        if urgent || self.states.iter().all(|state| state.unreported || !state.expected) {
            self.report(out);
        }
    }

    /// Ends the open round if this part, arriving now, belongs to the next.
    pub(crate) fn end_round_before(&mut self, index: usize, now: Duration, out: &mut Output) {
        if self.states[index].unreported {
            self.report(out);
        }
        self.report_if_due(now, out);
    }

    /// Leaves a part out from now on, since its sender no longer vouches for it.
    pub(crate) fn forget(&mut self, index: usize, out: &mut Output) {
        if self.states[index].unreported {
            self.report(out);
        }
        self.parts[index] = None;
    }

    /// Starts afresh, without reporting the open round.
    pub(crate) fn clear(&mut self) {
        self.parts.fill(None);
        self.states.fill(State::AWAITED);
        self.round = None;
    }

    pub(crate) fn handle_deadline(&mut self, now: Duration, out: &mut Output) {
        self.report_if_due(now, out);
        if let Some(deadline) = self.deadline() {
            out.wake_at(deadline);
        }
    }

    /// When the open round ends, if nothing more comes.
    pub(crate) fn deadline(&self) -> Option<Duration> {
        let round = self.round?;
        Some(round.last.saturating_add(QUIET).min(round.first.saturating_add(self.max_age)))
    }

    pub(crate) fn report_if_due(&mut self, now: Duration, out: &mut Output) {
        if self.deadline().is_some_and(|deadline| deadline <= now) {
            self.report(out);
        }
    }

    /// Reports an urgent change in the layout itself.
    pub(crate) fn report_now(&mut self, now: Duration, out: &mut Output) {
        self.extend_round(now);
        self.report(out);
    }

    /// Ends the open round, if there is one.
    pub(crate) fn report(&mut self, out: &mut Output) {
        let Some(round) = self.round.take() else { return };
        for (part, state) in self.parts.iter_mut().zip(&mut self.states) {
            if round.last.saturating_sub(state.received) > self.max_age {
                *part = None;
            }
            state.unreported = false;
            state.expected = part.is_some();
        }
        if let Some(reading) = self.layout.reading(&self.parts) {
            out.report(reading);
        }
    }

    fn extend_round(&mut self, now: Duration) {
        let first = self.round.map_or(now, |round| round.first);
        self.round = Some(Round { first, last: now });
    }
}
