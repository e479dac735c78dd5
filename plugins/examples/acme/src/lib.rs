//! A packwatch driver. Replace this example protocol with your battery's.
//!
//! At 9600 baud, the request `AC 01 AD` is answered by 19 bytes. Numbers are big-endian.
//!
//! | Offset | Type    | Content                                                          |
//! |--------|---------|------------------------------------------------------------------|
//! | 0      |         | `AC 81`                                                          |
//! | 2      | u16     | pack voltage, 10 mV                                              |
//! | 4      | i16     | current, 10 mA, positive while discharging                       |
//! | 6      | u8      | state of charge, %                                               |
//! | 7      | i8      | temperature, °C; -128 without a probe                            |
//! | 8      | u8      | faults: bit 0 cell overvoltage, bit 1 short circuit, bit 2 fan   |
//! | 9      | u8      | fan speed, %                                                     |
//! | 10     | 4 × u16 | cell voltages, mV                                                |
//! | 18     | u8      | sum of the bytes before it                                       |

#![forbid(unsafe_code)]

use std::time::Duration;

use packwatch_sdk::poll::{Pacing, Poller, Step};
use packwatch_sdk::wire::{Wire, scaled};
use packwatch_sdk::{Checksums, Descriptor, Driver, Framer, Output, Protections, Reading, Scan, Setup, SetupError};
use packwatch_sdk::{SafeRequests, checksum, protection};

packwatch_sdk::export!(Bms);

const REQUEST: [u8; 3] = [0xAC, 0x01, 0xAD];
const HEADER: [u8; 2] = [0xAC, 0x81];
const FRAME_LENGTH: usize = 19;
const PACING: Pacing = Pacing { gap: Duration::from_millis(50), reply_timeout: Duration::from_millis(500), retries: 0 };

const NO_PROBE: i8 = -128;
const FAN_FAULT: &str = "fan_fault";
const FAULTS: [(u32, &str); 3] = [(0, protection::CELL_OVERVOLTAGE), (1, protection::SHORT_CIRCUIT), (2, FAN_FAULT)];

/// One connection to a battery.
struct Bms {
    checksums: Checksums,
    framer: Framer,
    poller: Poller,
}

impl Driver for Bms {
    fn descriptor() -> Descriptor {
        Descriptor {
            name: "acme".into(),
            summary: "An example BMS with four cells".into(),
            baud_rates: vec![9600],
            protections: vec![FAN_FAULT.into()],
            ..Descriptor::default()
        }
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.expect_no_options()?;
        Ok(Self { checksums: setup.checksums, framer: Framer::default(), poller: Poller::new(setup, PACING) })
    }

    // `scan` sends these to devices of unknown make, so list only what no device could take for a write.
    fn begin_probe(&mut self, _known_addresses: &[u8]) -> SafeRequests {
        SafeRequests::only([REQUEST])
    }

    fn handle_bytes(&mut self, bytes: &[u8], now: Duration, out: &mut Output) {
        self.framer.push(bytes);
        let verify = |frame: &[u8]| self.checksums.check(frame[18], checksum::sum8(&frame[..18]));
        while let Some(frame) = self.framer.next_frame(|bytes| Scan::fixed(bytes, &HEADER, FRAME_LENGTH, verify), out) {
            self.poller.received(now, |_| true);
            if let Some(reading) = decode(frame) {
                out.accept_frame();
                out.report(reading);
            }
        }
        self.handle_deadline(now, out);
    }

    fn handle_deadline(&mut self, now: Duration, out: &mut Output) {
        while let Some(step) = self.poller.next_step(now, out) {
            if step == Step::Cycle {
                self.poller.ask(REQUEST);
            }
        }
    }
}

fn decode(frame: &[u8]) -> Option<Reading> {
    let faults = frame.u8_at(8)?.into();
    let mut reading = Reading {
        voltage_v: Some(scaled(frame.u16_be(2)?, 100)),
        // In packwatch, current is positive while charging.
        current_a: Some(scaled(-i32::from(frame.i16_be(4)?), 100)),
        soc_percent: Some(frame.u8_at(6)?.into()),
        cells_v: (0..4).map(|cell| frame.u16_be(10 + 2 * cell).map(|mv| scaled(mv, 1000))).collect(),
        protections: Some(Protections::from_bits(faults, &FAULTS)),
        protections_raw: Some(faults),
        ..Reading::default()
    };
    // What the BMS does not know is left out, never reported as 0.
    reading.temperatures_c.set_known("probe1", frame.i8_at(7).filter(|celsius| *celsius != NO_PROBE));
    reading.extra.set("fan_percent", frame.u8_at(9)?);
    Some(reading)
}

#[cfg(test)]
mod tests {
    use packwatch_sdk::conformance::{Kit, Sample};
    use packwatch_sdk::testing::Bench;
    use packwatch_sdk::{Transport, builtin};

    use super::*;

    fn capture() -> Vec<u8> {
        include_str!("../capture.hex").split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
    }

    #[test]
    fn a_poll_gives_the_values_on_the_display() {
        let mut bench = Bench::open::<Bms>(&Setup { transport: Transport::Serial, ..Setup::default() }).unwrap();
        assert_eq!(bench.requests(), [[0xAC, 0x01, 0xAD]]);

        let reading = bench.bytes(&capture()).readings()[0];
        assert_eq!(reading.voltage_v, Some(13.2));
        assert_eq!(reading.current_a, Some(-2.5));
        assert_eq!(reading.cells_v, [3.3, 3.301, 3.299, 3.3].map(Some));
        assert!(reading.protections.as_ref().unwrap().contains("fan_fault"));
    }

    #[test]
    fn the_driver_conforms() {
        Kit::new(builtin::<Bms>(), Sample::Bytes(capture())).assert_passes();
    }
}
