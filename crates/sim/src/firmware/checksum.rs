/// The sum of the bytes, modulo 65536.
pub(super) fn sum(bytes: &[u8]) -> u16 {
    bytes.iter().fold(0, |sum, byte| sum.wrapping_add(u16::from(*byte)))
}

/// CRC-16/MODBUS, low byte first.
pub(super) fn modbus_crc(bytes: &[u8]) -> [u8; 2] {
    static CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);
    CRC.checksum(bytes).to_le_bytes()
}
