//! Keeps a driver whose protocol was only guessed from writing to a stranger.

use packwatch_sdk::SafeRequests;
use packwatch_sdk::writes::protocol_written_by;

/// Decides which of a driver's requests may go to a link on which the user has named no protocol.
pub(crate) struct StrangerGuard {
    safe_requests: SafeRequests,
    is_shared_bus: bool,
    /// The addresses at which a pack of this protocol has been found.
    known_addresses: Vec<u8>,
    has_found_pack: bool,
}

impl StrangerGuard {
    pub(crate) fn new(known_addresses: Vec<u8>, is_shared_bus: bool) -> Self {
        let has_found_pack = !known_addresses.is_empty();
        Self { safe_requests: SafeRequests::Only(Vec::new()), is_shared_bus, known_addresses, has_found_pack }
    }

    pub(crate) fn known_addresses(&self) -> &[u8] {
        &self.known_addresses
    }

    pub(crate) fn declare(&mut self, safe_requests: SafeRequests) {
        self.safe_requests = safe_requests;
    }

    /// Notes that the driver has recognised a battery, at `address` if the bus has several.
    pub(crate) fn note_pack(&mut self, address: Option<u8>) {
        self.has_found_pack = true;
        if let Some(address) = address.filter(|address| !self.known_addresses.contains(address)) {
            self.known_addresses.push(address);
        }
    }

    pub(crate) fn allows(&self, request: &[u8]) -> bool {
        let is_read = || protocol_written_by(request).is_none();
        match &self.safe_requests {
            SafeRequests::Only(_) if self.has_found_pack => true,
            SafeRequests::Only(requests) => requests.iter().any(|safe| safe == request) && is_read(),
            // Such a driver does not know to spare the other addresses of a bus.
            SafeRequests::Undeclared => (self.has_found_pack && !self.is_shared_bus) || is_read(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const READ: &[u8] = &[0x01, 0x03, 0x14, 0x00, 0x00, 0x08, 0x41, 0xFC];
    const OTHER_READ: &[u8] = &[0xDD, 0xA5, 0x03, 0x00, 0xFF, 0xFD, 0x77];
    const WRITE: &[u8] = &[0x01, 0x10, 0x16, 0x20, 0x00, 0x01, 0x02, 0x00, 0x00, 0xD6, 0xF1];

    fn allowed(guard: &StrangerGuard) -> [bool; 3] {
        [READ, OTHER_READ, WRITE].map(|request| guard.allows(request))
    }

    #[test]
    fn a_stranger_gets_only_what_is_both_declared_and_a_read() {
        let mut guard = StrangerGuard::new(Vec::new(), true);
        guard.declare(SafeRequests::only([READ, WRITE]));
        assert_eq!(allowed(&guard), [true, false, false]);
        guard.note_pack(Some(1));
        assert_eq!(allowed(&guard), [true, true, true]);
    }

    #[test]
    fn a_driver_that_declares_nothing_never_writes_to_a_shared_bus() {
        let mut guard = StrangerGuard::new(Vec::new(), true);
        guard.declare(SafeRequests::Undeclared);
        assert_eq!(allowed(&guard), [true, true, false]);
        guard.note_pack(Some(1));
        assert_eq!(allowed(&guard), [true, true, false]);
    }
}
