//! Chooses between gzip and plain text by `Accept-Encoding` (RFC 9110, section 12.5.3).

use axum::http::HeaderMap;
use axum::http::header::ACCEPT_ENCODING;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ContentCoding {
    Gzip,
    Identity,
}

impl ContentCoding {
    /// Gzip if the client takes it and does not prefer plain text. One that takes neither gets plain text.
    pub(crate) fn preferred(headers: &HeaderMap) -> Self {
        let lines = headers.get_all(ACCEPT_ENCODING).iter().filter_map(|line| line.to_str().ok());
        let accepted: Vec<_> = lines.flat_map(|line| line.split(',')).filter_map(name_and_weight).collect();
        let weight_of = |wanted: &str| {
            accepted.iter().find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, weight)| *weight)
        };
        let others = weight_of("*").unwrap_or(0.0);
        let gzip = weight_of("gzip").or(weight_of("x-gzip")).unwrap_or(others);
        let identity = weight_of("identity").unwrap_or(others);
        if gzip > 0.0 && gzip >= identity { Self::Gzip } else { Self::Identity }
    }
}

/// Reads `gzip` or `gzip;q=0.5`.
fn name_and_weight(entry: &str) -> Option<(&str, f32)> {
    let Some((name, parameter)) = entry.split_once(';') else { return Some((entry.trim(), 1.0)) };
    let weight = parameter.trim().strip_prefix(['q', 'Q'])?.strip_prefix('=')?.parse().ok()?;
    Some((name.trim(), weight))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn preferred(lines: &[&str]) -> ContentCoding {
        ContentCoding::preferred(&lines.iter().map(|line| (ACCEPT_ENCODING, line.parse().unwrap())).collect())
    }

    #[test]
    fn a_client_that_takes_gzip_gets_it() {
        for line in ["gzip", "GZip", "x-gzip", "*", "br, gzip ; Q=0.1", "identity, gzip", "identity;q=0.5, *"] {
            assert_eq!(preferred(&[line]), ContentCoding::Gzip, "{line}");
        }
        assert_eq!(preferred(&["zstd", "gzip"]), ContentCoding::Gzip);
    }

    #[test]
    fn any_other_gets_plain_text() {
        let refusals = ["gzip;q=0", "gzip;q=0.000, *", "*;q=0", "gzip;q=0.5, identity", "gzip;q=0.5, *"];
        for line in refusals.into_iter().chain(["", "br", "gzipped", "gzip;q=high", "gzip;q=NaN", ";,;="]) {
            assert_eq!(preferred(&[line]), ContentCoding::Identity, "{line}");
        }
        assert_eq!(preferred(&[]), ContentCoding::Identity);
    }
}
