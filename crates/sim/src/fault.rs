mod parse;

use std::time::Duration;

/// Something that goes wrong with a pack or with the line to it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// The BMS reports this protection, and opens the MOSFET that goes with it.
    Protection(&'static str),
    /// The cell of this number, from 1, is weak.
    WeakCell(usize, Weakness),
    /// One of [`Limits::NAMES`](crate::Limits::NAMES) has this value. A switch is 0 or 1.
    Setting(&'static str, f64),
    /// Emergency mode: the limits are bypassed. Its countdown of 30 minutes starts again until the fault is cleared.
    Emergency,
    /// The pack says nothing.
    Silence,
    /// Random bytes come before each frame. On CAN, frames of other devices do.
    Noise,
    /// One bit is flipped in one frame out of this many.
    Corruption(u32),
    /// Everything is sent this much later.
    LateReplies(Duration),
    /// Each byte that is received comes back, as on a half-duplex adapter.
    Echo,
    /// `AT\r\n` five times a second, as from JK's Bluetooth modules.
    AtChatter,
    /// The alive counter in Yuhesen frames stands still.
    FrozenCounter,
}

/// The way in which a cell is weak.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Weakness {
    /// Its resistance is multiplied by this, such as 1.5.
    Resistance(f64),
    /// Its capacity is multiplied by this, such as 0.9. It stays level with the others at half charge.
    Capacity(f64),
    /// Its state of charge is shifted by this, such as -0.08.
    Imbalance(f64),
    /// Its balance lead has this many more ohms, and it cannot be balanced.
    Lead(f64),
}

/// A fault with its place in time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TimedFault {
    /// What goes wrong.
    pub fault: Fault,
    /// When, from the start of the simulation.
    pub start: Duration,
    /// For how long; `None` is for good.
    pub duration: Option<Duration>,
}

impl From<Fault> for TimedFault {
    /// The fault from the start and for good.
    fn from(fault: Fault) -> Self {
        Self { fault, start: Duration::ZERO, duration: None }
    }
}
