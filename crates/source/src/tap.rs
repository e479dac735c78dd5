//! Lets recordings listen to the link of a running source.

use std::sync::Arc;

use packwatch_link::capture::Payload;
use packwatch_model::{Body, Timestamp};
use packwatch_sdk::Protocol;
use parking_lot::Mutex;
use tokio::sync::mpsc;

use crate::{Outcome, Step};

/// How far a listener may fall behind. It is then cut off, since a gap could hide where a password is.
const MAX_WAITING: usize = 8192;

/// The listeners of one source. The source never waits for them.
#[derive(Clone, Default)]
pub struct Tap(Arc<Mutex<Vec<mpsc::Sender<Traffic>>>>);

/// What a listener hears.
#[derive(Clone)]
pub enum Traffic {
    /// One step of a connection.
    Step(TappedStep),
    /// The link was opened anew, so that what follows is heard from its start.
    Connected,
}

/// What went over the link in one step, with the passwords still in it.
#[derive(Clone)]
pub struct TappedStep {
    /// The protocol in use, which knows where the passwords are.
    pub protocol: Arc<dyn Protocol>,
    /// When it happened.
    pub time: Timestamp,
    /// What arrived.
    pub received: Option<Payload>,
    /// The requests that go out after it.
    pub requests: Vec<Vec<u8>>,
    /// Whether a good frame ended in what arrived.
    pub ends_frame: bool,
    /// How many readings came of it.
    pub readings: u64,
}

impl Tap {
    /// All traffic from now on. It ends if the source is removed, or if the listener falls too far behind.
    pub fn listen(&self) -> mpsc::Receiver<Traffic> {
        let (sender, receiver) = mpsc::channel(MAX_WAITING);
        let mut listeners = self.0.lock();
        listeners.retain(|listener| !listener.is_closed());
        listeners.push(sender);
        receiver
    }

    pub(crate) fn connected(&self) {
        self.pass_on(|| Traffic::Connected);
    }

    pub(crate) fn stepped(&self, protocol: &Arc<dyn Protocol>, step: &Step) {
        self.pass_on(|| Traffic::Step(TappedStep::of(protocol, step)));
    }

    fn pass_on(&self, traffic: impl Fn() -> Traffic) {
        self.0.lock().retain(|listener| listener.try_send(traffic()).is_ok());
    }
}

impl TappedStep {
    /// The traffic of a step that was just made.
    pub fn of(protocol: &Arc<dyn Protocol>, step: &Step) -> Self {
        let mut tapped = Self {
            protocol: protocol.clone(),
            time: step.received.as_ref().and_then(|chunk| chunk.time).unwrap_or_else(Timestamp::now),
            received: step.received.as_ref().map(|chunk| chunk.payload.clone()),
            requests: Vec::new(),
            ends_frame: false,
            readings: 0,
        };
        for outcome in &step.outcomes {
            match outcome {
                Outcome::Send(request) => tapped.requests.push(request.clone()),
                Outcome::Accepted => tapped.ends_frame = step.received.is_some(),
                Outcome::Report(_, Body::Reading(_)) => tapped.readings += 1,
                _ => {}
            }
        }
        tapped
    }
}
