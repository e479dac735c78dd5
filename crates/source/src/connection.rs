use std::time::Duration;

use packwatch_link::capture::Chunk;
use packwatch_link::{Link, LinkError, LinkNeeds, LinkSpec, Links};
use packwatch_model::Body;
use packwatch_sdk::{RejectReason, Transport};
use tokio::time::{Instant, sleep_until, timeout};

use crate::bus_round::BusRound;
use crate::{Decoder, Outcome, StartError};

/// How late a reading may be: longer than the slowest reply, and short enough to read again 15 s after a fault ends.
const MAX_DELAY: Duration = Duration::from_secs(9);
/// Leaves a BLE driver the time to ask for its stream once more before the link is dropped.
const MAX_BLE_DELAY: Duration = Duration::from_secs(14);
/// Some adapters pass on one advertisement of a device in each round of scanning, which lasts ten seconds.
const MAX_ADVERTISEMENT_DELAY: Duration = Duration::from_secs(25);
const MIN_DELAY: Duration = Duration::from_secs(5);
const SEND_TIMEOUT: Duration = Duration::from_secs(5);
/// The shortest sleep, so that a driver whose deadline stays in the past cannot spin.
const MIN_SLEEP: Duration = Duration::from_millis(1);

/// An open link with a driver on it. It fails once it has given no valid reading for too long.
pub struct Connection<'a> {
    link: Link,
    decoder: &'a mut Decoder,
    /// The zero of the driver's clock.
    opened_at: Instant,
    woken_at: Option<Instant>,
    silence_limit: Duration,
    /// The limit once a request has been answered, which shows that the driver does more than listen.
    polled_limit: Duration,
    /// When the first reading is overdue, however long the interval.
    first_reading_due: Option<Instant>,
    last_reading_at: Instant,
    heard: Heard,
    /// When advertisements that cannot be read are next complained of.
    complaint_due: Instant,
    /// Present on a shared bus.
    round: Option<BusRound>,
    has_sent: bool,
    requests: Vec<Vec<u8>>,
    failure: Option<ConnectionError>,
}

/// What one [`Connection::step`] brought.
#[derive(Debug, Default)]
pub struct Step {
    /// What arrived, unless it was a deadline that came.
    pub received: Option<Chunk>,
    /// What the driver made of it.
    pub outcomes: Vec<Outcome>,
    /// Set once if the first reading is overdue while the connection goes on waiting for it.
    pub overdue: Option<Box<ConnectionError>>,
    /// Set now and then while a device is heard, but its advertisements cannot be read.
    pub complaint: Option<Box<ConnectionError>>,
}

impl<'a> Connection<'a> {
    /// Starts the decoder's driver and opens the link for it. `interval` is how often readings are expected.
    pub async fn open(
        links: &Links,
        spec: &LinkSpec,
        mut needs: LinkNeeds,
        decoder: &'a mut Decoder,
        interval: Duration,
    ) -> Result<Self, ConnectionError> {
        if spec.transport() != Transport::Ble {
            needs.can_ids = decoder.start()?;
            let head_start = decoder.take_head_start();
            let link = links.open(spec, &needs).await?;
            let mut connection = Self::over(link, decoder, interval);
            connection.opened_at = connection.opened_at.checked_sub(head_start).unwrap_or(connection.opened_at);
            return Ok(connection);
        }
        // A BLE driver is told of its device, which is known only once it has been found.
        let link = links.open(spec, &needs).await?;
        if let Err(error) = decoder.start_on(link.ble_device()) {
            link.close().await;
            return Err(error.into());
        }
        Ok(Self::over(link, decoder, interval))
    }

    /// Joins an open link to a decoder that has just been started.
    pub(crate) fn over(link: Link, decoder: &'a mut Decoder, interval: Duration) -> Self {
        let max_delay = match link.ble_device() {
            Some(_) if link.is_advertised() => MAX_ADVERTISEMENT_DELAY,
            Some(_) => MAX_BLE_DELAY,
            None => MAX_DELAY,
        };
        let listening = Duration::from_secs(decoder.descriptor().listens_first_s.into());
        let round = decoder.descriptor().shared_bus.then(BusRound::default);
        let now = Instant::now();
        Self {
            link,
            decoder,
            opened_at: now,
            woken_at: None,
            silence_limit: interval + max_delay + listening,
            // The next driver will listen first too, and that counts towards the time to recover.
            polled_limit: interval + max_delay.saturating_sub(listening / 2).max(MIN_DELAY),
            first_reading_due: (interval > max_delay).then(|| now + max_delay + listening),
            last_reading_at: now,
            heard: Heard::Nothing,
            complaint_due: now,
            round,
            has_sent: false,
            requests: Vec::new(),
            failure: None,
        }
    }

    /// Sends the last step's requests, then waits for input or the driver's deadline and fills `step`.
    pub async fn step(&mut self, step: &mut Step) -> Result<(), ConnectionError> {
        step.outcomes.clear();
        if let Some(failure) = self.failure.take() {
            return Err(failure);
        }
        for request in std::mem::take(&mut self.requests) {
            timeout(SEND_TIMEOUT, self.link.send(&request)).await.map_err(|_| ConnectionError::Stuck)??;
            self.has_sent = true;
        }

        let give_up_at = self.give_up_at();
        let deadline = self.decoder.deadline().and_then(|deadline| self.opened_at.checked_add(deadline));
        let wake_at = [deadline, self.first_reading_due].into_iter().flatten().fold(give_up_at, Instant::min);
        step.received = match self.woken_at {
            // A driver's first call is its deadline, even where input is waiting.
            None => None,
            Some(woken_at) => tokio::select! {
                biased;
                chunk = self.link.receive() => Some(chunk?.ok_or(ConnectionError::Ended)?),
                () = sleep_until(wake_at.max(woken_at + MIN_SLEEP)) => None,
            },
        };

        let now = *self.woken_at.insert(Instant::now());
        if let Some(chunk) = &step.received {
            self.heard = self.heard.max(Heard::Traffic);
            self.decoder.handle(&chunk.payload, now - self.opened_at, &mut step.outcomes);
        }
        self.decoder.advance(now - self.opened_at, &mut step.outcomes);
        for outcome in &step.outcomes {
            self.note(outcome, now);
        }
        step.complaint = self.complain(&step.outcomes, now);
        if let Some(due) = self.first_reading_due.take_if(|due| now >= *due) {
            step.overdue = Some(Box::new(self.silence(due - self.last_reading_at)));
        }
        if now >= self.give_up_at() && self.failure.is_none() {
            self.failure = Some(self.silence(self.silence_limit));
        }
        Ok(())
    }

    /// Closes the link, which disconnects a BLE device.
    pub async fn close(self) {
        self.link.close().await;
    }

    /// A new driver would begin at the first address again, and so might never get to a pack at the last.
    fn give_up_at(&self) -> Instant {
        let limit = self.last_reading_at + self.silence_limit;
        self.round.as_ref().and_then(BusRound::lasts_until).map_or(limit, |end| end.max(limit))
    }

    /// Takes the link back, still open.
    pub(crate) fn into_link(self) -> Link {
        self.link
    }

    /// Listening anew would mend nothing, and the new driver would have forgotten that its key gives noise.
    fn complain(&mut self, outcomes: &[Outcome], now: Instant) -> Option<Box<ConnectionError>> {
        let Some(Outcome::Rejected(rejection)) = outcomes.last().filter(|_| self.link.is_advertised()) else {
            return None;
        };
        self.last_reading_at = now;
        self.first_reading_due = None;
        self.heard = Heard::Nothing;
        if now < self.complaint_due {
            return None;
        }
        self.complaint_due = now + MAX_ADVERTISEMENT_DELAY;
        Some(Box::new(ConnectionError::Unreadable(rejection.detail.clone())))
    }

    fn silence(&self, lasting: Duration) -> ConnectionError {
        let remedy = self.link.silence_remedy();
        ConnectionError::Silent { seconds: lasting.as_secs(), heard: self.heard.describe(), remedy }
    }

    fn note(&mut self, outcome: &Outcome, now: Instant) {
        match outcome {
            Outcome::Report(_, Body::Reading(_)) => {
                self.last_reading_at = now;
                self.first_reading_due = None;
                self.complaint_due = now + MIN_DELAY;
                self.heard = Heard::Nothing;
                if let Some(round) = &mut self.round {
                    round.begin();
                }
                if self.has_sent {
                    self.silence_limit = self.polled_limit;
                }
            }
            Outcome::Rejected(rejection) => self.heard = Heard::BadFrames(rejection.reason),
            Outcome::Send(request) => {
                if let Some(round) = &mut self.round {
                    round.note_request(request, now);
                }
                self.requests.push(request.clone());
            }
            Outcome::GaveUp(reason) if self.decoder.is_refused() => {
                self.failure = Some(ConnectionError::Refused(reason.clone()));
            }
            Outcome::GaveUp(reason) => self.failure = Some(ConnectionError::GaveUp(reason.clone())),
            Outcome::Panicked(message) => self.failure = Some(ConnectionError::Panicked(message.clone())),
            Outcome::Report(..) | Outcome::Accepted | Outcome::Dropped(_) | Outcome::Lost(_) => {}
        }
    }
}

/// What has come since the last valid reading, least telling first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Heard {
    Nothing,
    Traffic,
    BadFrames(RejectReason),
}

impl Heard {
    fn describe(self) -> &'static str {
        match self {
            Self::Nothing => "nothing arrives",
            Self::Traffic => "what arrives holds none",
            Self::BadFrames(RejectReason::Frozen) => "the sender repeats one frame, so it may have lost its BMS",
            Self::BadFrames(RejectReason::Implausible) => "the frames hold no usable values",
            Self::BadFrames(_) => "the frames arrive damaged",
        }
    }
}

/// Why a connection ended or could not be made. The text stays the same while the cause does.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum ConnectionError {
    #[error(transparent)]
    Link(#[from] LinkError),
    #[error(transparent)]
    Start(#[from] StartError),
    #[error("no valid reading for {seconds} s ({heard}); {remedy}")]
    Silent { seconds: u64, heard: &'static str, remedy: String },
    #[error("the link takes no more requests; check the adapter or gateway")]
    Stuck,
    #[error("the link has ended")]
    Ended,
    #[error("{0}")]
    GaveUp(String),
    #[error("{0}. It is not tried again until the source's configuration changes or packwatch restarts")]
    Refused(String),
    #[error("{0}")]
    Unreadable(String),
    #[error(
        "the driver failed and is restarted ({0}); report this to its author, with the output of `packwatch record`"
    )]
    Panicked(String),
}
