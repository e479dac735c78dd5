//! Frames of a made-up four-cell pack.

use packwatch_sdk::checksum;

pub(crate) const PASSWORD: &[u8] = b"q7#Zk9";

/// The payload of current firmware, with the password above.
pub(crate) const PAYLOAD: &str = "790C 010CB0 020CB1 030CB2 040CE4 80001B 810065 82008C 830519 8480D0 8547 8602 870009
    8900000352 8A0004 8B0208 8C0005 8E05A0 8F0410 900E10 910DDE 920005 930A28 940A5A 950006 96012C 970078 98001E 99003C
    9A001F 9B0D48 9C0005 9D01 9E0050 9F0041 A00064 A10046 A20014 A30032 A40037 A50003 A60008 A7FFEC A8FFF6 A904
    AA00000118 AB01 AC00 AD03E8 AE01 AF00 B0000A B114 B27137235A6B3900000000 B300 B4536865642D303100 B532333132
    B6000005A0 B731312E58575F5331312E32365F5F5F B800 B900000118 BA536865642D303100000000004A4B5F423241385332305000 C001";

pub(crate) fn bytes(hex: &str) -> Vec<u8> {
    hex::decode(hex.split_whitespace().collect::<String>()).unwrap()
}

pub(crate) fn reply(payload: &str) -> Vec<u8> {
    let payload = bytes(payload);
    let length = (payload.len() as u16 + 18).to_be_bytes();
    let mut frame = [b"NW", &length[..], &[0, 0, 0, 0, 6, 0, 1], &payload, &[0, 0, 0, 0, 0x68, 0, 0]].concat();
    frame.extend(checksum::sum16(&frame).to_be_bytes());
    frame
}

/// The usual reply, with parts of its payload replaced.
pub(crate) fn reply_with(changes: &[(&str, &str)]) -> Vec<u8> {
    let mut payload = PAYLOAD.to_owned();
    for (old, new) in changes {
        assert_eq!(payload.matches(old).count(), 1, "{old}");
        payload = payload.replace(old, new);
    }
    reply(&payload)
}
