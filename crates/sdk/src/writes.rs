//! Recognises requests that would change a device, in every protocol that packwatch knows.
//!
//! A probe talks to devices of unknown make, and what is a poll to one can be a write to another. So it holds every
//! request against this list first. The list is kept apart from the drivers, so that a driver's mistake is caught here.
//!
//! ```
//! use packwatch_sdk::writes::protocol_written_by;
//!
//! let read_model = [0x01, 0x03, 0x14, 0x00, 0x00, 0x08, 0x41, 0xFC];
//! let jk_poll = [0x01, 0x10, 0x16, 0x20, 0x00, 0x01, 0x02, 0x00, 0x00, 0xD6, 0xF1];
//! assert_eq!(protocol_written_by(&read_model), None);
//! assert_eq!(protocol_written_by(&jk_poll), Some("Modbus RTU"));
//! ```

use crate::checksum::{crc8_maxim, crc16_modbus, sum8, sum16, xor8};
use crate::tilde::leading_hex;
use crate::wire::Wire;

/// Whether some bytes begin with a request that is not known to be a read.
type Recogniser = fn(&[u8]) -> bool;

const RECOGNISERS: &[(&str, Recogniser)] = &[
    ("Modbus RTU", modbus_rtu),
    ("Modbus TCP", modbus_tcp),
    ("Modbus ASCII", modbus_ascii),
    ("JK", jk),
    ("NW", nw),
    ("ANT", ant_legacy),
    ("ANT", ant_2021),
    ("JBD", jbd),
    ("Daly", daly),
    ("YD/T 1363", tilde),
    ("Tian Power", tian_power),
    ("VE.Direct", vedirect),
    ("KS", ks),
    ("NEEY", neey),
    ("TDT", tdt),
    ("LiTime", litime),
    ("Humsienk", humsienk),
    ("RoyPow", roypow),
    ("ABC", abc),
    ("ECO-WORTHY", ecoworthy),
    ("Felicity", felicity_json),
];

/// The protocol in which `bytes` hold a write or a command, if there is one. Devices look for the start of a frame
/// anywhere in what they hear, and so does this.
pub fn protocol_written_by(bytes: &[u8]) -> Option<&'static str> {
    (0..bytes.len()).find_map(|start| {
        let recognised = RECOGNISERS.iter().find(|(_, is_write)| is_write(&bytes[start..]));
        recognised.map(|(protocol, _)| *protocol)
    })
}

/// The length of a Modbus request from its function to its last data byte, if that function changes anything.
fn modbus_write_length(request: &[u8]) -> Option<usize> {
    let with_byte_count_at = |offset| Some(offset + 1 + usize::from(request.u8_at(offset)?));
    match request.first()? {
        // One coil, one register, and the diagnostics, which can restart a port.
        0x05 | 0x06 | 0x08 => Some(5),
        // Several coils or registers.
        0x0F | 0x10 => with_byte_count_at(5),
        // A file record.
        0x15 => with_byte_count_at(1),
        // Some bits of a register.
        0x16 => Some(7),
        // A write together with a read.
        0x17 => with_byte_count_at(9),
        // JBD's own function for its rack boards.
        0x79 => Some(7 + usize::from(request.u16_be(5)?)),
        _ => None,
    }
}

fn modbus_rtu(bytes: &[u8]) -> bool {
    let length = bytes.get(1..).and_then(modbus_write_length);
    let frame = length.and_then(|length| bytes.get(..1 + length + 2));
    frame.is_some_and(|frame| crc16_modbus(frame) == 0)
}

fn modbus_tcp(bytes: &[u8]) -> bool {
    let [_, _, 0, 0, 0, length, _unit, request @ ..] = bytes else { return false };
    modbus_write_length(request).is_some_and(|needed| needed + 1 == usize::from(*length))
}

fn modbus_ascii(bytes: &[u8]) -> bool {
    let [b':', digits @ ..] = bytes else { return false };
    let frame = leading_hex(digits);
    sum8(&frame) == 0 && frame.get(1..).and_then(modbus_write_length).is_some()
}

/// Commands 96 and 97 ask for the stream and the device info.
fn jk(bytes: &[u8]) -> bool {
    matches!(bytes, [0xAA, 0x55, 0x90, 0xEB, command, ..] if !matches!(command, 0x96 | 0x97))
}

/// Commands 03 and 06 read one register or all.
fn nw(bytes: &[u8]) -> bool {
    matches!(bytes, [0x4E, 0x57, _, _, _, _, _, _, command, ..] if !matches!(command, 0x03 | 0x06))
}

/// `DB` writes to the display board, but with nothing except zeros it is the status poll.
fn ant_legacy(bytes: &[u8]) -> bool {
    match *bytes {
        [0xDB, 0xDB, 0, 0, 0, 0, ..] => false,
        [0xA5, 0xA5, address, high, low, sum, ..] | [0xDB, 0xDB, address, high, low, sum, ..] => {
            sum8(&[address, high, low]) == sum
        }
        _ => false,
    }
}

/// Functions 01 and 02 read the status and the settings.
fn ant_2021(bytes: &[u8]) -> bool {
    matches!(bytes, [0x7E, 0xA1, function, ..] if !matches!(function, 0x01 | 0x02))
}

/// The second sets the BLE module's password.
fn jbd(bytes: &[u8]) -> bool {
    bytes.starts_with(&[0xDD, 0x5A]) || bytes.starts_with(&[0xFF, 0xAA, 0x16, 0x06])
}

/// Commands 50 to 63 read the settings and the identity, and 90 to 98 the state.
fn daly(bytes: &[u8]) -> bool {
    let Some([body @ .., sum]) = bytes.first_chunk::<13>() else { return false };
    let is_command = matches!(body, [0xA5, _, command, 0x08, ..] if !matches!(command, 0x50..=0x63 | 0x90..=0x98));
    is_command && sum8(body) == *sum
}

/// Pylontech, PACE, Seplos and Daren. Only commands 42 and 44 are reads in all of their dialects.
fn tilde(bytes: &[u8]) -> bool {
    let [b'~', digits @ ..] = bytes else { return false };
    matches!(leading_hex(digits)[..], [_version, _address, _class, command, ..] if !matches!(command, 0x42 | 0x44))
}

/// EG4 LifePower4 and Narada. Commands 01, 33 and 42 read, and have no data.
fn tian_power(bytes: &[u8]) -> bool {
    let [0x7C | 0x7E, 0x00..=0x1F, command, length, ..] = *bytes else { return false };
    let Some((body, [check, 0x0D, ..])) = bytes.split_at_checked(4 + usize::from(length)) else { return false };
    let is_read = length == 0 && matches!(command, 0x01 | 0x33 | 0x42);
    !is_read && xor8(body) ^ sum8(body) == *check
}

/// Command 6 of the HEX protocol restarts, and 8 sets a register. A frame adds up to 55.
fn vedirect(bytes: &[u8]) -> bool {
    let [b':', command @ (b'6' | b'8'), digits @ ..] = bytes else { return false };
    sum8(&leading_hex(digits)).wrapping_add(command - b'0') == 0x55
}

/// A request with data writes.
fn ks(bytes: &[u8]) -> bool {
    let [0x7B, _command, length @ 1..=0xFF, rest @ ..] = bytes else { return false };
    rest.get(usize::from(*length)) == Some(&0x7D)
}

fn neey(bytes: &[u8]) -> bool {
    bytes.starts_with(&[0xAA, 0x55, 0x11, 0x00])
}

fn tdt(bytes: &[u8]) -> bool {
    matches!(bytes, [0x7E | 0x1E, 0x00 | 0x04, _address, 0x06, 0x00, ..])
}

/// Commands 13 and 16 read the status and the version. A reply has bit 7 set.
fn litime(bytes: &[u8]) -> bool {
    matches!(bytes, [0x00, 0x00, _length, 0x01, command @ ..0x80, 0x55, 0xAA, ..] if !matches!(command, 0x13 | 0x16))
}

/// Commands 50 to 53 switch the MOSFETs and the heater, and clear faults.
fn humsienk(bytes: &[u8]) -> bool {
    let [0xAA, 0x50..=0x53, length, ..] = bytes else { return false };
    let end = 3 + usize::from(*length);
    bytes.u16_le(end).is_some_and(|sum| sum == sum16(&bytes[1..end]))
}

/// Commands 02 to 04 read the state, and 11 the serial number.
fn roypow(bytes: &[u8]) -> bool {
    matches!(bytes, [0xEA, 0xD1, _address, _length, 0xFF, command, ..] if !matches!(command, 0x02..=0x04 | 0x11))
}

/// A read starts with `EE`, and a command with `DD`.
fn abc(bytes: &[u8]) -> bool {
    matches!(bytes.first_chunk::<6>(), Some(frame @ [0xDD, ..]) if crc8_maxim(frame) == 0)
}

/// These make a silent pack report, but nobody knows what else they do.
fn ecoworthy(bytes: &[u8]) -> bool {
    bytes.starts_with(&[0xFF, 0x08, 0x02, 0x00, 0x0B])
}

fn felicity_json(bytes: &[u8]) -> bool {
    bytes.starts_with(b"set cmd=")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hex(text: &str) -> Vec<u8> {
        leading_hex(text.replace(' ', "").as_bytes())
    }

    fn with_crc(text: &str) -> Vec<u8> {
        let mut frame = hex(text);
        frame.extend(crc16_modbus(&frame).to_le_bytes());
        frame
    }

    #[test]
    fn a_write_is_recognised_in_each_protocol_and_behind_other_bytes() {
        let writes = [
            ("Modbus RTU", hex("01 10 16 1C 00 01 02 00 00 D3 CD")),
            ("Modbus RTU", with_crc("07 05 00 01 FF 00")),
            ("Modbus RTU", with_crc("F7 06 13 88 00 02")),
            ("Modbus RTU", with_crc("01 0F 00 00 00 08 01 FF")),
            ("Modbus RTU", with_crc("01 16 00 04 00 F2 00 25")),
            ("Modbus RTU", with_crc("01 17 00 03 00 01 00 0E 00 01 02 00 FF")),
            ("Modbus RTU", with_crc("01 79 29 02 29 04 00 02 00 01")),
            ("Modbus TCP", hex("00 01 00 00 00 06 01 06 00 01 00 03")),
            ("Modbus ASCII", b":010600010003F5\r\n".to_vec()),
            ("JK", hex("AA 55 90 EB 1D 04 00 00 00 00 00 00 00 00 00 00 00 00 00 9B")),
            ("NW", hex("4E 57 00 14 00 00 00 00 02 03 00 AB 00 00 00 00 00 68 00 00 01 D1")),
            ("ANT", hex("A5 A5 FA 00 01 FB")),
            ("ANT", hex("DB DB 01 00 01 02")),
            ("ANT", hex("7E A1 51 04 00 00 28 E5 AA 55")),
            ("JBD", hex("DD 5A E1 02 00 02 FF 1B 77")),
            ("JBD", hex("FF AA 16 06 31 31 31 31 31 31 42")),
            ("Daly", hex("A5 40 D9 08 00 00 00 00 00 00 00 00 C6")),
            ("YD/T 1363", b"~20024695E00202FD2B\r".to_vec()),
            ("YD/T 1363", b"~20024692E00202FD2E\r".to_vec()),
            ("Tian Power", hex("7E 01 43 00 FE 0D")),
            ("Tian Power", hex("7C 01 01 01 05 FC 0D")),
            ("VE.Direct", b":64F\n".to_vec()),
            ("KS", hex("7B 05 01 00 7D")),
            ("NEEY", hex("AA 55 11 00 05 0D 14 00 01")),
            ("TDT", hex("7E 00 01 06 00 9A 00 01 00")),
            ("LiTime", hex("00 00 04 01 0B 55 AA 0F")),
            ("Humsienk", hex("AA 50 01 00 51 00")),
            ("RoyPow", hex("EA D1 01 04 FF 19 E2 F5")),
            ("ABC", hex("DD C0 00 00 00 8B")),
            ("ECO-WORTHY", hex("FF 08 02 00 0B 01 00 64 01 FF FF FF FF FF FF FF 00 2D")),
            ("Felicity", b"wifilocalMonitor:set cmd={}".to_vec()),
        ];
        for (protocol, write) in writes {
            assert_eq!(protocol_written_by(&write), Some(protocol), "{write:02X?}");
            assert_eq!(protocol_written_by(&[&[0x00, 0xFF], &write[..]].concat()), Some(protocol), "{write:02X?}");
        }
    }

    #[test]
    fn the_reads_of_those_protocols_pass() {
        let reads = [
            hex("01 03 14 00 00 08 41 FC"),
            with_crc("00 04 10 00 00 12"),
            hex("00 01 00 00 00 06 01 03 00 01 00 03"),
            b":010300010003F8\r\n".to_vec(),
            hex("AA 55 90 EB 97 00 00 00 00 00 00 00 00 00 00 00 00 00 00 11"),
            hex("4E 57 00 13 00 00 00 00 06 03 00 00 00 00 00 00 68 00 00 01 29"),
            hex("DB DB 00 00 00 00"),
            hex("5A 5A 00 00 01 01"),
            hex("7E A1 01 00 00 BE 18 55 AA 55"),
            hex("DD A5 03 00 FF FD 77"),
            hex("A5 40 90 08 00 00 00 00 00 00 00 00 7D"),
            b"~20014A420000FDA2\r".to_vec(),
            hex("7E 01 01 00 FE 0D"),
            hex("7C 01 01 00 02 0D"),
            hex("7E 01 42 00 FC 0D"),
            hex("01 78 10 00 10 A0 00 00 7F B2"),
            hex("7B 01 00 7D"),
            hex("7E 00 01 03 00 8C 00 00 99 42 0D"),
            hex("00 00 04 01 13 55 AA 17"),
            hex("AA 58 00 58 00"),
            hex("EA D1 01 04 FF 03 F8 F5"),
            hex("EE C1 00 00 00 CE"),
        ];
        for read in reads {
            assert_eq!(protocol_written_by(&read), None, "{read:02X?}");
        }
    }
}
