//! What tells one brand from another.

use packwatch_sdk::polled::{Pack, Request};
use packwatch_sdk::tilde::Message;
use packwatch_sdk::{Descriptor, Reading, Setup, SetupError};

/// The two commands that read in every dialect.
pub(crate) const VALUES: u8 = 0x42;
pub(crate) const STATUS: u8 = 0x44;
/// In place of a pack's address in INFO, this asks for all packs.
pub(crate) const ALL_PACKS: u8 = 0xFF;

/// A brand's commands and layouts. A function that decodes gives `None` if the reply does not have the layout, and has
/// then changed nothing.
pub trait Dialect: Send + Sized + 'static {
    /// VER.
    const VERSION: u8;
    /// CID1.
    const CLASS: u8;
    /// All that is asked, with the values first.
    const COMMANDS: &[Command];
    /// Whether to ask for all packs at once, where that works.
    const ASKS_FOR_STACK: bool = false;

    /// What is the brand's own in the descriptor.
    fn descriptor() -> Descriptor;

    /// Checks the options and the addresses.
    fn new(setup: &Setup) -> Result<Self, SetupError>;

    /// The addresses to search, the usual one first.
    fn addresses() -> Vec<u8>;

    /// Further ones to search once there is a pack at this address.
    fn addresses_beside(_address: u8) -> Vec<u8> {
        Vec::new()
    }

    /// Whether a reply is in this dialect, by its header and that of its request.
    fn speaks(reply: &Message, _request: Option<&Message>) -> bool {
        reply.version == Self::VERSION && reply.class == Self::CLASS
    }

    /// Decodes one pack's reply to [`VALUES`].
    fn values(&self, reply: &Message) -> Option<Values>;

    /// Decodes one pack's reply to any other command.
    fn details(&self, command: u8, reply: &Message, pack: &mut Pack) -> Option<()>;

    /// The record of each pack, if the reply holds several.
    fn records(_command: u8, _reply: &Message) -> Option<Vec<&[u8]>> {
        None
    }

    /// Whether `info`, which decodes as the reply to `command`, can be taken for that without its request.
    fn is_evident(_command: u8, _info: &[u8]) -> bool {
        true
    }
}

/// A command that reads.
pub struct Command {
    pub(crate) code: u8,
    /// The constructor of [`Request`] that says when it is sent.
    pub(crate) request: fn(u16, Vec<u8>) -> Request,
    /// Whether INFO repeats the address. Otherwise it is empty.
    pub(crate) repeats_address: bool,
}

impl Command {
    pub(crate) const fn with_address(code: u8, request: fn(u16, Vec<u8>) -> Request) -> Self {
        Self { code, request, repeats_address: true }
    }

    pub(crate) const fn bare(code: u8, request: fn(u16, Vec<u8>) -> Request) -> Self {
        Self { code, request, repeats_address: false }
    }
}

/// What a reply to [`VALUES`] holds.
pub struct Values {
    pub(crate) reading: Reading,
    pub(crate) rated_capacity_ah: Option<f64>,
}
