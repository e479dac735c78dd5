//! One proxy, across its sessions: who opens the next, and when.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use packwatch_live::retry::Backoff;
use tokio::time::Instant;

use super::advertisement::Sightings;
use super::error::Fault;
use super::greeting::greet;
use super::network::{Network, Socket};
use super::session::Session;
use super::spec::ProxySpec;

/// Since ESPHome 2026.7, subscribing cuts the other client off. The pauses double between these two.
const FIRST_PAUSE_AFTER_TAKEOVER: Duration = Duration::from_secs(60);
const LONGEST_PAUSE_AFTER_TAKEOVER: Duration = Duration::from_secs(600);
/// A takeover after this long is no part of the earlier fight.
const FIGHT_FORGOTTEN_AFTER: Duration = Duration::from_secs(1800);
/// Earlier firmware ignores a second subscriber, so trying again harms nobody.
const PAUSE_WHILE_HELD: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct Proxy {
    /// Held while a session is opened, so that only one is.
    state: tokio::sync::Mutex<State>,
    sightings: Arc<parking_lot::Mutex<Sightings>>,
}

struct State {
    session: Option<Session>,
    pause: Option<Pause>,
    fight: Backoff,
}

/// Whoever asks before `until` is told of `fault`, with no new attempt.
struct Pause {
    fault: Fault,
    until: Instant,
}

impl Proxy {
    pub(super) fn sightings(&self) -> Arc<parking_lot::Mutex<Sightings>> {
        self.sightings.clone()
    }

    /// The open session, or a new one. One attempt answers everybody who waited for it.
    pub(super) async fn session(
        &self,
        network: &dyn Network,
        addresses: &[SocketAddr],
        spec: &ProxySpec,
    ) -> Result<Session, Fault> {
        let asked = Instant::now();
        let mut state = self.state.lock().await;
        if let Some(session) = state.open_session() {
            return Ok(session);
        }
        if let Some(pause) = state.pause.as_ref().filter(|pause| asked < pause.until) {
            return Err(pause.fault.clone());
        }
        let opened = open(network, addresses, spec).await;
        match &opened {
            Ok(session) => state.session = Some(session.clone()),
            Err(fault) => {
                let pause = if *fault == Fault::Held { PAUSE_WHILE_HELD } else { Duration::ZERO };
                state.pause = Some(Pause { fault: fault.clone(), until: Instant::now() + pause });
            }
        }
        opened
    }
}

impl Default for State {
    fn default() -> Self {
        let fight = Backoff::new(FIRST_PAUSE_AFTER_TAKEOVER, LONGEST_PAUSE_AFTER_TAKEOVER);
        Self { session: None, pause: None, fight }
    }
}

impl State {
    /// Forgets a session that has ended, and starts a pause if it was taken over.
    fn open_session(&mut self) -> Option<Session> {
        let ended = self.session.take_if(|session| session.check().is_err());
        if let Some(ending) = ended.as_ref().and_then(Session::ending) {
            if ending.lasted >= FIGHT_FORGOTTEN_AFTER {
                self.fight.reset();
            }
            if ending.fault == Fault::TakenOver {
                self.pause = Some(Pause { fault: Fault::TakenOver, until: ending.at + self.fight.next_delay() });
            }
        }
        self.session.clone()
    }
}

async fn open(network: &dyn Network, addresses: &[SocketAddr], spec: &ProxySpec) -> Result<Session, Fault> {
    let socket = connect_to_any(network, addresses).await?;
    let wire = greet(socket, spec.key.as_ref()).await?;
    Session::open(wire, spec).await
}

/// Fails as the first address did.
async fn connect_to_any(network: &dyn Network, addresses: &[SocketAddr]) -> Result<Box<dyn Socket>, Fault> {
    let mut first_fault = None;
    for address in addresses {
        match network.connect(*address).await {
            Ok(socket) => return Ok(socket),
            Err(fault) => first_fault = first_fault.or(Some(fault)),
        }
    }
    Err(first_fault.unwrap_or(Fault::UnknownHost))
}
