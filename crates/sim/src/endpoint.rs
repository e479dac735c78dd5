use std::time::Duration;

use packwatch_link::capture::Payload;

/// The battery's end of a link, which a [`Simulator`](crate::Simulator) can serve. It does no I/O; `now` is the time
/// since the start.
pub trait Endpoint: Send + 'static {
    /// What it speaks, for messages.
    fn protocol(&self) -> &'static str;

    /// Whether it sends CAN frames, and not bytes.
    fn is_can(&self) -> bool;

    /// Takes bytes from the wire, cut anywhere.
    fn handle_bytes(&mut self, bytes: &[u8], now: Duration);

    /// The next thing that it sends by `now`. Call this until it gives `None`.
    fn poll(&mut self, now: Duration) -> Option<Payload>;

    /// When [`Endpoint::poll`] should next be called, if no bytes come before then. That time may have passed.
    fn deadline(&self) -> Option<Duration>;

    /// Forgets the conversation, as when a new client connects.
    fn reconnect(&mut self);

    /// Lets time pass in it.
    fn advance_to(&mut self, _now: Duration) {}
}
