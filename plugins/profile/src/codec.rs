//! A profile as the SDK's request-and-reply driver needs it.

use std::collections::BTreeMap;
use std::time::Duration;

use packwatch_sdk::modbus::{self, Read};
use packwatch_sdk::poll::Pacing;
use packwatch_sdk::polled::{Codec, Frame, Pack, Reply, Request};
use packwatch_sdk::{Checksums, Descriptor, Output, RejectReason, Rejection, Scan, Setup, SetupError, Transport};

use crate::block::Purpose;
use crate::decoder::Decoder;
use crate::device::Device;
use crate::frame::{self, HEADER_BYTES};
use crate::layout::Pairing;
use crate::recognition::Proof;
use crate::registers::{Registers, reads_bits};

/// Added to the part of a reply that holds only some of its block. So many parts never come, and so the driver waits
/// for the other master's cycle to repeat before it takes the reading for complete.
const PIECE: u8 = 0x80;

/// Two masters garble each other's frames, so one that has been heard gets the bus for longer than its cycle can be.
const MASTER_PAUSE: Duration = Duration::from_secs(30);

pub(crate) struct ProfileCodec {
    decoder: Decoder,
    transport: Transport,
    listed: Vec<u8>,
    devices: BTreeMap<u8, Device>,
    /// Set in a capture that has shown no request, where only its length suggests what a reply holds.
    is_guessing: bool,
}

impl ProfileCodec {
    pub(crate) fn with_decoder(decoder: Decoder, setup: &Setup) -> Self {
        Self {
            decoder,
            transport: setup.transport,
            listed: setup.addresses.clone(),
            devices: BTreeMap::new(),
            is_guessing: setup.transport == Transport::Capture,
        }
    }

    fn map_of(&self, address: u8) -> Option<usize> {
        self.devices.get(&address)?.map
    }

    /// The read that `bytes` would answer.
    fn pairing(&self, bytes: &[u8], request: Option<&[u8]>) -> Option<Pairing> {
        if self.is_guessing {
            return self.decoder.layout.guess(bytes);
        }
        let read = Read::parse(request?)?;
        self.decoder.layout.pair(read, self.map_of(read.address))
    }

    fn reply_to(&self, Pairing { read, command, .. }: Pairing) -> Reply {
        let mut reply = Reply::to(command).sent_by(read.address).starting_at(read.start);
        let block = self.decoder.layout.block(command);
        if block.overlap(read) < block.count.into() {
            let offset = read.start.saturating_sub(block.start) / if reads_bits(read.function) { 16 } else { 1 };
            reply.part = PIECE | offset as u8;
        }
        reply
    }

    /// Asks a device for the rest of a map only if its first block fits, so that a stranger gets few reads.
    fn note_promise(&mut self, reply: Reply, data: Option<&[u8]>) {
        let registers = data.map(|data| self.decoder.registers_of(reply, data));
        let device = self.devices.entry(reply.address).or_default();
        for (index, map) in self.decoder.layout.maps_at(reply.address, None) {
            if map.first_command() == reply.command {
                let fits = registers.as_ref().is_some_and(|registers| self.decoder.judge(map, registers).is_ok());
                device.is_promising[index] = fits;
            } else if map.commands.contains(&reply.command) {
                device.is_promising[index] = true;
            }
        }
    }

    /// Fills `pack`, if the device is known to be the battery or `registers` show that it is.
    fn decode_registers(&mut self, address: u8, registers: &Registers<'_>, pack: &mut Pack) -> Result<(), Rejection> {
        let device = self.devices.entry(address).or_default();
        let index = match device.map.filter(|_| !self.is_guessing) {
            Some(index) => index,
            None => {
                // Another master may never ask for what a rule needs.
                let needed = if self.is_guessing || device.has_withheld { Proof::Full } else { Proof::Partial };
                self.decoder.recognise(address, registers, needed).map_err(|misfit| {
                    let detail = format!("address {address} is not a battery with this register map: {misfit}");
                    Rejection::new(RejectReason::Implausible, detail)
                })?
            }
        };
        let map = &self.decoder.layout.maps[index];
        let reading = self.decoder.read(map, registers);
        if map.is_blank(registers, &reading) {
            let detail = format!("address {address} sends zeros in place of its voltage and its cells");
            return Err(Rejection::new(RejectReason::Implausible, detail));
        }
        device.map = Some(index);
        pack.reading = reading;
        map.device.read(registers, pack);
        for (reply, data) in std::mem::take(&mut device.early_replies) {
            map.device.read(&self.decoder.registers_of(reply, &data), pack);
        }
        Ok(())
    }

    /// Whether a search there could only find a pack a second time.
    fn is_second_address(&self, address: u8) -> bool {
        let is_lone = |address| self.decoder.layout.lone_addresses.contains(&address);
        let mut found = self.devices.iter().filter(|(_, device)| device.map.is_some());
        self.transport != Transport::Capture
            && self.is_bystander(address)
            && (is_lone(address) || found.any(|(other, _)| is_lone(*other)))
    }

    /// Whether the device is another one on a bus whose batteries have been found. Its replies are then no faults.
    fn is_bystander(&self, address: u8) -> bool {
        let has_packs = self.devices.values().any(|device| device.map.is_some());
        has_packs && self.map_of(address).is_none() && !self.listed.contains(&address)
    }
}

impl Codec for ProfileCodec {
    /// Each profile has its own, which it gives to `Polled::with_codec`.
    fn descriptor() -> Descriptor {
        Descriptor::default()
    }

    fn new(_: &Setup) -> Result<Self, SetupError> {
        Err(SetupError::new("this codec needs a profile; make it with `Profile::open`"))
    }

    fn pacing(&self, transport: Transport) -> Pacing {
        self.decoder.layout.pacing(transport)
    }

    fn addresses(&self) -> Vec<u8> {
        self.decoder.layout.addresses(self.transport).to_vec()
    }

    fn master_pause(&self) -> Duration {
        if self.transport == Transport::Ble { Duration::ZERO } else { MASTER_PAUSE }
    }

    fn requests(&self, address: u8) -> Vec<Request> {
        self.decoder.layout.requests(address)
    }

    fn is_wanted(&self, address: u8, command: u16) -> bool {
        if self.is_second_address(address) {
            return false;
        }
        let device = self.devices.get(&address);
        self.decoder.layout.maps_at(address, self.map_of(address)).any(|(index, map)| {
            let is_likely = device.is_some_and(|device| device.map.is_some() || device.is_promising[index]);
            map.first_command() == command || (is_likely && map.commands.contains(&command))
        })
    }

    fn scan(&self, bytes: &[u8], request: Option<&[u8]>, checksums: Checksums) -> Scan {
        if bytes.len() < HEADER_BYTES {
            return Scan::MaybeHeader;
        }
        // A request can begin like a long reply, which would be waited for.
        if self.is_guessing
            && let as_request @ Scan::Frame(_) = modbus::scan(bytes, None, checksums)
        {
            return as_request;
        }
        let Some(pairing) = self.pairing(bytes, request) else { return modbus::scan(bytes, request, checksums) };
        modbus::scan_for_answer(bytes, request, pairing.dialect.answer_length(pairing.read, bytes), checksums)
    }

    fn classify(&mut self, frame: &[u8], request: Option<&[u8]>) -> Result<Frame, Rejection> {
        let is_whole = |pairing: &Pairing| pairing.dialect.answer_length(pairing.read, frame) == Some(frame.len());
        let Some(pairing) = self.pairing(frame, request).filter(|pairing| request != Some(frame) && is_whole(pairing))
        else {
            let is_request = Read::parse(frame).is_some();
            self.is_guessing &= !is_request;
            return Ok(if is_request { Frame::Request } else { Frame::Unrelated });
        };
        let reply = self.reply_to(pairing);
        let is_for_reading = self.decoder.layout.block(reply.command).purpose == Purpose::Reading;
        let device = self.devices.entry(reply.address).or_default();
        let data = frame::data(frame);
        match data {
            Err(refusal) if refusal.is_from_gateway() => return Ok(Frame::Unrelated),
            Err(_) => device.has_withheld |= is_for_reading,
            Ok(data) if self.is_guessing && is_for_reading && is_text(data) => return Ok(Frame::Unrelated),
            Ok(_) if device.may_be_late(pairing.read) => {
                return Err(Rejection::malformed("a reply may be the late one to an earlier read of the same length"));
            }
            Ok(_) => {}
        }
        if device.map.is_none() && is_for_reading {
            self.note_promise(reply, data.ok());
        }
        Ok(Frame::Reply(reply))
    }

    fn decode(&mut self, reply: Reply, frame: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
        let device = self.devices.entry(reply.address).or_default();
        let data = match frame::data(frame) {
            Ok(data) => data,
            Err(refusal) if refusal.is_for_good() && device.map.is_some() => return Ok(()),
            Err(refusal) => return Err(refusal.rejection(reply.start)),
        };
        let registers = self.decoder.registers_of(reply, data);
        let map = device.map.map(|index| &self.decoder.layout.maps[index]);
        match (self.decoder.layout.block(reply.command).purpose, map) {
            (Purpose::Reading, Some(map)) => pack.reading = self.decoder.read(map, &registers),
            (Purpose::Reading, None) => {}
            (_, Some(map)) => map.device.read(&registers, pack),
            (_, None) => device.keep_early_reply(reply, data),
        }
        Ok(())
    }

    fn decode_reading<'a>(
        &mut self,
        replies: impl Iterator<Item = (Reply, &'a [u8])>,
        pack: &mut Pack,
        out: &mut Output,
    ) {
        let mut address = 0;
        let mut registers = Registers::default();
        let mut refusals = Vec::new();
        for (reply, frame) in replies {
            address = reply.address;
            match frame::data(frame) {
                Ok(data) => registers.add(self.decoder.start_of(reply), data),
                Err(refusal) => refusals.push((refusal, reply.start)),
            }
        }
        let mut rejections = Vec::new();
        if registers.block_count() > 0 {
            match self.decode_registers(address, &registers, pack) {
                Ok(()) => {
                    for _ in 0..registers.block_count() {
                        out.accept_frame();
                    }
                    // A board that lacks a block is not at fault.
                    refusals.retain(|(refusal, _)| !refusal.is_for_good());
                }
                Err(rejection) => rejections.push(rejection),
            }
        }
        rejections.extend(refusals.into_iter().map(|(refusal, start)| refusal.rejection(start)));
        if !self.is_bystander(address) {
            for rejection in rejections {
                out.reject_frame(rejection);
            }
        }
    }

    fn note_miss(&mut self, request: &[u8]) {
        if let Some(read) = Read::parse(request) {
            self.devices.entry(read.address).or_default().note_miss(read);
        }
    }
}

/// A model's name can be as long as a block of alarms.
fn is_text(data: &[u8]) -> bool {
    let letters = data.iter().take_while(|byte| byte.is_ascii_graphic() || **byte == b' ').count();
    letters >= 6 && data[letters..].iter().all(|byte| *byte == 0)
}
