//! The status, which is a list of groups: an id, a count, and that many big-endian words.

use packwatch_sdk::protection::*;
use packwatch_sdk::wire::scaled;
use packwatch_sdk::{AlarmBits, Reading, extra};

const CELLS: u8 = 0x01;
const CURRENT: u8 = 0x02;
const CHARGE: u8 = 0x03;
const CAPACITY: u8 = 0x04;
const TEMPERATURES: u8 = 0x05;
const FLAGS: u8 = 0x06;
const CYCLES: u8 = 0x07;
const VOLTAGE: u8 = 0x08;
const HEALTH: u8 = 0x09;
/// Narada's further groups, from this one up, have longer items.
const FIRST_UNKNOWN_GROUP: u8 = 0x0B;

/// The two bits above are flags of unknown meaning.
const CELL_MASK: u16 = 0x3FFF;
const ZERO_CURRENT: i32 = 30_000;
const FREEZING: i32 = 50;

const CHARGING: u16 = 1 << 0;
const DISCHARGING: u16 = 1 << 1;

/// The second word of flags.
pub(crate) const PROTECTIONS: AlarmBits = AlarmBits::new(&[
    (2, SHORT_CIRCUIT),
    (3, "overcurrent"),
    (4, CELL_OVERVOLTAGE),
    (5, CELL_UNDERVOLTAGE),
    (6, CHARGE_OVERTEMPERATURE),
    (7, CHARGE_UNDERTEMPERATURE),
    (8, "board_undertemperature"),
    (9, BOARD_OVERTEMPERATURE),
    (10, "general_alarm"),
]);

/// `None` unless the cells come first and every group is whole.
pub(crate) fn decode(mut data: &[u8]) -> Option<Reading> {
    if data.first() != Some(&CELLS) {
        return None;
    }
    let mut reading = Reading::default();
    while let [id @ ..FIRST_UNKNOWN_GROUP, count, ref rest @ ..] = *data {
        let (items, later) = rest.split_at_checked(2 * usize::from(count))?;
        let words: Vec<_> = items.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect();
        set_group(id, &words, &mut reading);
        data = later;
    }
    Some(reading)
}

fn set_group(id: u8, words: &[u16], reading: &mut Reading) {
    let first = words.first().copied();
    let hundredths = first.map(|raw| scaled(raw, 100));
    match id {
        CELLS => reading.cells_v = words.iter().map(|raw| Some(scaled(raw & CELL_MASK, 1000))).collect(),
        CURRENT => reading.current_a = first.map(|raw| scaled(ZERO_CURRENT - i32::from(raw), 100)),
        CHARGE => reading.soc_percent = hundredths,
        CAPACITY => reading.capacity_ah = hundredths,
        TEMPERATURES => set_temperatures(words, reading),
        FLAGS => set_flags(words, reading),
        CYCLES => reading.cycles = first.map(u32::from),
        VOLTAGE => reading.voltage_v = hundredths,
        HEALTH => reading.soh_percent = hundredths,
        _ => {}
    }
}

fn set_temperatures(words: &[u16], reading: &mut Reading) {
    let mut probe_count = 0;
    for word in words {
        let [place, raw] = word.to_be_bytes();
        let name = match place {
            0x00 => {
                probe_count += 1;
                format!("probe{probe_count}")
            }
            0x40 | 0x80 => "mosfet".into(),
            0x20 => "board".into(),
            _ => continue,
        };
        reading.temperatures_c.set(name, i32::from(raw) - FREEZING);
    }
}

/// Nobody knows whether the other words hold alarms or states, so they are only shown.
fn set_flags(words: &[u16], reading: &mut Reading) {
    let Some(&flags) = words.get(1) else { return };
    PROTECTIONS.set_protections(reading, (flags & !(CHARGING | DISCHARGING)).into());
    reading.extra.set(extra::CHARGING, flags & CHARGING != 0);
    let all: Vec<_> = words.iter().map(|word| format!("{word:04X}")).collect();
    reading.extra.set("flag_words", all.join(" "));
}
