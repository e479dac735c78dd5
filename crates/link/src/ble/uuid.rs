use uuid::Uuid;

/// A UUID of 16 or 32 bits stands for this one, with its own bits from 96 up.
const BLUETOOTH_BASE: u128 = 0x0000_0000_0000_1000_8000_0080_5F9B_34FB;

/// Reads a 16-bit UUID such as `ffe0`, or a full one.
pub fn parse_uuid(text: &str) -> Option<Uuid> {
    if text.len() != 4 {
        return text.parse().ok();
    }
    u32::from_str_radix(text, 16).ok().map(short_uuid)
}

pub(super) fn short_uuid(short: u32) -> Uuid {
    Uuid::from_u128(BLUETOOTH_BASE | u128::from(short) << 96)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_uuid_stands_for_one_on_the_bluetooth_base() {
        let full = Uuid::from_u128(0x0000ffe0_0000_1000_8000_00805f9b34fb);
        assert_eq!(parse_uuid("FFE0"), Some(full));
        assert_eq!(parse_uuid("0000ffe0-0000-1000-8000-00805f9b34fb"), Some(full));
        assert_eq!(parse_uuid("ffe"), None);
    }
}
