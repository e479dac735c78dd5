//! Where a probe listens, and what it then sends at which baud rate. It all follows from the drivers themselves.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use packwatch_link::LinkSpec;
use packwatch_sdk::{Protocol, Setup};

use crate::probe::request::{Effort, Request};
use crate::{DryRun, Unanswered};

/// Long enough for what is broadcast once a second. A master at any rate is also heard as garbage at the others.
const SHORT_LISTENING: Duration = Duration::from_secs(2);
/// Most boards begin their reply within this time. A later one still counts.
const SHORT_WINDOW: Duration = Duration::from_millis(250);
const LONGEST_WINDOW: Duration = Duration::from_secs(5);
/// The first address of a bus, and the next likeliest.
const USUAL_ADDRESSES: usize = 2;
/// A board alone on its link may be of one of several generations, or need a request to wake it.
const USUAL_REQUESTS: usize = 3;
/// A driver that waits no longer than this for each address can search them all in a quick probe.
const BRISK_TIMEOUT: Duration = Duration::from_millis(150);
/// Some of those boards lose half of all reads.
const BRISK_SWEEPS: usize = 3;
/// After this many repeats in a row, a driver has nothing new to send.
const MAX_REPEATS: usize = 16;

pub(super) struct Plan {
    pub(super) protocols: Vec<Arc<dyn Protocol>>,
    /// The fastest rate first.
    pub(super) listenings: Vec<Listening>,
    pub(super) rounds: Vec<Round>,
    /// Every request that any of the drivers opens with.
    pub(super) known_requests: BTreeSet<Vec<u8>>,
}

pub(super) struct Listening {
    pub(super) baud: Option<u32>,
    pub(super) duration: Duration,
    /// Those that are spoken at this rate.
    pub(super) protocols: Vec<Arc<dyn Protocol>>,
}

/// The knocks at one baud rate.
pub(super) struct Round {
    pub(super) baud: Option<u32>,
    pub(super) knocks: Vec<Knock>,
}

/// One request of one driver.
pub(super) struct Knock {
    pub(super) protocol: Arc<dyn Protocol>,
    /// The setup with which the driver sends it.
    pub(super) setup: Setup,
    pub(super) request: Vec<u8>,
    /// How long the driver itself would wait for the reply.
    pub(super) timeout: Duration,
    /// How long to wait before the next knock.
    pub(super) window: Duration,
    /// How many of its driver's knocks come before it in the round.
    pub(super) depth: usize,
}

impl Plan {
    pub(super) fn new(request: &Request<'_>) -> Self {
        let mut protocols = request.candidates();
        protocols.retain(|protocol| !request.baud_rates(protocol.descriptor()).is_empty());
        let mut candidates: Vec<_> =
            protocols.iter().filter_map(|protocol| Candidate::remembered(request, protocol)).collect();
        candidates.extend(protocols.iter().map(|protocol| Candidate::new(request, protocol, request.setup())));

        let stages = match request.effort {
            Effort::Quick => &[Stage::Usual, Stage::Cheap][..],
            Effort::Thorough => &[Stage::Usual, Stage::Cheap, Stage::OtherRates, Stage::OtherAddresses, Stage::Patient],
        };
        let rounds: Vec<_> = stages.iter().flat_map(|stage| stage.rounds(&candidates)).collect();
        let openings = candidates.iter().flat_map(|candidate| &candidate.openings);
        Self {
            listenings: listenings(request, &protocols, &rounds),
            known_requests: openings.map(|opening| opening.request.clone()).collect(),
            protocols,
            rounds,
        }
    }
}

/// Covers every usual rate and every rate at which anything will be sent. The driver that must listen for longest does
/// so at its own rate, and that time serves for all the others.
fn listenings(request: &Request<'_>, protocols: &[Arc<dyn Protocol>], rounds: &[Round]) -> Vec<Listening> {
    // Such a server sends only replies to our own requests, and makes its masters take turns.
    if matches!(request.config.link, LinkSpec::ModbusTcp { .. }) {
        return Vec::new();
    }
    let rates_of = |protocol: &Arc<dyn Protocol>| request.baud_rates(protocol.descriptor());
    let mut rates: BTreeSet<_> = rounds.iter().map(|round| round.baud).collect();
    rates.extend(protocols.iter().filter_map(|protocol| rates_of(protocol).first().copied()));
    let longest_listener = protocols.iter().min_by_key(|protocol| Reverse(protocol.descriptor().listens_first_s));

    let listening = |baud| {
        let listener = longest_listener.filter(|protocol| rates_of(protocol).first() == Some(&baud));
        let needed_s = listener.map_or(0, |protocol| protocol.descriptor().listens_first_s);
        Listening {
            baud,
            duration: SHORT_LISTENING.max(Duration::from_secs(needed_s.into())),
            protocols: protocols.iter().filter(|protocol| rates_of(protocol).contains(&baud)).cloned().collect(),
        }
    };
    rates.into_iter().rev().map(listening).collect()
}

/// A driver, and what it sends until a battery answers.
struct Candidate {
    protocol: Arc<dyn Protocol>,
    setup: Setup,
    baud_rates: Vec<Option<u32>>,
    /// Each different request, in the driver's order.
    openings: Vec<Unanswered>,
    /// Whether it asks only the addresses at which packs have answered before.
    is_remembered: bool,
}

impl Candidate {
    fn new(request: &Request<'_>, protocol: &Arc<dyn Protocol>, setup: Setup) -> Self {
        let mut openings: Vec<Unanswered> = Vec::new();
        let mut repeats = 0;
        for unanswered in DryRun::new(request.decoder(protocol, setup.clone())) {
            if openings.iter().all(|known| known.request != unanswered.request) {
                openings.push(unanswered);
                repeats = 0;
            } else if repeats == MAX_REPEATS {
                break;
            } else {
                repeats += 1;
            }
        }
        let baud_rates = request.baud_rates(protocol.descriptor());
        Self { protocol: protocol.clone(), setup, baud_rates, openings, is_remembered: false }
    }

    /// A rack that took a thorough probe to find is found at once after a restart.
    fn remembered(request: &Request<'_>, protocol: &Arc<dyn Protocol>) -> Option<Self> {
        let addresses = request.known_addresses(protocol.descriptor());
        if addresses.is_empty() || !request.config.addresses.is_empty() {
            return None;
        }
        Some(Self { is_remembered: true, ..Self::new(request, protocol, Setup { addresses, ..request.setup() }) })
    }

    /// A Bluetooth protocol reaches a wired link only through a bridge, which is rare.
    fn is_bridged(&self) -> bool {
        self.protocol.descriptor().baud_rates.is_empty() && self.protocol.ble().is_spoken()
    }

    /// The openings that find most batteries, and the rest.
    fn usual_and_other_openings(&self) -> (&[Unanswered], &[Unanswered]) {
        let count = if self.is_bridged() {
            1
        } else if self.protocol.descriptor().shared_bus {
            USUAL_ADDRESSES
        } else {
            USUAL_REQUESTS
        };
        self.openings.split_at(count.min(self.openings.len()))
    }

    fn is_brisk(&self) -> bool {
        self.openings.iter().all(|opening| opening.timeout <= BRISK_TIMEOUT)
    }
}

/// The parts of a probe, the likeliest to succeed first.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// The wired protocols at their usual rates and first addresses.
    Usual,
    /// Whatever else costs only a few seconds.
    Cheap,
    OtherRates,
    OtherAddresses,
    /// The first addresses again, with the full timeouts, for a board that other protocols' requests confuse.
    Patient,
}

impl Stage {
    /// One round for each rate, in the order of the protocols. In a round, each driver's first request comes before any
    /// driver's second.
    fn rounds(self, candidates: &[Candidate]) -> Vec<Round> {
        let mut rounds: Vec<Round> = Vec::new();
        for candidate in candidates {
            for (rank, baud) in candidate.baud_rates.iter().copied().enumerate() {
                let knocks = self.knocks(candidate, rank == 0);
                match rounds.iter_mut().find(|round| round.baud == baud) {
                    Some(round) => round.knocks.extend(knocks),
                    None if knocks.is_empty() => {}
                    None => rounds.push(Round { baud, knocks }),
                }
            }
        }
        for round in &mut rounds {
            round.knocks.sort_by_key(|knock| knock.depth);
        }
        rounds
    }

    fn knocks(self, candidate: &Candidate, is_usual_rate: bool) -> Vec<Knock> {
        let (usual, others) = candidate.usual_and_other_openings();
        let openings = match self {
            Self::Usual if candidate.is_remembered => vec![usual],
            _ if candidate.is_remembered => vec![],
            Self::Cheap if candidate.is_bridged() => vec![usual],
            Self::OtherAddresses => vec![others],
            _ if candidate.is_bridged() => vec![],
            // A shell takes what the other protocols have sent for the start of its first command.
            Self::Usual if is_usual_rate && usual.len() == 1 => vec![usual, usual],
            Self::Usual if is_usual_rate => vec![usual],
            Self::Cheap if is_usual_rate && candidate.is_brisk() => vec![&candidate.openings[..]; BRISK_SWEEPS],
            Self::OtherRates if !is_usual_rate => vec![usual],
            Self::Patient => vec![usual],
            Self::Usual | Self::Cheap | Self::OtherRates => vec![],
        };
        let longest_window = if self == Self::Patient { LONGEST_WINDOW } else { SHORT_WINDOW };
        let knock = |(depth, opening): (usize, &Unanswered)| Knock {
            protocol: candidate.protocol.clone(),
            setup: candidate.setup.clone(),
            request: opening.request.clone(),
            timeout: opening.timeout,
            window: opening.timeout.min(longest_window),
            depth,
        };
        openings.into_iter().flatten().enumerate().map(knock).collect()
    }
}
