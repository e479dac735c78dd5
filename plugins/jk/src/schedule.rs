use std::time::Duration;

use crate::frame::Kind;
use crate::modbus::Request;

/// The addresses that the switches on a pack can set, without the master's.
pub(crate) const POLLED_ADDRESSES: std::ops::RangeInclusive<u8> = 1..=15;

const SETTINGS_PERIOD: Duration = Duration::from_secs(30);
const INFO_PERIOD: Duration = Duration::from_secs(3600);
const RETRY_PERIOD: Duration = Duration::from_secs(10);
/// Each request that goes unanswered keeps the others waiting, so silent addresses are asked less often.
const MISSING_PACK_PERIOD: Duration = Duration::from_secs(3);
const SEARCH_PERIOD: Duration = Duration::from_secs(10);
const MISSES_UNTIL_SILENT: u8 = 3;
/// Some boards lose half of all reads, so each address is asked this often before the search slows down.
const FIRST_MODEL_READS: u8 = 3;

/// Decides what to ask for next on a bus: always the one that has been due for longest.
pub(crate) struct Schedule {
    interval: Duration,
    packs: Vec<Pack>,
}

/// Something to ask for.
#[derive(Clone, Copy)]
pub(crate) struct Poll {
    pub(crate) due: Duration,
    pub(crate) address: u8,
    pub(crate) request: Request,
    /// Whether this address has answered lately.
    pub(crate) is_live: bool,
}

struct Pack {
    address: u8,
    /// The user listed it, or it has answered.
    exists: bool,
    /// Whether it may be polled. If not, the device there may be anything, and is only asked for its model.
    is_jk: bool,
    model_reads: u8,
    model_due: Duration,
    /// Requests since its latest answer.
    misses: u8,
    cell_info_due: Duration,
    settings_due: Duration,
    info_due: Duration,
}

impl Schedule {
    /// With no address listed, every one is searched, again and again.
    pub(crate) fn new(listed: &[u8], interval: Duration) -> Self {
        let addresses = POLLED_ADDRESSES.filter(|address| listed.is_empty() || listed.contains(address));
        let packs = addresses.map(|address| Pack {
            address,
            exists: !listed.is_empty(),
            is_jk: true,
            model_reads: 0,
            model_due: Duration::ZERO,
            misses: MISSES_UNTIL_SILENT,
            cell_info_due: Duration::ZERO,
            settings_due: Duration::ZERO,
            info_due: Duration::ZERO,
        });
        Self { interval, packs: packs.collect() }
    }

    /// From now on only `known_addresses` are polled, and those that prove to be JKs.
    pub(crate) fn expect_strangers(&mut self, known_addresses: &[u8]) {
        for pack in &mut self.packs {
            pack.is_jk = known_addresses.contains(&pack.address);
            pack.exists |= pack.is_jk;
        }
    }

    pub(crate) fn note_jk(&mut self, address: u8) {
        if let Some(pack) = self.pack(address) {
            pack.is_jk = true;
            pack.exists = true;
        }
    }

    pub(crate) fn next(&self) -> Option<Poll> {
        self.packs.iter().flat_map(Pack::polls).min_by_key(|poll| poll.due)
    }

    pub(crate) fn note_request(&mut self, poll: Poll, now: Duration) {
        let interval = self.interval;
        let Some(pack) = self.pack(poll.address) else { return };
        match poll.request {
            Request::Model => {
                pack.model_reads = pack.model_reads.saturating_add(1);
                let pause = if pack.model_reads < FIRST_MODEL_READS { Duration::ZERO } else { SEARCH_PERIOD };
                pack.model_due = now.saturating_add(pause);
            }
            Request::Frame(Kind::DeviceInfo) => pack.info_due = now + RETRY_PERIOD,
            Request::Frame(Kind::Settings) => pack.settings_due = now + RETRY_PERIOD,
            Request::Frame(Kind::CellInfo) => {
                pack.misses = pack.misses.saturating_add(1);
                let period = match (poll.is_live, pack.exists) {
                    (true, _) => interval,
                    (false, true) => MISSING_PACK_PERIOD,
                    (false, false) => SEARCH_PERIOD,
                };
                // Keeps the beat after a short wait for the bus, and does not try to catch up after a long one.
                let on_beat = poll.due.saturating_add(period);
                pack.cell_info_due = if poll.is_live && on_beat > now { on_beat } else { now.saturating_add(period) };
            }
        }
    }

    pub(crate) fn note_answer(&mut self, address: u8, kind: Kind, now: Duration) {
        self.note_jk(address);
        let interval = self.interval;
        let Some(pack) = self.pack(address) else { return };
        match kind {
            Kind::DeviceInfo => pack.info_due = now + INFO_PERIOD,
            Kind::Settings => pack.settings_due = now + SETTINGS_PERIOD,
            Kind::CellInfo => {
                // After a silence, another pack may have taken the address.
                if pack.misses > MISSES_UNTIL_SILENT {
                    pack.info_due = Duration::ZERO;
                    pack.settings_due = Duration::ZERO;
                    pack.cell_info_due = now.saturating_add(interval);
                }
                pack.misses = 0;
            }
        }
    }

    fn pack(&mut self, address: u8) -> Option<&mut Pack> {
        self.packs.iter_mut().find(|pack| pack.address == address)
    }
}

impl Pack {
    fn polls(&self) -> impl Iterator<Item = Poll> {
        let is_live = self.misses < MISSES_UNTIL_SILENT;
        let wanted = [
            (!self.is_jk, Request::Model, self.model_due),
            (self.is_jk, Request::Frame(Kind::CellInfo), self.cell_info_due),
            (is_live, Request::Frame(Kind::DeviceInfo), self.info_due),
            (is_live, Request::Frame(Kind::Settings), self.settings_due),
        ];
        let address = self.address;
        let wanted = wanted.into_iter().filter(|(is_wanted, ..)| *is_wanted);
        wanted.map(move |(_, request, due)| Poll { due, address, request, is_live })
    }
}
