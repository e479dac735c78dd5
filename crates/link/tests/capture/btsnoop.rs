//! Android's log of its Bluetooth traffic.

use packwatch_link::capture::{CaptureError, CaptureReader, Direction, Payload};

/// Each packet is in hex, behind `>` if the phone sent it.
fn log(packets: &[&str]) -> Vec<u8> {
    let mut log = b"btsnoop\0\0\0\0\x01\0\0\x03\xEA".to_vec();
    for text in packets {
        let is_received = !text.starts_with('>');
        let packet = hex::decode(text.trim_start_matches('>')).unwrap();
        log.extend([packet.len() as u32, packet.len() as u32, is_received.into(), 0].map(u32::to_be_bytes).concat());
        log.extend((0x00DC_DDB3_0F2F_8000_i64 + 1_700_000_000_000_000).to_be_bytes());
        log.extend(packet);
    }
    log
}

#[test]
fn it_gives_the_notifications_and_the_writes() {
    let log = log(&[
        ">0240000900050004001213000100", // A subscription.
        ">0240000900050004005212001122",
        "040E0401010000",               // An HCI event.
        "0240200900090004001B12004E57", // A notification, in two fragments.
        "024010040000131715",
    ]);
    let items = CaptureReader::new(&log[..]).with_requests().map(Result::unwrap);
    let items: Vec<_> = items.map(|(direction, chunk)| (direction, chunk.payload)).collect();
    let sent = (Direction::Sent, Payload::Bytes(vec![0x11, 0x22]));
    assert_eq!(items, [sent, (Direction::Received, Payload::Bytes(vec![0x4E, 0x57, 0x00, 0x13, 0x17, 0x15]))]);

    let first = CaptureReader::new(&log[..]).next().unwrap().unwrap();
    assert_eq!(first.wall_time().unwrap().to_string(), "2023-11-14T22:13:20Z");
    let cut = CaptureReader::new(&log[..log.len() - 3]).next().unwrap();
    assert!(matches!(cut, Err(CaptureError::CutOff)));
}

#[test]
fn a_pack_that_connects_again_is_one_pack_and_another_is_not() {
    let connect =
        |handle: u8, address: u8| format!("043E130100{handle:02X}000000{address:02X}00008C47C818000000F40100");
    let notify = |handle: u8| format!("02{handle:02X}200900050004001B1200400A");
    let disconnect = |handle: u8| format!("04050400{handle:02X}0013");
    for (packets, warning_count) in [
        (vec![connect(1, 7), notify(1), disconnect(1), connect(2, 7), notify(2)], 0),
        // The log begins in the middle of a connection; Bluetooth is switched off in the middle of one.
        (vec![notify(1), disconnect(1), connect(2, 7), notify(2)], 0),
        (vec![connect(1, 7), notify(1), connect(2, 7), notify(2)], 0),
        (vec![connect(1, 7), notify(1), disconnect(1), connect(1, 8), notify(1)], 1),
        (vec![notify(1), notify(2), notify(1), notify(2)], 1),
    ] {
        let log = log(&packets.iter().map(String::as_str).collect::<Vec<_>>());
        let warnings =
            CaptureReader::new(&log[..]).filter(|item| matches!(item, Err(CaptureError::SeveralConnections)));
        assert_eq!(warnings.count(), warning_count, "{packets:?}");
    }
}
