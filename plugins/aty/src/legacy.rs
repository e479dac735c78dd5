//! The 140-byte status reply of legacy boards, which is big-endian.

use packwatch_sdk::wire::{Wire, scaled};
use packwatch_sdk::{Fields, Reading};

use crate::status::{self, SENSE_WIRE_LOST};

const CELL_SLOTS: usize = 32;

/// Unused slots hold up to about 0.25 V of junk, and a cell with a broken lead about 1 V.
const JUNK_BELOW_MV: u16 = 500;

/// What one status reply leaves for the next.
#[derive(Default)]
pub(crate) struct Legacy {
    healthy_cell_count: Option<usize>,
}

impl Legacy {
    /// `configured_ah` stands in for the capacity on firmware that sends none.
    pub(crate) fn reading(&mut self, frame: &[u8], configured_ah: Option<f64>) -> Reading {
        let capacity_ah = frame.u32_be(75).and_then(status::capacity_ah);
        let cells = (0..self.cell_count(frame)).map(|slot| frame.u16_be(6 + 2 * slot).map(|mv| scaled(mv, 1000)));
        let mut reading = Reading {
            voltage_v: frame.u16_be(4).map(|raw| scaled(raw, 10)),
            cells_v: cells.collect(),
            current_a: frame.i32_be(70).map(status::current_a),
            soc_percent: frame.u8_at(74).map(f64::from),
            capacity_ah: capacity_ah.or(configured_ah),
            remaining_ah: frame.u32_be(79).map(|raw| scaled(raw, 1_000_000)),
            cycled_ah: frame.u32_be(83).map(|raw| scaled(raw, 1000)),
            uptime_s: frame.u32_be(87).map(u64::from),
            temperatures_c: temperatures_c(frame, capacity_ah.is_some()),
            extra: Fields::with_capacity(17),
            ..Reading::default()
        };
        status::set_mosfets(&mut reading, frame[103], frame[104]);
        status::set_balancer(&mut reading, frame[105], frame.u32_be(132).unwrap_or_default());
        status::set_power_stage(&mut reading, [124, 126, 128, 130].map(|offset| frame.i16_be(offset)));
        reading.extra.set("relay_code", frame[110]);

        // Not live state: each reply shows another entry of the board's history.
        let log = frame.u16_be(136).unwrap_or_default();
        reading.extra.set("log_word", log);
        reading.extra.set("log_mosfet_code", log & 0x1F);
        reading.extra.set("log_cell", log >> 5 & 0x1F);
        reading.extra.set("log_sequence", log >> 10 & 0x1F);
        reading.extra.set("log_discharge_side", log >> 15 == 1);
        reading
    }

    /// With a broken lead the board leaves the bad cells out of its count, which would hide the last good ones.
    fn cell_count(&mut self, frame: &[u8]) -> usize {
        let counted = usize::from(frame[123]).min(CELL_SLOTS);
        if !frame[103..=104].contains(&SENSE_WIRE_LOST) {
            self.healthy_cell_count = Some(counted);
            return counted;
        }
        let filled = || (1..=CELL_SLOTS).rfind(|cell| frame.u16_be(4 + 2 * cell) >= Some(JUNK_BELOW_MV));
        self.healthy_cell_count.or_else(filled).unwrap_or_default().max(counted)
    }
}

fn temperatures_c(frame: &[u8], sends_capacity: bool) -> Fields<f64> {
    let raw: [_; 6] = std::array::from_fn(|index| frame.i16_be(91 + 2 * index));
    // Two kinds of old firmware have their own marks for a missing probe. A board in real frost is cold itself.
    let fitted = match raw {
        [_, Some(-10..), Some(-30), Some(-30), Some(-30), Some(-30)] => 2,
        [.., Some(0), Some(0)] if !sends_capacity => 4,
        _ => 6,
    };
    let sensors = ["mosfet", "board", "probe1", "probe2", "probe3", "probe4"].into_iter().zip(raw).take(fitted);
    sensors.filter_map(|(sensor, raw)| Some((sensor, status::temperature_c(raw)?))).collect()
}
