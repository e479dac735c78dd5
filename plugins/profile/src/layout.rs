//! All that a driver needs of its profile: whom to ask for what, and which block a reply belongs to.

use std::cmp::Reverse;
use std::time::Duration;

use packwatch_sdk::Transport;
use packwatch_sdk::modbus::Read;
use packwatch_sdk::poll::Pacing;
use packwatch_sdk::polled::Request;
use toml::Spanned;

use crate::block::{Block, Purpose};
use crate::error::Mistake;
use crate::frame::{self, Dialect};
use crate::header::bounded;
use crate::map::Map;
use crate::numbers::Run;
use crate::syntax::ProfileSyntax;

pub(crate) const MAX_MAPS: usize = 8;
/// A reply over Bluetooth comes in pieces, a connection interval apart.
const MIN_BLE_TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) struct Layout {
    pub(crate) maps: Vec<Map>,
    /// A block's place here is the command of its request.
    blocks: Vec<Block>,
    addresses: Vec<u8>,
    ble_addresses: Vec<u8>,
    /// Those at which a pack answers besides its own.
    pub(crate) lone_addresses: Vec<u8>,
    pacing: Pacing,
}

/// A read, and the block that its reply counts as.
#[derive(Clone, Copy)]
pub(crate) struct Pairing {
    pub(crate) read: Read,
    pub(crate) command: u16,
    pub(crate) dialect: Dialect,
}

impl Layout {
    pub(crate) fn new(syntax: &ProfileSyntax, own_protections: &[String]) -> Result<Self, Mistake> {
        if syntax.map.is_empty() {
            return Err(Mistake::at(&syntax.name, "the profile has no registers; add a [[map]]"));
        }
        if let Some(map) = syntax.map.get(MAX_MAPS) {
            return Err(Mistake::at(map, format!("a profile has {MAX_MAPS} maps at most; start another one")));
        }
        let mut blocks = Vec::new();
        let mut maps = Vec::new();
        for map in &syntax.map {
            maps.push(Map::new(map, own_protections, &mut blocks)?);
        }
        let usual_address = maps[0].addresses.first().copied().unwrap_or(1);
        let addresses = searched(&syntax.addresses, &maps)?.unwrap_or_else(|| vec![usual_address]);
        let ble_addresses = searched(&syntax.ble_addresses, &maps)?.unwrap_or_else(|| addresses.clone());
        let pacing = Pacing {
            gap: Duration::from_millis(bounded(&syntax.gap_ms, 0..=2000)?.unwrap_or(50).into()),
            reply_timeout: Duration::from_millis(bounded(&syntax.reply_timeout_ms, 50..=4000)?.unwrap_or(1000).into()),
            retries: 1,
        };
        Ok(Self {
            maps,
            blocks,
            addresses,
            ble_addresses,
            lone_addresses: Run::flatten(&syntax.lone_addresses),
            pacing,
        })
    }

    pub(crate) fn block(&self, command: u16) -> &Block {
        &self.blocks[usize::from(command)]
    }

    pub(crate) fn addresses(&self, transport: Transport) -> &[u8] {
        if transport == Transport::Ble { &self.ble_addresses } else { &self.addresses }
    }

    pub(crate) fn pacing(&self, transport: Transport) -> Pacing {
        let shortest = if transport == Transport::Ble { MIN_BLE_TIMEOUT } else { Duration::ZERO };
        Pacing { reply_timeout: self.pacing.reply_timeout.max(shortest), ..self.pacing }
    }

    /// The maps that a device may have, each with its place. Once one is `known`, that is all.
    pub(crate) fn maps_at(&self, address: u8, known: Option<usize>) -> impl Iterator<Item = (usize, &Map)> {
        let maps = self.maps.iter().enumerate();
        maps.filter(move |(index, map)| map.is_at(address) && known.is_none_or(|known| known == *index))
    }

    /// Each map's first block comes before the others, since it decides which of those are of use.
    pub(crate) fn requests(&self, address: u8) -> Vec<Request> {
        let maps = || self.maps_at(address, None).map(|(_, map)| map);
        let mut commands: Vec<u16> = Vec::new();
        let mut requests = Vec::new();
        for command in maps().map(Map::first_command).chain(maps().flat_map(|map| map.commands.iter().copied())) {
            if commands.contains(&command) {
                continue;
            }
            let block = self.block(command);
            let bytes = block.read(address).to_bytes();
            let is_first = maps().any(|map| map.first_command() == command);
            // A device that ignores one read from here would ignore this one too.
            let is_same_start = |earlier: &u16| {
                let earlier = self.block(*earlier);
                earlier.function == block.function && earlier.start == block.start
            };
            requests.push(match block.purpose {
                Purpose::Reading if !is_first => Request::reading(command, bytes).optional(),
                Purpose::Reading if commands.iter().any(is_same_start) => Request::reading(command, bytes),
                Purpose::Reading => Request::reading(command, bytes).alternative(),
                Purpose::Info => Request::info(command, bytes),
                Purpose::Settings => Request::settings(command, bytes),
            });
            commands.push(command);
        }
        requests
    }

    /// Pairs any master's read with the block that it asks for, or else with the one that it has the most of.
    pub(crate) fn pair(&self, read: Read, known: Option<usize>) -> Option<Pairing> {
        let pairings = self.maps_at(read.address, known).flat_map(|(_, map)| {
            map.commands.iter().map(move |command| Pairing { read, command: *command, dialect: map.dialect })
        });
        pairings.filter(|pairing| self.block(pairing.command).overlap(read) > 0).min_by_key(|pairing| {
            let block = self.block(pairing.command);
            (block.read(read.address) != read, block.purpose != Purpose::Reading, Reverse(block.overlap(read)))
        })
    }

    /// For a capture without requests: the read that `bytes` begin to answer, if its length fits only one of a map.
    /// Settings are never guessed, since nothing could show the guess wrong.
    pub(crate) fn guess(&self, bytes: &[u8]) -> Option<Pairing> {
        let sender = *bytes.first()?;
        frame::data(bytes).ok()?;
        self.maps.iter().find_map(|map| {
            let dialect = map.dialect;
            let address = Some(sender.wrapping_sub(dialect.address_shift)).filter(|address| map.is_at(*address))?;
            let mut fitting = map.commands.iter().filter_map(|&command| {
                let block = self.block(command);
                let counts = [block.count].into_iter().chain(block.other_counts.iter().copied());
                let mut reads = counts.map(|count| Read { count, ..block.read(address) });
                let read = reads.find(|read| dialect.answer_length(*read, bytes).is_some())?;
                Some(Pairing { read, command, dialect })
            });
            let pairing = fitting.next()?;
            (fitting.next().is_none() && self.block(pairing.command).purpose != Purpose::Settings).then_some(pairing)
        })
    }
}

fn searched(runs: &Option<Spanned<Vec<Run>>>, maps: &[Map]) -> Result<Option<Vec<u8>>, Mistake> {
    let Some(runs) = runs else { return Ok(None) };
    let addresses = Run::flatten(runs.get_ref());
    if addresses.is_empty() {
        return Err(Mistake::at(runs, "give at least one address, like [1]"));
    }
    match addresses.iter().find(|address| !maps.iter().any(|map| map.is_at(**address))) {
        Some(address) => {
            Err(Mistake::at(runs, format!("no map is for address {address}; add it to one, or remove it")))
        }
        None => Ok(Some(addresses)),
    }
}
