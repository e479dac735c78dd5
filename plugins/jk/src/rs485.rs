use std::collections::BTreeMap;
use std::time::Duration;

use packwatch_sdk::{
    Checksums, Descriptor, Driver, Framer, Output, Rejection, SafeRequests, Scan, Setup, SetupError, Transport,
};

use crate::decoder::Decoder;
use crate::frame::{self, HEADER};
use crate::layout::{Layout, Slots};
use crate::modbus::{MODEL_REPLY_LENGTH, Message, Request, TRAILER_LENGTH};
use crate::poller::{LISTEN_TIME_S, MASTER_ADDRESS, Poller};
use crate::schedule::{POLLED_ADDRESSES, Schedule};
use crate::{cell_info, secrets};

/// The `jk-rs485` protocol. It polls the packs on a bus, or only listens for as long as the bus has another master.
pub struct JkRs485 {
    framer: Framer,
    checksums: Checksums,
    decoders: BTreeMap<u8, Decoder>,
    /// Absent where nothing may ever be sent.
    poller: Option<Poller>,
}

impl Driver for JkRs485 {
    fn descriptor() -> Descriptor {
        Descriptor {
            name: "jk-rs485".into(),
            summary: "JK-PB inverter BMS on its pack-to-pack RS485 bus, polled or beside a bus master".into(),
            baud_rates: vec![115_200],
            shared_bus: true,
            listens_first_s: LISTEN_TIME_S,
            protections: cell_info::own_protections(),
            ..Descriptor::default()
        }
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.expect_no_options()?;
        if let Some(address) = setup.addresses.iter().find(|address| *address > POLLED_ADDRESSES.end()) {
            return Err(SetupError::new(format!(
                "no JK pack has the address {address}; list the addresses that their switches set, from 0 to 15"
            )));
        }
        let may_send = setup.transport != Transport::Capture && !setup.addresses.contains(&MASTER_ADDRESS);
        let poller = may_send.then(|| Poller::new(Schedule::new(&setup.addresses, setup.interval)));
        Ok(Self { framer: Framer::default(), checksums: setup.checksums, decoders: BTreeMap::new(), poller })
    }

    fn handle_bytes(&mut self, bytes: &[u8], now: Duration, out: &mut Output) {
        if let Some(poller) = &mut self.poller {
            poller.hear_bytes(now);
        }
        self.framer.push(bytes);
        self.read_messages(now, out);
    }

    fn handle_deadline(&mut self, now: Duration, out: &mut Output) {
        if self.poller.as_ref().is_some_and(|poller| poller.is_due(now, out)) {
            // A master's request may lie behind a frame that was cut off.
            self.framer.flush();
            self.read_messages(now, out);
            if let Some(poller) = &mut self.poller {
                poller.poll(now, out);
            }
        }
    }

    fn finish(&mut self, out: &mut Output) {
        self.poller = None;
        self.framer.flush();
        self.read_messages(Duration::ZERO, out);
    }

    fn begin_probe(&mut self, known_addresses: &[u8]) -> SafeRequests {
        if let Some(poller) = &mut self.poller {
            poller.expect_strangers(known_addresses);
        }
        SafeRequests::only(POLLED_ADDRESSES.map(|address| Request::Model.to_bytes(address)))
    }

    fn blank_secrets(bytes: &mut [u8], at_end: bool) -> usize {
        secrets::blank(bytes, at_end)
    }
}

impl JkRs485 {
    fn read_messages(&mut self, now: Duration, out: &mut Output) {
        let checksums = self.checksums;
        while let Some(message) = self.framer.next_frame(|bytes| scan(bytes, checksums), out) {
            let mut answer = None;
            // Only the trailer names the sender. Byte 5 does not, and the request before it may have gone unanswered.
            if let (Some(frame), Some(&[address, ..])) = (message.first_chunk(), message.last_chunk::<TRAILER_LENGTH>())
            {
                let new_decoder = || Decoder::on_bus(address, Layout::Jk02(Slots::S32));
                let decoder = self.decoders.entry(address).or_insert_with(new_decoder);
                answer = decoder.decode(frame, out);
            } else if matches!(Message::at_front(message), Message::JkModel(_)) {
                out.accept_frame();
            }
            if let Some(poller) = &mut self.poller {
                poller.hear_message(message, answer, now, out);
            }
        }
    }
}

/// Finds a frame with its trailer, a trailer whose frame was lost, a request, or the reply that names a JK.
fn scan(bytes: &[u8], checksums: Checksums) -> Scan {
    if !bytes.starts_with(&HEADER) {
        return match Message::at_front(bytes) {
            _ if HEADER.starts_with(bytes) => Scan::MaybeHeader,
            Message::Request(length) => Scan::Frame(length),
            Message::Trailer(_) => Scan::Frame(TRAILER_LENGTH),
            Message::JkModel(_) => Scan::Frame(MODEL_REPLY_LENGTH),
            Message::Undecided => Scan::MaybeHeader,
            Message::Other => Scan::Skip(1),
        };
    }
    let Some((frame, rest)) = bytes.split_at_checked(frame::LENGTH) else { return Scan::Incomplete };
    if let Err(rejection) = frame::verify(frame, checksums) {
        return Scan::Reject(rejection);
    }
    // Some adapters put a 00 before the trailer.
    let paddings = if rest.first() == Some(&0) { 0..=1 } else { 0..=0 };
    for padding in paddings {
        match rest[padding..].get(..TRAILER_LENGTH).map(Message::at_front) {
            None => return Scan::Incomplete,
            Some(Message::Trailer(_)) => return Scan::Frame(frame::LENGTH + padding + TRAILER_LENGTH),
            Some(_) => {}
        }
    }
    Scan::Reject(Rejection::malformed("a frame has no good trailer, so it is unknown which pack sent it"))
}
