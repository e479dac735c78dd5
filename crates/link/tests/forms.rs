//! Captures as people save them give the same bytes as clean ones, or a message.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

use packwatch_link::capture::{CaptureError, CaptureReader, Chunk, Payload};
use packwatch_sdk::{CanFrame, CanId};
use proptest::prelude::*;

const BYTES: [u8; 8] = [0x4E, 0x57, 0x00, 0x13, 0x17, 0x15, 0x40, 0x0A];

fn chunks(capture: impl AsRef<[u8]>) -> Vec<Chunk> {
    CaptureReader::new(capture.as_ref()).collect::<Result<_, _>>().unwrap()
}

fn bytes(capture: impl AsRef<[u8]>) -> Vec<u8> {
    let payloads = chunks(capture).into_iter().map(|chunk| match chunk.payload {
        Payload::Bytes(bytes) => bytes,
        Payload::Can(frame) => panic!("{frame:?} is no byte stream"),
    });
    payloads.flatten().collect()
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
fn can_frames_are_read_from_candump_and_vector_logs() {
    let extended = CanFrame { id: CanId::Extended(0x18C4_E2EF), data: vec![0x50, 0x20] };
    let standard = CanFrame { id: CanId::Standard(0x355), data: vec![0x1E] };
    for text in [
        "(1700000000.000001) can0 18C4E2EF#5020\n(1700000000.1) can0 123#R\n(1700000000.2) can0 355#1E R",
        "98c4e2ef#50.20\n20000004#0004000000000000\n355##11E",
        "  can0  18C4E2EF   [2]  50 20   'P '\n  can0  123   [0]  remote request\n  can0       355   [1]  1E",
        " (2026-03-01 12:00:00.123456)  can0  RX - -  18C4E2EF   [2]  50 20\n (000.100000)  can0  355  [01]  1E",
        "date Sun Mar 1 12:00:00 2026\nbase hex  timestamps absolute\n0.000000 Start of measurement\n \
         0.015991 1  18C4E2EFx  Rx   d 2 50 20  Length = 0\n 0.02 1 ErrorFrame\n 0.1 CANFD 1 Rx 355 soc 1 0 1 1 1E 0 0",
        "base dec timestamps relative\n 0.5 1 415556335x Rx d 2 80 32\n 0.5 1 853 Rx d 1 30",
    ] {
        let frames: Vec<_> = chunks(text).into_iter().map(|chunk| chunk.payload).collect();
        assert_eq!(frames, [Payload::Can(extended.clone()), Payload::Can(standard.clone())], "{text}");
    }
}

#[test]
fn a_second_bus_gives_one_warning() {
    let items: Vec<_> = CaptureReader::new(&b"can0 355#1E\ncan1 355#1F\ncan2 355#20"[..]).collect();
    assert!(matches!(items[..], [Ok(_), Err(CaptureError::SeveralBuses), Ok(_), Ok(_)]), "{items:?}");
}

#[test]
fn only_a_time_with_a_date_is_wall_time() {
    let chunks = chunks("(1700000000.123456) 4E57\n(2.5) can0 355#1E");
    assert_eq!(chunks[0].wall_time().unwrap().to_string(), "2023-11-14T22:13:20.123456Z");
    assert_eq!((chunks[1].wall_time(), chunks[1].time.unwrap().as_millisecond()), (None, 2500));
}

#[test]
fn a_btsnoop_log_gives_its_notifications() {
    let mut log = b"btsnoop\0\0\0\0\x01\0\0\x03\xEA".to_vec();
    for (received, packet) in [
        (0_u32, "0240000900050004005212001122"), // The phone's own write.
        (1, "040E0401010000"),                   // An HCI event.
        (1, "0240200900090004001B12004E57"),     // A notification, in two fragments.
        (1, "024010040000131715"),
        (1, "0240200900050004001B1200400A"),
    ] {
        let packet = hex::decode(packet).unwrap();
        log.extend([packet.len() as u32, packet.len() as u32, received, 0].map(u32::to_be_bytes).concat());
        log.extend((0x00DC_DDB3_0F2F_8000_i64 + 1_700_000_000_000_000).to_be_bytes());
        log.extend(packet);
    }
    assert_eq!(bytes(&log), BYTES);
    assert_eq!(chunks(&log)[0].wall_time().unwrap().to_string(), "2023-11-14T22:13:20Z");
    let cut = CaptureReader::new(&log[..log.len() - 3]).last().unwrap();
    assert!(matches!(cut, Err(CaptureError::CutOff)));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn any_text_ends_without_a_panic(text in r#"([0-9a-fx#:.()\[\]|\\'" \n←é]|b'|can0|base hex|Rx d|\x1B){0,80}"#) {
        prop_assert!(CaptureReader::new(text.as_bytes()).count() <= text.lines().count() + 1);
    }
}
