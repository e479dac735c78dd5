//! What a brand tells the driver.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::pack::Pack;
use crate::ble::{Ble, Device};
use crate::poll::Pacing;
use crate::{Checksums, Descriptor, Output, Reading, Rejection, Scan, Setup, SetupError, Transport};

/// A protocol of requests and replies. There is one codec for each connection.
///
/// Where a method is given `request`, that is the last request on the link, ours or overheard, until it is answered.
#[expect(unused_variables, reason = "the default methods ignore their input")]
pub trait Codec: Send + Sized + 'static {
    /// Set this to `false` if damage can turn a reply into that to another command. A reply that comes out of turn is
    /// then rejected, unless one to its command is overdue.
    const CHECKSUM_COVERS_COMMAND: bool = true;

    /// Describes the protocol. With `shared_bus`, each address is a pack. With `listens_first_s`, nothing is sent
    /// until no other master has been heard for that long.
    fn descriptor() -> Descriptor;

    /// Makes a codec, or says what is wrong with its options.
    fn new(setup: &Setup) -> Result<Self, SetupError>;

    /// See [`Driver::ble`](crate::Driver::ble).
    fn ble() -> Ble {
        Ble::of(&Self::descriptor())
    }

    /// See [`Driver::secret_options`](crate::Driver::secret_options).
    fn secret_options() -> Vec<String> {
        Vec::new()
    }

    /// See [`Driver::for_device`](crate::Driver::for_device).
    fn for_device(setup: &Setup, device: &Device) -> Result<Self, SetupError> {
        Self::new(setup)
    }

    /// The timing of the requests. On a shared bus, each live pack has its own retries.
    fn pacing(&self, transport: Transport) -> Pacing;

    /// On a shared bus, the addresses to search when the user lists none, the usual one first.
    fn addresses(&self) -> Vec<u8> {
        Vec::new()
    }

    /// Further addresses to search once a pack has been found at `address`, where there are too many to try them all.
    fn addresses_beside(&self, address: u8) -> Vec<u8> {
        Vec::new()
    }

    /// On a shared bus, how long to wait for a reply to begin at an address that is searched or whose pack is dead.
    fn search_timeout(&self, transport: Transport) -> Duration {
        self.pacing(transport).reply_timeout
    }

    /// The least time from one reading of a pack to the next, for a board that cannot take more.
    fn shortest_interval(&self) -> Duration {
        Duration::ZERO
    }

    /// How long nothing is sent after another master's request, if that is longer than `listens_first_s`.
    fn master_pause(&self) -> Duration {
        Duration::ZERO
    }

    /// An address that no pack has, and whose [`requests`](Self::requests) ask for all packs at once. It is searched
    /// where [`addresses`](Self::addresses) has it, and while a listed pack is silent. Once its reply has been
    /// [`split`](Self::split), it is asked first in each cycle, and only the packs that it leaves out are asked singly.
    fn stack_address(&self) -> Option<u8> {
        None
    }

    /// Cuts a reply that speaks for other packs into one reply from each. For any other, it gives none.
    fn split(&self, reply: Reply, frame: &[u8]) -> Vec<Record> {
        Vec::new()
    }

    /// All requests for the pack at `address`, which is 0 without a shared bus. Each has a command of its own.
    fn requests(&self, address: u8) -> Vec<Request>;

    /// Whether the request for `command` is of use, given the replies so far. It is asked just before that request
    /// would be sent, so [`classify`](Self::classify) can settle a dialect or a count within the cycle. A reading
    /// neither waits for nor holds the reply to a request that is not wanted.
    fn is_wanted(&self, address: u8, command: u16) -> bool {
        true
    }

    /// Judges the bytes at the front of the stream, as for a [`Framer`](crate::Framer).
    fn scan(&self, bytes: &[u8], request: Option<&[u8]>, checksums: Checksums) -> Scan;

    /// Says what a frame is that [`scan`](Self::scan) has found.
    fn classify(&mut self, frame: &[u8], request: Option<&[u8]>) -> Result<Frame, Rejection>;

    /// Adds what a reply holds to `pack`. A rejection must leave `pack` as it was.
    ///
    /// The replies of one reading are decoded together, in the order of their requests, and any may be missing. One
    /// that is late or repeated is also decoded alone into an empty pack, to see whether it holds a fault.
    fn decode(&mut self, reply: Reply, frame: &[u8], pack: &mut Pack) -> Result<(), Rejection>;

    /// Decodes the replies of one reading, and counts each in `out`. Replace it where a reply means nothing without
    /// the others. A reading that is left empty is not reported.
    fn decode_reading<'a>(
        &mut self,
        replies: impl Iterator<Item = (Reply, &'a [u8])>,
        pack: &mut Pack,
        out: &mut Output,
    ) {
        for (reply, frame) in replies {
            match self.decode(reply, frame, pack) {
                Ok(()) => out.accept_frame(),
                Err(rejection) => out.reject_frame(rejection),
            }
        }
    }

    /// Notes that `request` has gone unanswered. Its reply may still come.
    fn note_miss(&mut self, request: &[u8]) {}

    /// Works out what depends on several replies, after the last has been decoded.
    fn complete_reading(&self, reading: &mut Reading) {}

    /// How much longer to wait for the reply, now that `bytes` have been judged so. A broken reply then costs less
    /// than the whole timeout.
    fn shorter_timeout(&self, bytes: &[u8], scan: &Scan) -> Option<Duration> {
        None
    }

    /// See [`Driver::blank_secrets`](crate::Driver::blank_secrets).
    fn blank_secrets(bytes: &mut [u8], at_end: bool) -> usize {
        bytes.len()
    }

    /// See [`Driver::blank_request`](crate::Driver::blank_request).
    fn blank_request(request: &mut [u8]) {}
}

/// Fails if the user has listed an address that no pack of the protocol can have.
pub fn check_addresses(setup: &Setup, possible: RangeInclusive<u8>) -> Result<(), SetupError> {
    let Some(address) = setup.addresses.iter().find(|address| !possible.contains(address)) else { return Ok(()) };
    Err(SetupError::new(format!(
        "no pack of this protocol has the address {address}; list addresses from {} to {}",
        possible.start(),
        possible.end()
    )))
}

/// One pack's part of a reply for several.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    pub(super) address: u8,
    pub(super) frame: Vec<u8>,
}

impl Record {
    /// `frame` is what [`Codec::decode`] is given for the pack at `address`.
    pub fn new(address: u8, frame: Vec<u8>) -> Self {
        Self { address, frame }
    }
}

/// A request that only reads. Its `command` is any number by which [`Codec::classify`] can name the reply, such as the
/// command byte or the first register.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    pub(super) command: u16,
    pub(super) bytes: Vec<u8>,
    pub(super) purpose: Purpose,
    pub(super) is_optional: bool,
    pub(super) is_alternative: bool,
    pub(super) is_supplement: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    Opening,
    Reading,
    Info,
    Settings,
}

impl Request {
    /// A request that goes before those for a reading until it is answered, such as a greeting, or an identity on
    /// which the scales depend. A probe sends it too. A pack that gives readings without it is asked three more times.
    pub fn opening(command: u16, bytes: impl Into<Vec<u8>>) -> Self {
        Self::new(command, bytes.into(), Purpose::Opening)
    }

    /// A request that is sent in every cycle. A probe sends these too, so it must be a read to a device of any make.
    pub fn reading(command: u16, bytes: impl Into<Vec<u8>>) -> Self {
        Self::new(command, bytes.into(), Purpose::Reading)
    }

    /// An [`optional`](Self::optional) request that adds to each reading, and may mean something else to a stranger.
    /// It is sent only to a pack that has given a reading. Its reply alone makes none, and must decode by itself.
    pub fn supplement(command: u16, bytes: impl Into<Vec<u8>>) -> Self {
        Self { is_supplement: true, ..Self::reading(command, bytes).optional() }
    }

    /// A request for the identity, sent once the pack has given a reading. It is tried three times.
    pub fn info(command: u16, bytes: impl Into<Vec<u8>>) -> Self {
        Self::new(command, bytes.into(), Purpose::Info)
    }

    /// A request for settings, sent like one for the identity and again every five minutes.
    pub fn settings(command: u16, bytes: impl Into<Vec<u8>>) -> Self {
        Self::new(command, bytes.into(), Purpose::Settings)
    }

    /// The same request for a reading, which some boards do not know. Once a pack that has never answered it has
    /// ignored it three times, it is sent only every five minutes.
    pub fn optional(self) -> Self {
        Self { is_optional: true, ..self }
    }

    /// The same request for a reading, which a pack may answer although it ignores the first one, as in another
    /// dialect. So it too is sent to an address that has been silent.
    pub fn alternative(self) -> Self {
        Self { is_alternative: true, ..self }
    }

    fn new(command: u16, bytes: Vec<u8>, purpose: Purpose) -> Self {
        Self { command, bytes, purpose, is_optional: false, is_alternative: false, is_supplement: false }
    }
}

/// What a good frame is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Frame {
    /// The echo of our request, or another master's request.
    Request,
    /// A reply of a battery.
    Reply(Reply),
    /// A frame of a battery that holds nothing, such as those that fill a burst.
    Padding,
    /// Traffic that is not for this driver.
    Unrelated,
}

/// Where a reply belongs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reply {
    /// The pack that sent it. It counts on a shared bus only.
    pub address: u8,
    /// The command of the request that it answers.
    pub command: u16,
    /// Its place among the frames that answer one request, from 0.
    pub part: u8,
    /// Whether it ends the answer.
    pub is_last: bool,
    /// The first register in it, where the frame does not say and another master may have asked for other ones.
    pub start: u16,
}

impl Reply {
    /// The whole answer to `command`.
    pub const fn to(command: u16) -> Self {
        Self { address: 0, command, part: 0, is_last: true, start: 0 }
    }

    /// The same reply, from the pack at `address`.
    pub const fn sent_by(self, address: u8) -> Self {
        Self { address, ..self }
    }

    /// The same reply, which holds the registers from `start`.
    pub const fn starting_at(self, start: u16) -> Self {
        Self { start, ..self }
    }

    /// The same reply as frame number `part`, from 0, of `parts`.
    pub const fn part_of(self, part: u8, parts: u8) -> Self {
        Self { part, is_last: part.saturating_add(1) >= parts, ..self }
    }
}
