//! Tells a quiet room from a dead proxy, and from one that serves somebody else.
//!
//! A client that has lost the subscription, or never got it, is not told, and its pings are still answered. So when
//! the radio has been quiet, packwatch asks a question whose answer goes to the subscriber, and pings behind it. Pongs
//! without that answer mean that somebody else gets it. Unlike subscribing again, this takes nothing from them.

use std::time::Duration;

use super::error::Fault;
use super::message::{Request, Response};

/// How often [`Watchdog::tick`] is called. Counting ticks, and not time, keeps a stall of our own from being blamed on
/// the proxy.
pub(super) const TICK: Duration = Duration::from_secs(1);
const QUIET_TICKS_BEFORE_ASKING: u32 = 3;
/// Outlasts a hiccup of the Wi-Fi, and leaves time to be reading again 30 s after a restart.
const SILENT_TICKS_BEFORE_GIVING_UP: u32 = 12;
/// One pong follows the last answer that did come, and a proxy with a full buffer may drop an answer.
const PONGS_BEFORE_GIVING_UP: u32 = 4;

/// No device can have this address, so disconnecting it only brings the answer that it is not connected.
const NOBODY: u64 = 0xFFFF_FFFF_FFFF;

#[derive(Default)]
pub(super) struct Watchdog {
    has_subscription: bool,
    /// Since any message.
    silent_ticks: u32,
    /// These two, since a message that only the subscriber gets.
    quiet_ticks: u32,
    pongs: u32,
}

impl Watchdog {
    /// Whether the proxy has treated us as its subscriber.
    pub(super) fn has_subscription(&self) -> bool {
        self.has_subscription
    }

    pub(super) fn handle_response(&mut self, response: &Response) {
        self.silent_ticks = 0;
        match response {
            Response::Bluetooth(_) => *self = Self { has_subscription: true, ..Self::default() },
            Response::Pong => self.pongs = self.pongs.saturating_add(1),
            _ => {}
        }
    }

    /// What to send now, or why the session is over.
    pub(super) fn tick(&mut self) -> Result<Vec<Request>, Fault> {
        self.silent_ticks += 1;
        self.quiet_ticks = self.quiet_ticks.saturating_add(1);
        if self.silent_ticks > SILENT_TICKS_BEFORE_GIVING_UP {
            return Err(Fault::Unreachable);
        }
        if self.pongs >= PONGS_BEFORE_GIVING_UP {
            return Err(if self.has_subscription { Fault::TakenOver } else { Fault::Held });
        }
        if self.has_subscription && self.quiet_ticks < QUIET_TICKS_BEFORE_ASKING {
            return Ok(Vec::new());
        }
        Ok(vec![Request::Disconnect { address: NOBODY }, Request::Ping])
    }
}
