use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{Info, Reading, Settings};

/// Collects a driver's answers to one call.
#[derive(Debug, Default)]
pub struct Output {
    pub(crate) actions: Vec<Action>,
    is_refusal: bool,
}

impl Output {
    /// Reports a reading, device info or settings. Repeats are fine: the collector drops those that change nothing.
    #[inline]
    pub fn report(&mut self, report: impl Into<Report>) {
        self.push_with(|| Action::Report { address: None, report: report.into() });
    }

    /// Reports on the pack at `address` of a shared bus.
    #[inline]
    pub fn report_from(&mut self, address: u8, report: impl Into<Report>) {
        self.push_with(|| Action::Report { address: Some(address), report: report.into() });
    }

    /// Counts a good frame from the battery. Echoes, acknowledgements and other devices' traffic do not count.
    #[inline]
    pub fn accept_frame(&mut self) {
        self.push_with(|| Action::Accept);
    }

    /// Counts a frame that was dropped.
    pub fn reject_frame(&mut self, rejection: Rejection) {
        self.push(Action::Reject(rejection));
    }

    /// Counts frames that the battery sent and that never arrived.
    pub fn lost_frames(&mut self, count: u32) {
        self.push(Action::Lost(count));
    }

    /// Sends a request. It must be one that only reads.
    pub fn send(&mut self, request: impl Into<Vec<u8>>) {
        self.push(Action::Send(request.into()));
    }

    /// Asks for [`handle_deadline`](crate::Driver::handle_deadline) at `time`, in place of any earlier such wish.
    #[inline]
    pub fn wake_at(&mut self, time: Duration) {
        self.push(Action::WakeAt(time));
    }

    /// Gives up on this connection. The collector opens a new one, with a new driver.
    pub fn reconnect(&mut self, reason: impl Into<String>) {
        self.push(Action::Reconnect(reason.into()));
    }

    /// Gives up for good, because the device has refused an option such as a password. The collector does not connect
    /// again until the source's configuration changes. Among the actions this is a [`reconnect`](Self::reconnect).
    pub fn refuse_setup(&mut self, reason: impl Into<String>) {
        self.reconnect(reason);
        self.is_refusal = true;
    }

    /// Whether the driver has given up for good since this was last asked. This is the collector's side.
    #[inline]
    pub fn take_refusal(&mut self) -> bool {
        std::mem::take(&mut self.is_refusal)
    }

    /// Adds any action.
    #[inline]
    pub fn push(&mut self, action: Action) {
        self.actions.push(action);
    }

    /// Makes room first, so that the action is built in place. It is large, and `push` would copy all of it.
    #[inline]
    pub(crate) fn push_with(&mut self, make: impl FnOnce() -> Action) {
        self.actions.extend(std::iter::once_with(make));
    }

    /// Takes the actions out, in order. This is the collector's side.
    #[inline]
    pub fn drain(&mut self) -> impl Iterator<Item = Action> {
        self.actions.drain(..)
    }
}

/// One thing that a driver asks of the collector. Each is described at the [`Output`] method that makes it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[expect(missing_docs)]
#[expect(clippy::large_enum_variant, reason = "a box would add an allocation to every reading")]
pub enum Action {
    Report { address: Option<u8>, report: Report },
    Accept,
    Reject(Rejection),
    Lost(u32),
    Send(Vec<u8>),
    WakeAt(Duration),
    Reconnect(String),
}

/// What a driver learned about a pack.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Report {
    /// Measurements.
    Reading(Reading),
    /// The device's identity, whole.
    Info(Info),
    /// The device's settings, whole.
    Settings(Settings),
}

impl From<Reading> for Report {
    #[inline]
    fn from(reading: Reading) -> Self {
        Self::Reading(reading)
    }
}

impl From<Info> for Report {
    fn from(info: Info) -> Self {
        Self::Info(info)
    }
}

impl From<Settings> for Report {
    fn from(settings: Settings) -> Self {
        Self::Settings(settings)
    }
}

/// Why a frame was dropped.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rejection {
    /// The kind of fault, which labels a metric.
    pub reason: RejectReason,
    /// What was wrong, for a person. It never quotes the frame, which may hold a password.
    pub detail: String,
}

impl Rejection {
    /// A rejection for any reason.
    pub fn new(reason: RejectReason, detail: impl Into<String>) -> Self {
        Self { reason, detail: detail.into() }
    }

    /// A rejection that gives both sums.
    #[cold]
    pub fn checksum(sent: u32, computed: u32) -> Self {
        Self::new(
            RejectReason::Checksum,
            format!("the frame's checksum is {sent:02X}, but its bytes give {computed:02X}"),
        )
    }

    /// A rejection of a frame that breaks the protocol's layout.
    pub fn malformed(detail: impl Into<String>) -> Self {
        Self::new(RejectReason::Malformed, detail)
    }
}

/// The kinds of fault in a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum RejectReason {
    /// The checksum is wrong.
    Checksum,
    /// The layout is wrong.
    Malformed,
    /// The rest of it never came.
    Truncated,
    /// It holds values that no battery can have, or the sender's mark for "no data".
    Implausible,
    /// It repeats an earlier frame although the sender's counter should have moved.
    Frozen,
}

impl RejectReason {
    /// Every reason.
    pub const ALL: [Self; 5] = [Self::Checksum, Self::Malformed, Self::Truncated, Self::Implausible, Self::Frozen];

    /// The name in metrics and messages.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Checksum => "checksum",
            Self::Malformed => "malformed",
            Self::Truncated => "truncated",
            Self::Implausible => "implausible",
            Self::Frozen => "frozen",
        }
    }
}
