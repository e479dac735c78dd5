//! How an attempt to deliver can end.

use std::fmt::Display;
use std::time::Duration;

/// A batch is dealt with, and the cursor moves on.
#[derive(Debug, PartialEq)]
pub enum Outcome {
    /// The destination has it.
    Delivered,
    /// The destination will never take some of it, and has the rest.
    Rejected(Vec<Rejection>),
    /// Nothing in it was for this destination, whose health is therefore unknown.
    NothingToSend,
}

impl Outcome {
    /// [`Outcome::Delivered`] if there is no rejection.
    pub fn from_rejections(rejections: Vec<Rejection>) -> Self {
        if rejections.is_empty() { Self::Delivered } else { Self::Rejected(rejections) }
    }
}

/// Events that are given up.
#[derive(Debug, PartialEq)]
pub struct Rejection {
    /// The `reason` under which they are counted as lost.
    pub reason: &'static str,
    /// How many they are.
    pub events: u64,
    /// The cause and the remedy.
    pub message: String,
}

/// An attempt failed. The data is kept, and another attempt follows.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{message}")]
pub struct DeliveryError {
    pub(crate) class: RetryClass,
    pub(crate) message: String,
    pub(crate) retry_after: Duration,
    pub(crate) is_unsent: bool,
}

/// What it takes for another attempt to succeed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RetryClass {
    /// Time, as in an outage.
    Retry,
    /// A person, as with a wrong token. It raises an alarm.
    Blocked,
}

impl DeliveryError {
    /// `message` gives the cause and the remedy, and holds no secret.
    pub fn new(class: RetryClass, message: impl Display) -> Self {
        Self { class, message: message.to_string(), retry_after: Duration::ZERO, is_unsent: false }
    }

    /// A failure of the class [`RetryClass::Retry`].
    pub fn retry(message: impl Display) -> Self {
        Self::new(RetryClass::Retry, message)
    }

    /// A failure of the class [`RetryClass::Blocked`].
    pub fn blocked(message: impl Display) -> Self {
        Self::new(RetryClass::Blocked, message)
    }

    /// Adds the wait that the destination asked for.
    pub fn after(self, retry_after: Duration) -> Self {
        Self { retry_after, ..self }
    }

    /// Says whether it is certain that the attempt left nothing at the destination.
    ///
    /// If that holds for every attempt at a batch, the batch is dropped and its events are read anew. They then get
    /// their true time, should the clock be set during the outage.
    pub fn unsent(self, is_unsent: bool) -> Self {
        Self { is_unsent, ..self }
    }
}
