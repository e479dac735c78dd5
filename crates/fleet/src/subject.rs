//! Subjects: `<stream>.<partition>.<site>`.
//!
//! A hub takes the site from the subject and nowhere else, so the server's permissions decide who may speak for it.

use crc::{CRC_32_ISO_HDLC, Crc};
use packwatch_model::{Name, check_name};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

/// How many partitions a stream has. It is part of the format.
pub const PARTITIONS: u8 = 32;

const UNSAFE_IN_TOKEN: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');

/// The subject on which a site publishes.
pub fn subject(stream: &str, site: &str) -> String {
    format!("{stream}.{}.{}", partition(site), token(site))
}

/// The partition of a site: the CRC-32 of its name, modulo the number of partitions.
pub fn partition(site: &str) -> u8 {
    (Crc::<u32>::new(&CRC_32_ISO_HDLC).checksum(site.as_bytes()) % u32::from(PARTITIONS)) as u8
}

/// A name without the dots, wildcards and spaces that mean something in a subject.
pub(crate) fn token(name: &str) -> String {
    utf8_percent_encode(name, UNSAFE_IN_TOKEN).to_string()
}

/// The site that publishes on `found`. Each site has one spelling, so that none can pose as another.
pub(crate) fn site_of(stream: &str, found: &str) -> Option<Name> {
    let site = percent_decode_str(found.rsplit('.').next()?).decode_utf8().ok()?;
    (check_name(&site).is_ok() && subject(stream, &site) == found).then(|| Name::new(&site))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_partition_follows_the_standard_check_value() {
        // The CRC-32 of these digits is 0xCBF43926.
        assert_eq!(subject("packwatch", "123456789"), "packwatch.6.123456789");
    }

    #[test]
    fn any_name_is_one_token_and_comes_back() {
        let name = "a.b *>\r\nPUB 小屋%";
        assert_eq!(token(name), "a%2Eb%20%2A%3E%0D%0APUB%20%E5%B0%8F%E5%B1%8B%25");
        assert_eq!(site_of("s", &subject("s", name)).unwrap(), name);
    }

    #[test]
    fn another_spelling_or_partition_is_no_site() {
        for found in ["s.7.123456789", "s.6.%3123456789", "s.6.x.123456789", "s.0.", "s.0.%FF", "s"] {
            assert_eq!(site_of("s", found), None, "{found}");
        }
    }
}
