//! The checksums that battery protocols use.
//!
//! ```
//! use packwatch_sdk::checksum;
//!
//! assert_eq!(checksum::sum8(&[0xFF, 0x02]), 0x01);
//! assert_eq!(checksum::sum16(&[0xFF, 0x02]), 0x0101);
//! assert_eq!(checksum::xor8(&[0xFF, 0x02]), 0xFD);
//! assert_eq!(checksum::crc16_modbus(b"123456789"), 0x4B37);
//! assert_eq!(checksum::crc8_maxim(b"123456789"), 0xA1);
//! ```

/// The sum of the bytes, modulo 256.
#[inline]
pub fn sum8(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum.wrapping_add(*byte))
}

/// The sum of the bytes, modulo 65536.
#[inline]
pub fn sum16(bytes: &[u8]) -> u16 {
    bytes.iter().fold(0, |sum, byte| sum.wrapping_add(u16::from(*byte)))
}

/// The exclusive or of the bytes.
#[inline]
pub fn xor8(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum ^ byte)
}

/// CRC-16/MODBUS, which goes on the wire low byte first.
pub fn crc16_modbus(bytes: &[u8]) -> u16 {
    static MODBUS: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);
    MODBUS.checksum(bytes)
}

/// CRC-8/MAXIM, as on the 1-Wire bus.
pub fn crc8_maxim(bytes: &[u8]) -> u8 {
    static MAXIM: crc::Crc<u8> = crc::Crc::<u8>::new(&crc::CRC_8_MAXIM_DOW);
    MAXIM.checksum(bytes)
}
