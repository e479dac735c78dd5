//! Keeps frames back while it is not sure which dialect they are in. None is lost by waiting.
//!
//! That is so at the start, since the frames of a round come in any order. It is also so all along for a battery whose
//! owner can switch its profile: the first current with the new sign may come before the new name.

use std::time::Duration;

use super::frame::{Frame, id};
use crate::merger::QUIET;

/// A battery that has not sent its name by now has none.
const NAME_TIMEOUT: Duration = Duration::from_secs(3);
/// Stands in for the timeout in a capture that has no times.
const MAX_ROUNDS_WITHOUT_CLOCK: usize = 10;
const MAX_FRAMES: usize = 2048;
/// The frames that one profile sends and the other does not.
const PROFILE_IDS: [u16; 4] = [id::ALARMS, id::REQUESTS, id::SMA_ALARMS, id::MODEL];

#[derive(Default)]
pub(super) struct Hold {
    frames: Vec<Frame>,
    is_undecided: bool,
    deadline: Option<Duration>,
    /// When a frame last showed that the profile is still the same.
    confirmed_at: Duration,
}

impl Hold {
    /// Waits for the dialect to be settled.
    pub(super) fn start(&mut self, now: Duration) {
        self.is_undecided = true;
        self.deadline = Some(now.saturating_add(NAME_TIMEOUT));
    }

    pub(super) fn is_undecided(&self) -> bool {
        self.is_undecided
    }

    /// When the frames are to be released, if there are any.
    pub(super) fn deadline(&self) -> Option<Duration> {
        self.deadline
    }

    /// `profile_ids` are those that confirm the present profile, and are empty if the battery has only one.
    pub(super) fn push(&mut self, frame: Frame, is_settled: bool, profile_ids: &[u16]) {
        let now = frame.received;
        let confirms = profile_ids.is_empty() || frame.id == id::NAME || profile_ids.contains(&frame.id);
        if confirms {
            self.confirmed_at = now;
        }
        self.frames.push(frame);

        let is_sure = if self.is_undecided { is_settled } else { confirms };
        if is_sure || self.is_full() {
            self.deadline = Some(now);
        } else if !self.is_undecided {
            // A switch makes the battery pause, so what follows a confirmation closely is of the same profile.
            let follows_closely = now.saturating_sub(self.confirmed_at) <= QUIET && !self.has_other_profile();
            let deadline = if follows_closely {
                now.saturating_add(QUIET)
            } else {
                self.frames[0].received.saturating_add(NAME_TIMEOUT)
            };
            self.deadline = Some(deadline);
        }
    }

    /// At a switch of profile, drops each current that may have been sent before it.
    pub(super) fn drop_doubtful_measurements(&mut self) {
        let is_measurements = |frame: &Frame| frame.id == id::MEASUREMENTS;
        let last = self.frames.extract_if(.., |frame| is_measurements(frame)).last();
        if let Some(last) = last
            && let Some(first_new) = self.frames.iter().find(|frame| PROFILE_IDS.contains(&frame.id))
            && first_new.received.saturating_sub(last.received) <= QUIET
        {
            let position = self.frames.partition_point(|frame| frame.received <= last.received);
            self.frames.insert(position, last);
        }
    }

    pub(super) fn release(&mut self) -> impl Iterator<Item = Frame> {
        self.is_undecided = false;
        self.deadline = None;
        self.frames.drain(..)
    }

    /// A frame of the present profile would have released the others.
    fn has_other_profile(&self) -> bool {
        self.frames.iter().any(|frame| PROFILE_IDS.contains(&frame.id))
    }

    fn is_full(&self) -> bool {
        let [first, .., last] = &self.frames[..] else { return false };
        let rounds = || self.frames.iter().filter(|frame| frame.id == last.id).count();
        self.frames.len() >= MAX_FRAMES || (first.received == last.received && rounds() > MAX_ROUNDS_WITHOUT_CLOCK)
    }
}
