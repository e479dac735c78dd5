//! Captures as people save them give the same bytes as clean ones, or a message.

use packwatch_link::capture::{CaptureError, CaptureReader, Chunk, Damage, Direction, Payload};
use proptest::prelude::*;

const BYTES: [u8; 8] = [0x4E, 0x57, 0x00, 0x13, 0x17, 0x15, 0x40, 0x0A];

fn chunks(capture: impl AsRef<[u8]>) -> Vec<Chunk> {
    let items = CaptureReader::new(capture.as_ref()).collect::<Result<_, _>>();
    items.unwrap_or_else(|error| panic!("{error}: {}", String::from_utf8_lossy(capture.as_ref())))
}

fn bytes(capture: impl AsRef<[u8]>) -> Vec<u8> {
    let payloads = chunks(capture).into_iter().map(|chunk| match chunk.payload {
        Payload::Bytes(bytes) => bytes,
        Payload::Can(frame) => panic!("{frame:?} is no byte stream"),
    });
    payloads.flatten().collect()
}

fn requests(capture: &str) -> Vec<Vec<u8>> {
    let items = CaptureReader::new(capture.as_bytes()).with_requests().map(Result::unwrap);
    let sent = items.filter(|(direction, _)| *direction == Direction::Sent);
    sent.map(|(_, chunk)| if let Payload::Bytes(bytes) = chunk.payload { bytes } else { panic!("{chunk:?}") }).collect()
}

#[test]
fn hex_is_read_in_every_spelling() {
    for text in [
        "4E5700131715400A",
        "4e 57 00 13 17 15 40 0a\r\n",
        "4E.57.00.13.17.15.40.0A",
        "4E:57:00:13:17:15:40:0A",
        "4E:57:00:13:\n17:15:40\n0A",
        "4E-57-00-13-17-15-40-0A",
        "4E,57, 00,\t13,17,15,40,0A,",
        "4E\u{a0}57 0013 1715400A",
        "{0x4E, 0x57, 0x0, 0x13, 0x17, 0X15, 0x40, 0xA};",
        "[0x4E, 0x57, 0x00, 0x13,\n 0x17, 0x15, 0x40, 0x0A]",
        "\"4E 57 00 13 17 15 40 0A\"",
        r"\x4E\x57\x00\x13\x17\x15\x40\x0A",
        r"RX BLE data: bytearray(b'NW\x00\x13\x17\x15@\n')",
        "4E 57 00\r13 17\r15 40 0A",
        "\u{feff}Capture of pack 12\n\n# 11 22\n// 33\n4E 57 00 13 # header 44\n; 55\n17 15 40 0A\n\x1A",
        "00000000: 4e57 0013 1715 400a                      NW....@.",
        "00000000  4e 57 00 13 17 15 40 0a                           |NW....@.|",
    ] {
        assert_eq!(bytes(text), BYTES, "{text}");
    }
}

#[test]
fn the_digits_of_times_and_prefixes_are_no_data() {
    for text in [
        "[17:15:40.815]send ◇→ 11 22 □\n[17:15:40.908]recv ← 4E 57 00 13\n17 15 40 0A",
        "[17:15:40.908]收←◆4E 57 00 13 17 15 40\n[17:15:40.910]发→◇11 22 □\n[17:15:41.000]收←◆0A",
        "17:15:40.908 -> 4E 57 00 13 17 15 40\n17:15:41 0A",
        "2026-03-01 17:15:40,908 4E 57 00 13 17 15 40\n2026-03-01T17:15:41Z 0A",
        "1714583740.9081 4E 57\n1714583740,00 13\n12.34 17\n17:15 15\n5:15:40 PM 40\n17:15:40:908 0A",
        "17:15:40 01.05.2024 4E 57\n2024-05-01 17:15:40,00 13 17\n2024-05-01T17:15:40Z,15 40 0A",
        "0000   4e 57 00 13   NW..\n0010   17 15 40 0a   ..@.",
        "000000 4e 57 00 13\n000010 17 15 40 0a",
        "DEBUG data: 4E 57 00 13 17 15\nDEBUG data: 40 0A\nDEBUG volts: 53.59",
        "[D][jk:1]: 4E.57.00.13.17.15.40 (7)\n[D][jk:2]: 0A (1)",
        "4E 57 00 13 17 15 40 0A\n\0\0\0",
        "TX: 11 22\nRX:4E 57 00 13 17 15 40\nrx 0A",
        "[12:00:01][D][jk_bms_ble:123]: Notification received: 4E.57.00.13.17.15.40.0A (8)",
        "\x1B[0;36m[D][uart_debug:114]: <<< 4E:57:00:13:17:15:40:0A\x1B[0m\n[D][uart_debug:114]: >>> 11:22:33:44:55",
        "[C][ble:9]: MAC address: C8:47:8C:00:00:01\n[D][jk:1]:   4E.57.00.13.17.15.40.0A (8)\n[D][sensor:94]: Voltage: 53.59",
    ] {
        assert_eq!(bytes(text), BYTES, "{text}");
    }
}

/// A frame with quotes, a space, a backslash, small bytes, and a last piece that is short and all decimal digits.
const FRAME: &[u8] = b"\xDD\x03\x00\x1B\x05-\xFF\x06\x1F@'\x10 \x0C\\\"\x00\x0B\x07\xE4\x12w";

/// The frame twice, cut into pieces of each length, with each piece made into a line.
fn assert_reads_in_pieces(lengths: impl IntoIterator<Item = usize>, line: impl Fn(&[u8]) -> String) {
    for length in lengths {
        let text = FRAME.chunks(length).map(|piece| line(piece) + "\n").collect::<String>().repeat(2);
        assert_eq!(hex::encode(bytes(&text)), hex::encode(FRAME.repeat(2)), "{text}");
    }
}

fn joined(bytes: &[u8], separator: &str, write: impl Fn(u8) -> String) -> String {
    bytes.iter().map(|byte| write(*byte)).collect::<Vec<_>>().join(separator)
}

type WriteByte = fn(u8) -> String;

/// Notations of a byte, each with its separator.
const NOTATIONS: [(&str, WriteByte); 14] = [
    (" ", |byte| format!("{byte:02X}")),
    (" ", |byte| format!("{byte:02x}")),
    ("", |byte| format!("{byte:02x}")),
    (":", |byte| format!("{byte:02X}")),
    (".", |byte| format!("{byte:02X}")),
    ("-", |byte| format!("{byte:02x}")),
    (" ", |byte| format!("{byte:x}")),
    (", ", |byte| format!("{byte:#04X}")),
    (", ", |byte| format!("'{byte:#x}'")),
    (", ", |byte| format!("(byte) {byte:#04x}")),
    (", ", |byte| byte.to_string()),
    (" ", |byte| byte.to_string()),
    (", ", |byte| byte.cast_signed().to_string()),
    (" | ", |byte| format!("{byte:02X}")),
];

#[test]
fn every_notation_is_read_in_every_kind_of_line() {
    for template in [
        "@",
        "[@]",
        "RX: @",
        "[12345678] @",
        "2026-01-02 10:00:00,123 DEBUG:bms.serial:[@]",
        "[2026-01-02 10:00:00] bms crc=True @",
        "10:00:00 DEBUG [pack] got(20): @",
        "I (12345) uart: len=20 data=@",
        "01-02 10:00:00.123  4711  4790 D BleService: onCharacteristicChanged C8:47:8C:00:00:01 value=[@]",
        "Notification handle = 0x0011 value: @ ",
        "\\033[0;36m[10:00:00][D][bms:123]: Unhandled frame @\\033[0m",
        "{\"time\": \"2026-01-02T10:00:00Z\", \"data\": [@]}",
    ] {
        for (separator, write) in NOTATIONS {
            // With bars between them, two bytes that are decimal digits could be the columns of a table.
            let lengths = if separator == " | " { vec![22] } else { vec![7, 10, 20, 22] };
            assert_reads_in_pieces(lengths, |piece| template.replace('@', &joined(piece, separator, write)));
        }
    }
}

#[test]
fn a_frame_is_found_inside_a_sentence() {
    for template in [
        "the board answers @ every time",
        "It should be @ a second later, I think.",
        "At 10:00 pack 2 gave `@`, all 22 bytes of it, and the app (v4.17) shows 80 %.",
        "After I send the request I get @ 3 times",
        "the BMS sent @.",
        "1. added @ 22 bytes",
        "RX #1 crc=1 @ (ok)",
    ] {
        for (separator, write) in NOTATIONS {
            assert_reads_in_pieces([22], |piece| template.replace('@', &joined(piece, separator, write)));
        }
    }
    assert_reads_in_pieces([22], |piece| format!("1234567 got 22 {}", joined(piece, " ", NOTATIONS[0].1)));
    assert_reads_in_pieces([22], |piece| joined(piece, " ", |byte| format!("{:x}", i32::from(byte.cast_signed()))));
    assert_reads_in_pieces([22], |piece| joined(piece, "", |byte| format!("[{byte:02X}]")));
}

#[test]
fn prose_and_numbers_in_the_middle_of_a_frame_are_no_bytes() {
    for line in [
        "I have a bad face, be fed",
        "Temperatures: 20 21 22 23",
        "cells: [3312, 3313, 3312, 3313]",
        "cells 3312 3313 3312 3313",
        "balancing: [0, 0, 1, 0, 0, 0, 0, 0]",
        "probes: [20, 21, 22, 23]",
        "Read voltage: 53.59",
        "Received 20 bytes",
        "bytes received: 20",
        "Response time: 12",
        "Opcode: Handle Value Notification (0x1b)",
        "Received cell count: 16",
        "State changed 10 -> 12",
        "Connected to C8:47:8C:00:00:01",
        "Notification received from C8:47:8C:00:00:01",
        "Notifications enabled for 0000ff01-0000-1000-8000-00805f9b34fb",
        "Discovered 1800, 180A, FFE0, FF00 Services.",
        "IP address: 192.168.10.20",
        "Serial number: 2024050112",
        "commit 3fa4b2c19d",
        "CRC check failed! 0x1234 != 0x4321",
        "2026-01-02",
        "2026-01-02 10:00:00",
        "10:00:00",
        "53.59",
        "1 2 3 4 5",
        "----------------",
        "Saved to C:\\x64\\logs\\1.txt",
        "name: b'JK-B2A24S'",
        "TX: b'\\xdd\\xa5\\x03'",
        "Sending request [221, 165, 3, 0, 255, 253, 119]",
        "gatt write: DD A5 03 00",
    ] {
        assert_eq!(bytes(format!("RX: 4E 57 00 13\n{line}\nRX: 17 15 40 0A")), BYTES, "{line}");
    }
}

#[test]
fn strings_of_bytes_are_read_with_or_without_quotes() {
    let python = |piece: &[u8]| piece.escape_ascii().to_string();
    let esphome = |piece: &[u8]| python(piece).replace(r"\x1b", r"\e").replace(r"\x0c", r"\f").replace(r"\x0b", r"\v");
    assert_reads_in_pieces([7, 10, 20, 21], |piece| format!("RX BLE data: bytearray(b'{}')", python(piece)));
    assert_reads_in_pieces([7, 10, 20, 21], |piece| format!("[D][uart_debug:158]: <<< \"{}\"", esphome(piece)));
    assert_reads_in_pieces([10, 20, 22], |piece| python(piece));
    assert_reads_in_pieces([22], |piece| format!("it answers {} every time", python(piece)));
    assert_reads_in_pieces([22], |piece| format!("data={}", python(piece)));
    assert_reads_in_pieces([10, 22], |piece| joined(piece, " ", |byte| format!(r"\x{byte:02X}")));
    assert_reads_in_pieces([22], |piece| format!("reply b'{}'", hex::encode(piece)));
    assert_reads_in_pieces([22], |piece| {
        format!("read(3, \"{}\", 64) = 22", joined(piece, "", |byte| format!("\\{byte:o}")))
    });
    assert_eq!(bytes(r#"{"log": "got b'NW\\x00\\x13\\x17\\x15@\\n'"}"#), BYTES);
}

#[test]
fn each_piece_in_a_line_is_read_once() {
    for text in [
        r#"state: {3: bytearray(b"NW\x00\x13"), 4: bytearray(b'\x17\x15@\n')}"#,
        "first 4E 57 00 13 and then 17 15 40 0A",
        "TX: DD A5 03 00 RX: 4E 57 00 13 17 15 40 0A",
        r"sent b'\xdd\xa5' got b'NW\x00\x13\x17\x15@\n'",
        r"RX: 4E 57 00 13 17 15 40 0A (b'NW\x00\x13\x17\x15@\n')",
        "RX: 4E 57 00 13 17 15 40 0A crc 12",
        "static const uint8_t frame[8] = {0x4E, 0x57,\n  0x00, 0x13, /* length */\n  0x17, 0x15, 0x40, // 3 more\n  0x0A\n};\nunsigned frame_len = 8;",
        "Uint8Array(8) [\n  78, 87, 0, 19,\n  23, 21, 64,\n  10\n]",
        "bms crc=True 4e 57 0 13 17 15 40\nbms crc=True a",
        "byteArrayOf(0x4E.toByte(), 0x57.toByte(), 0x00, 0x13, 0x17, 0x15, 0x40, 0x0A)",
        "dbus.Array([dbus.Byte(78), dbus.Byte(87), dbus.Byte(0), dbus.Byte(19), dbus.Byte(23), dbus.Byte(21)])\n64, 10",
        "4E\n57\n0\n13\n17\n15\n40\nA",
        "12\t10.123456\t0x0011\t4e5700131715400a",
        "1700000000.5;8;4e5700131715400a",
        "<Buffer 4e 57 00 13 17 15 40 0a>",
    ] {
        assert_eq!(bytes(text), BYTES, "{text}");
    }
}

#[test]
fn dumps_lose_their_offsets_and_text_and_keep_their_repeats() {
    // The last row's text looks like hex.
    let expected = [&b"NW # 12 // \xFF\x01\x02\x03\x04"[..], &[0; 48], b"12"].concat();
    let first = "4e 57 20 23 20 31 32 20 2f 2f 20 ff 01 02 03 04";
    let text = "NW # 12 // .....";
    let zeros = "00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00";
    let dots = "................";
    let rows = [(first, text), (zeros, dots), (zeros, dots), (zeros, dots), ("31 32", "12")];
    let dump = |row: &dyn Fn(usize, &str, &str) -> String| {
        rows.iter().enumerate().map(|(index, (hex, text))| row(16 * index, hex, text) + "\n").collect::<String>()
    };
    for dump in [
        dump(&|offset, hex, text| format!("{offset:04X}: {hex:48}   {text}")),
        dump(&|offset, hex, text| format!("{offset:04X}: {hex} {text}")),
        dump(&|offset, hex, _| format!("{offset:04}: {hex}")),
        dump(&|offset, hex, text| format!("{offset:04x}   {hex:48}  {text}")),
        dump(&|offset, hex, text| format!("0x{offset:04x}:  {hex:48} {text}")),
        dump(&|offset, hex, text| format!("{offset:06x} {hex:48}  >{text}<")),
        dump(&|offset, hex, text| format!("I (512) bms: {:#x}   {hex:48}  |{text}|", 0x3FFB_42A4 + offset)),
        dump(&|_, hex, text| format!("{hex:48}  |{text}|")),
        format!("00000000  {first}  |{text}|\n00000010  {zeros}  |{dots}|\n*\n00000040  31 32  |12|\n00000042"),
        format!("0000000 {first}\n0000020 {zeros}\n*\n0000100 31 32\n0000102"),
        format!("000000 {first}\n000010 {zeros}\n*\n000040 31 32\n000042"),
        "0000000 574e 2320 3120 2032 2f2f ff20 0201 0403\n0000010 0000 0000 0000 0000 0000 0000 0000 0000\n*\n\
         0000040 3231\n0000042"
            .into(),
    ] {
        assert_eq!(bytes(&dump), expected, "{dump}");
    }
    assert_eq!(bytes(format!("000000 {zeros}\n*\n000030")), [0; 48]);
    assert_eq!(bytes("A501 9008\n0000 7D"), [0xA5, 0x01, 0x90, 0x08, 0x00, 0x00, 0x7D]);
    let without_offsets = CaptureReader::new(&b" 00 00 00 00\n*"[..]).last().unwrap();
    assert!(matches!(without_offsets, Err(CaptureError::DamagedLine { cause: Damage::Repeats, .. })));
}

#[test]
fn nrf_connect_gives_each_value_once_at_any_level_of_its_log() {
    let uuid = |short: &str| format!("0000{short}-0000-1000-8000-00805f9b34fb");
    let notified = |value: &str| {
        format!(
            "I\t10:00:01.100\tNotification received from {}, value: (0x) {value}\nA\t10:00:01.100\t\"(0x) {value}\" received",
            uuid("ff01")
        )
    };
    let android = [
        "nRF Connect, 2026-01-02\nPack (A4:C1:37:00:00:01)".into(),
        format!("D\t10:00:00.000\tgatt.writeDescriptor({}, value=0x0100)", uuid("2902")),
        format!("I\t10:00:00.050\tData written to descr. {}, value: (0x) 01-00", uuid("2902")),
        format!("D\t10:00:01.000\tgatt.writeCharacteristic({}, value=0xDDA50300)", uuid("ff02")),
        format!("I\t10:00:01.001\tData written to {}, value: (0x) DD-A5-03-00", uuid("ff02")),
        "A\t10:00:01.001\t\"(0x) DD-A5-03-00\" sent".into(),
        notified("4E-57-00-13-17-15-40"),
        notified("0A"),
    ]
    .join("\n");
    let summaries = android.lines().filter(|line| line.starts_with('A')).collect::<Vec<_>>().join("\n");
    let ios = "[10:00:01.0000] Normal: Writing value 0xDDA50300 to FF02 Characteristic.
        [10:00:01.1000] Normal: Updated Value of Characteristic FF01 to 4E57 0013 1715 40.
        [10:00:01.1000] Application: \"4E57 0013 1715 40\" value received.
        [10:00:01.1500] Normal: Updated Value of Characteristic 2A24 to 4D6F 6465.
        [10:00:01.1500] Application: \"Mode\" value received.
        10:00:01.200,Connected Device,Normal,\"Updated Value of Characteristic FF01 to 0A.\"";
    for log in [&android, &android.replace('"', ""), &summaries, ios] {
        assert_eq!(bytes(log), BYTES, "{log}");
        assert_eq!(requests(log), [[0xDD, 0xA5, 0x03, 0x00]], "{log}");
    }
}

#[test]
fn a_log_in_which_the_battery_never_speaks_says_so() {
    let last = |log: &str| CaptureReader::new(log.as_bytes()).last().unwrap();
    assert!(matches!(last(">>> 4E:57:00:13\n<<< 4E:57\n<<< 00:13"), Err(CaptureError::OnlyEcho)));
    assert!(matches!(last("(1.0) tx 4E570013"), Err(CaptureError::OnlyRequests)));
    assert!(last(">>> 4E:57:00:13\n<<< 4E:57:00:13\n<<< 4E:57:01:00").is_ok());
    assert_eq!(requests("(1.0) tx 4E570013\n(1.1) 0A\nTX: 11 22"), [&BYTES[..4], &[0x11, 0x22]]);
}

#[test]
fn bytes_that_cannot_be_read_are_never_passed_over_in_silence() {
    for (line, damage) in [
        ("RX: 4E 57 00 13 XX XX 40 0A 11 22", Damage::Hex),
        ("RX: 4E 57 00 13 17 15 40 0A 1", Damage::Hex),
        ("RX: 4E:57:00:13:17:15:4O:0A:11:22", Damage::Hex),
        ("RX: 0x4E 0x57 0x00 0x13 0x1G 0x15 0x40 0x0A", Damage::Hex),
        (r"RX: b'NW\x00\x13\x17", Damage::Literal),
        ("p=4E q=57 r=00 s=13 t=17 u=15 v=40 w=0A x=?", Damage::UnknownForm),
        ("0000000 053516 011400 012427 005100", Damage::OctalDump),
    ] {
        let items: Vec<_> = CaptureReader::new(line.as_bytes()).collect();
        assert!(
            matches!(items[..], [Err(CaptureError::DamagedLine { cause, .. })] if cause == damage),
            "{line}: {items:?}"
        );
    }
}

#[test]
fn any_encoding_of_the_text_will_do() {
    let text = "[17:15:40.908]收←◆4E 57 00 13 17 15 40 0A\r\n";
    let marked = format!("\u{feff}{text}");
    assert_eq!(bytes(marked.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()), BYTES);
    assert_eq!(bytes(text.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>()), BYTES);
    assert_eq!(bytes(encoding_rs::GBK.encode(text).0), BYTES);
}

#[test]
fn raw_bytes_pass_unchanged() {
    assert_eq!(bytes(BYTES), BYTES);
}

#[test]
fn a_damaged_line_is_named_and_the_rest_is_read() {
    let items: Vec<_> =
        CaptureReader::new(&b"4E57\r\n4E 57 00 13 17 15 4O 0A 11 22\r\n4E5700131715400A1\r\n0013"[..]).collect();
    let is_damaged =
        |item: &Result<_, _>, number| matches!(item, Err(CaptureError::DamagedLine { line, .. }) if *line == number);
    assert!(items[0].is_ok() && is_damaged(&items[1], 2) && is_damaged(&items[2], 3) && items[3].is_ok(), "{items:?}");
}

#[test]
fn what_cannot_be_read_is_refused() {
    let error = |capture: &[u8]| CaptureReader::new(capture).next().unwrap().unwrap_err().to_string();
    assert!(error(b"\x1F\x8B\x08\0\0").contains("zcat"));
    assert!(error(&vec![b'A'; 17 << 20]).contains("line 1 is longer than the limit"));
}

#[test]
fn only_a_time_with_a_date_is_wall_time() {
    let chunks = chunks("(1700000000.123456) 4E57\n(2.5) can0 355#1E");
    assert_eq!(chunks[0].wall_time().unwrap().to_string(), "2023-11-14T22:13:20.123456Z");
    assert_eq!((chunks[1].wall_time(), chunks[1].time.unwrap().as_millisecond()), (None, 2500));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1000, rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn any_text_ends_without_a_panic(
        text in r#"([0-9a-fx#:.,*=\-()\[\]|\\'" \n←é]|b'|can0|base hex|Rx d|\x1B|\\x|0x|0000|ID |DLC |1\) |,false,|" sent){0,80}"#
    ) {
        prop_assert!(CaptureReader::new(text.as_bytes()).count() <= text.len() + 1);
    }
}
