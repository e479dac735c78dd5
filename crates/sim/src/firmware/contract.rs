use std::time::Duration;

use packwatch_link::capture::Payload;
use packwatch_sdk::{CanFrame, CanId};

use crate::{Battery, Fault};

/// The talking part of a BMS, for one connection.
pub(crate) trait Firmware: Send {
    /// Answers the request that `heard` ends in, or gives `None` if it ends in none.
    fn answer(&mut self, _heard: &[u8], _context: &mut ReplyContext) -> Option<()> {
        None
    }

    /// When it next speaks unasked.
    fn next_broadcast(&self) -> Option<Duration> {
        None
    }

    /// Speaks unasked, and moves [`Firmware::next_broadcast`] past the present.
    fn broadcast(&mut self, _context: &mut ReplyContext) {}
}

/// What a firmware needs to reply or to broadcast, and the frames that it has sent so far.
pub(crate) struct ReplyContext<'a> {
    pub now: Duration,
    pub batteries: &'a mut [Battery],
    pub sent: Vec<Payload>,
}

impl ReplyContext<'_> {
    /// The first battery, freshly measured, unless it is silent.
    pub(super) fn battery(&mut self) -> Option<&Battery> {
        awake(self.batteries.first_mut()?)
    }

    /// Like [`ReplyContext::battery`], for the one at an address.
    pub(super) fn battery_at(&mut self, address: u8) -> Option<&Battery> {
        awake(self.batteries.iter_mut().find(|battery| battery.spec().address == address)?)
    }

    pub(super) fn send(&mut self, bytes: impl Into<Vec<u8>>) {
        self.sent.push(Payload::Bytes(bytes.into()));
    }

    pub(super) fn send_can(&mut self, id: CanId, data: impl Into<Vec<u8>>) {
        self.sent.push(Payload::Can(CanFrame { id, data: data.into() }));
    }

    /// The next beat after one that was `due`. Beats that were missed are skipped.
    pub(super) fn next_beat(&self, due: Duration, period: Duration) -> Duration {
        if due + period > self.now { due + period } else { self.now + period }
    }
}

fn awake(battery: &mut Battery) -> Option<&Battery> {
    battery.measure();
    (!battery.has(Fault::Silence)).then_some(battery)
}
