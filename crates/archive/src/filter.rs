use std::ops::Range;

use jiff::tz::TimeZone;
use packwatch_model::{PackId, Timestamp};

use crate::Error;
use crate::moment::{self, Edge};

/// Which events to look at, and in which time zone.
#[derive(Clone, Debug)]
pub struct Filter {
    /// Each is `NAME` or `SITE/NAME`. None means all.
    pub packs: Vec<String>,
    /// In milliseconds since 1970.
    pub span_ms: Range<i64>,
    /// Where days start, and in which times are shown.
    pub zone: TimeZone,
}

impl Filter {
    /// Reads the options as a user typed them. Without a `zone`, it is the system's.
    pub fn new(
        packs: Vec<String>,
        from: Option<&str>,
        to: Option<&str>,
        zone: Option<&str>,
        now: Timestamp,
    ) -> Result<Self, Error> {
        let wrong = |flag, text: &str, reason| Error::Argument { flag, text: text.into(), reason };
        let zone = match zone {
            Some(text) => moment::zone(text).map_err(|reason| wrong("--timezone", text, reason))?,
            None => TimeZone::system(),
        };
        let now = now.to_zoned_datetime(zone.clone());
        let edge_ms = |flag, text: Option<&str>, edge, open_ms| match text {
            Some(text) => {
                moment::parse(text, edge, &now).map(|time| time.as_millisecond()).map_err(|why| wrong(flag, text, why))
            }
            None => Ok(open_ms),
        };
        let span_ms = edge_ms("--from", from, Edge::Start, i64::MIN)?..edge_ms("--to", to, Edge::End, i64::MAX)?;
        if span_ms.is_empty() {
            return Err(wrong("--to", to.unwrap_or_default(), "that is not after --from; swap or correct them".into()));
        }
        Ok(Self { packs, span_ms, zone })
    }

    /// The same packs at any time.
    pub fn at_any_time(&self) -> Self {
        Self { span_ms: i64::MIN..i64::MAX, ..self.clone() }
    }

    pub(crate) fn wants(&self, id: &PackId) -> bool {
        self.packs.is_empty() || self.packs.iter().any(|wanted| id.is_called(wanted))
    }

    /// Whether anything from `first_ms` to `last_ms`, both included, is wanted.
    pub(crate) fn overlaps(&self, first_ms: i64, last_ms: i64) -> bool {
        first_ms < self.span_ms.end && last_ms >= self.span_ms.start
    }
}

impl Default for Filter {
    /// Everything, in UTC.
    fn default() -> Self {
        Self { packs: Vec::new(), span_ms: i64::MIN..i64::MAX, zone: TimeZone::UTC }
    }
}
