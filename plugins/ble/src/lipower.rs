//! LiPower, in newer Ective batteries and monitors: eight Modbus registers, at a unit number that differs by model.
//!
//! The facts come from patman15/aiobmsble, checked against the frames that it publishes.

use std::time::Duration;

use packwatch_sdk::ble::{Ble, Gatt, Rule};
use packwatch_sdk::modbus::{Read, Registers};
use packwatch_sdk::poll::Pacing;
use packwatch_sdk::polled::{Codec, Frame, Pack, Reply, Request};
use packwatch_sdk::{Checksums, Descriptor, Rejection, Scan, Setup, SetupError, Transport};

use crate::values::*;
use crate::{link, sized_modbus};

const UNITS: [u8; 4] = [0x22, 0x0B, 0x08, 0x38];

const REMAINING: u16 = 0x0400;
const SOC: u16 = 0x0401;
const HOURS: u16 = 0x0402;
const MINUTES: u16 = 0x0403;
const DIRECTION: u16 = 0x0404;
const CURRENT: u16 = 0x0405;
const VOLTAGE: u16 = 0x0406;

/// Only a discharge has been captured, so a pack may have other small codes than 0 and 1.
const MAX_DIRECTION: u16 = 3;

/// The `lipower` protocol.
pub struct Lipower {
    /// The unit that has answered.
    unit: Option<u16>,
}

impl Codec for Lipower {
    fn descriptor() -> Descriptor {
        link::descriptor("lipower", "LiPower BMS (newer Ective batteries, and the Ective BM X monitor)")
    }

    fn ble() -> Ble {
        // The advertised service is not the one that is used, and thermal printers have it too.
        Ble::new()
            .gatt(Gatt::new("ffe0", "ffe1", "ffe1"))
            .likely(Rule::new().names(["##-##-##-#*"]).service("af30"))
            .possible(Rule::new().service("af30"))
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.expect_no_options().map(|()| Self { unit: None })
    }

    /// Each wrong unit costs a timeout.
    fn pacing(&self, _: Transport) -> Pacing {
        Pacing { reply_timeout: Duration::from_millis(1500), retries: 0, ..link::PACING }
    }

    /// A request's command is its unit.
    fn requests(&self, _: u8) -> Vec<Request> {
        let read = |unit: u8| Request::reading(unit.into(), Read::holding_registers(unit, REMAINING, 8).to_bytes());
        UNITS.map(read).into()
    }

    fn is_wanted(&self, _: u8, command: u16) -> bool {
        self.unit.is_none_or(|unit| unit == command)
    }

    fn scan(&self, bytes: &[u8], _: Option<&[u8]>, checksums: Checksums) -> Scan {
        sized_modbus::scan(bytes, checksums, command_of)
    }

    fn classify(&mut self, frame: &[u8], request: Option<&[u8]>) -> Result<Frame, Rejection> {
        let class = sized_modbus::classify(frame, request, command_of, |read| read.start != REMAINING);
        if let Frame::Reply(reply) = class {
            let registers = Registers::new(REMAINING, frame)?;
            // Another Modbus device may give a good CRC too, so the first reply must be a battery's.
            let is_battery =
                registers.u16(SOC) <= Some(MAX_SOC_PERCENT) && registers.u16(DIRECTION) <= Some(MAX_DIRECTION);
            if self.unit.is_none() && !is_battery {
                return Err(implausible("measurements"));
            }
            self.unit = Some(reply.command);
        }
        Ok(class)
    }

    fn decode(&mut self, _: Reply, frame: &[u8], pack: &mut Pack) -> Result<(), Rejection> {
        let registers = Registers::new(REMAINING, frame)?;
        let is_discharging = is_discharging(registers);
        let reading = &mut pack.reading;
        reading.remaining_ah = registers.u16(REMAINING).map(f64::from);
        reading.soc_percent = registers.u16(SOC).map(f64::from);
        reading.current_a =
            registers.u16(CURRENT).zip(is_discharging).map(|(size, is_out)| hundredths(signed(size, is_out)));
        reading.voltage_v = registers.u16(VOLTAGE).map(tenths);
        if is_discharging == Some(true)
            && let Some((hours, minutes)) = registers.u16(HOURS).zip(registers.u16(MINUTES))
        {
            reading.extra.set(TIME_TO_EMPTY_S, 3600 * u32::from(hours) + minutes_as_s(minutes));
        }
        Ok(())
    }
}

fn is_discharging(registers: Registers) -> Option<bool> {
    match registers.u16(DIRECTION)? {
        0 => Some(false),
        1 => Some(true),
        _ => None,
    }
}

/// Some models send nine registers where eight were asked for.
fn command_of(unit: u8, byte_count: u8) -> Option<u16> {
    (UNITS.contains(&unit) && matches!(byte_count, 16 | 18)).then_some(unit.into())
}
