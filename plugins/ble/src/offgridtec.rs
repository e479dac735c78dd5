//! Offgridtec's LiFePO4 Smart Pro, which gives one register for each request, in scrambled text with no checksum.
//!
//! The facts come from patman15/aiobmsble and syssi/esphome-ogt-bms. Type A was checked against published frames.
//! Type B follows the Smart Battery Data standard, and no real frame of it is public.

mod message;
mod registers;

use std::collections::BTreeSet;
use std::time::Duration;

use packwatch_sdk::ble::{Ble, Device, Gatt, Rule, WriteType};
use packwatch_sdk::poll::Pacing;
use packwatch_sdk::polled::{Codec, Frame, Pack, Reply, Request};
use packwatch_sdk::{Checksums, Descriptor, Rejection, Scan, Setup, SetupError, Transport};
use serde::Deserialize;

use self::message::{Identity, Message};
use self::registers::{Field, Kind, MAX_CELLS};
use crate::link;

/// The `offgridtec` protocol.
pub struct Offgridtec {
    /// What the battery's name tells. Without it nothing can be asked, but a capture can still be read.
    identity: Option<Identity>,
    is_capture: bool,
    kind: Option<Kind>,
    /// The last cell that is worth asking for, from 0. The first one that is not fitted gets an error.
    last_cell: u8,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Options {
    name: Option<String>,
}

impl Codec for Offgridtec {
    fn descriptor() -> Descriptor {
        link::descriptor("offgridtec", "Offgridtec LiFePO4 Smart Pro")
    }

    fn ble() -> Ble {
        Ble::new()
            .gatt(Gatt::new("fff0", "fff4", "fff6").write_type(WriteType::WithoutResponse))
            .likely(Rule::new().names(["SmartBat-A#*", "SmartBat-B#*"]))
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        let options: Options = setup.parse_options()?;
        let identity = options.name.as_deref().map(identity_of).transpose()?;
        let kind = identity.map(|identity| identity.kind);
        Ok(Self { identity, is_capture: setup.transport == Transport::Capture, kind, last_cell: MAX_CELLS - 1 })
    }

    fn for_device(setup: &Setup, device: &Device) -> Result<Self, SetupError> {
        let codec = Self::new(setup)?;
        if codec.identity.is_some() {
            return Ok(codec);
        }
        let identity = identity_of(device.name.as_deref().unwrap_or_default())?;
        Ok(Self { identity: Some(identity), kind: Some(identity.kind), ..codec })
    }

    fn pacing(&self, _: Transport) -> Pacing {
        Pacing { reply_timeout: Duration::from_secs(1), ..link::PACING }
    }

    /// A request's command is its register.
    fn requests(&self, _: u8) -> Vec<Request> {
        let kinds = match self.identity {
            Some(identity) => vec![identity.kind],
            None if self.is_capture => vec![Kind::B, Kind::A],
            None => Vec::new(),
        };
        let mut registers: Vec<_> = kinds.into_iter().flat_map(Kind::registers).collect();
        let mut listed = BTreeSet::new();
        registers.retain(|(register, _)| listed.insert(*register));
        registers.sort_by_key(|(register, field)| (field.cell(), *register));
        registers.into_iter().map(|(register, field)| self.request(register, field)).collect()
    }

    fn is_wanted(&self, _: u8, command: u16) -> bool {
        let Some(kind) = self.kind else { return true };
        let field = u8::try_from(command).ok().and_then(|register| kind.field_at(register));
        field.is_some_and(|field| field.cell() <= Some(self.last_cell))
    }

    fn scan(&self, bytes: &[u8], _: Option<&[u8]>, _: Checksums) -> Scan {
        message::scan(bytes, self.identity.map(|identity| identity.key))
    }

    fn classify(&mut self, frame: &[u8], request: Option<&[u8]>) -> Result<Frame, Rejection> {
        let register = match (Message::of(frame), request.and_then(Message::of)) {
            (Some(Message::Request { kind, .. }), _) => {
                self.kind = Some(self.identity.map_or(kind, |identity| identity.kind));
                return Ok(Frame::Request);
            }
            (Some(Message::Value { register, .. }), _) => {
                self.kind = self.kind.or_else(|| Kind::only_one_with(register));
                if self.cell_at(register) == Some(0) {
                    self.last_cell = MAX_CELLS - 1;
                }
                register
            }
            (Some(Message::NoSuchRegister), Some(Message::Request { register, .. })) => {
                self.last_cell = self.cell_at(register).unwrap_or(self.last_cell);
                register
            }
            _ => return Ok(Frame::Padding),
        };
        Ok(Frame::Reply(Reply::to(register.into())))
    }

    fn decode(&mut self, _: Reply, frame: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
        let Some(Message::Value { register, data }) = Message::of(frame) else { return Ok(()) };
        let kind = self.kind.ok_or_else(|| {
            Rejection::malformed("nothing tells whether the battery is of type A or B; give its `name` as an option")
        })?;
        registers::decode(kind, register, &data, pack)
    }
}

impl Offgridtec {
    fn request(&self, register: u8, field: Field) -> Request {
        let bytes = self.identity.map(|identity| identity.read(register, field.byte_count())).unwrap_or_default();
        match field {
            Field::SerialNumber | Field::Date => Request::info(register.into(), bytes),
            Field::Voltage | Field::Current | Field::Soc => Request::reading(register.into(), bytes),
            // The type is not known, and in the other one this register may be the voltage or the current.
            _ if self.identity.is_none() && Kind::only_one_with(register).is_none() => {
                Request::reading(register.into(), bytes)
            }
            _ => Request::reading(register.into(), bytes).optional(),
        }
    }

    fn cell_at(&self, register: u8) -> Option<u8> {
        self.kind?.field_at(register)?.cell()
    }
}

fn identity_of(name: &str) -> Result<Identity, SetupError> {
    Identity::from_name(name).ok_or_else(|| {
        SetupError::new(format!(
            "requests are scrambled with the battery's name, but {name:?} is not `SmartBat-A` or `SmartBat-B` and a \
             number; set the option `name` to the name that the maker's app shows"
        ))
    })
}
