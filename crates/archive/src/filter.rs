use std::ops::Range;

use jiff::tz::TimeZone;
use packwatch_model::{PackId, Timestamp};

use crate::error::Error;
use crate::time_text::{self, Edge, TimeError};

/// Which events to look at, and in which time zone.
#[derive(Clone, Debug)]
pub struct Filter {
    /// Each is `NAME` or `SITE/NAME`. None means all.
    pub packs: Vec<String>,
    /// If this is given, its namesakes at other sites are left out.
    pub only: Option<PackId>,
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
            Some(text) => time_text::zone(text).map_err(|reason| wrong("--timezone", text, reason))?,
            None => TimeZone::system(),
        };
        let now = now.to_zoned_datetime(zone.clone());
        let edge_ms = |flag, text: Option<&str>, edge| {
            let Some(text) = text else { return Ok(None) };
            let time = time_text::parse(text, edge, &now).map_err(|reason| wrong(flag, text, reason))?;
            Ok::<_, Error>(Some(time.as_millisecond()))
        };
        let start_ms = edge_ms("--from", from, Edge::Start)?.unwrap_or(i64::MIN);
        let end_ms = edge_ms("--to", to, Edge::End)?.unwrap_or(i64::MAX);
        let span_ms = start_ms..end_ms;
        if span_ms.is_empty() {
            return Err(wrong("--to", to.unwrap_or_default(), TimeError::EndsBeforeStart));
        }
        Ok(Self { packs, only: None, span_ms, zone })
    }

    /// One pack within a span of milliseconds, in UTC.
    pub fn of_pack(id: &PackId, span_ms: Range<i64>) -> Self {
        Self { packs: vec![id.name.to_string()], only: Some(id.clone()), span_ms, ..Self::default() }
    }

    /// The same packs at any time.
    pub fn at_any_time(&self) -> Self {
        Self { span_ms: i64::MIN..i64::MAX, ..self.clone() }
    }

    /// What the wanted packs may be called without their sites. Any slash may follow a site, or be part of a name.
    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.packs.iter().flat_map(|wanted| {
            let after_slashes = wanted.match_indices('/').map(|(at, _)| &wanted[at + 1..]);
            after_slashes.chain([wanted.as_str()])
        })
    }

    pub(crate) fn wants(&self, id: &PackId) -> bool {
        let is_named = self.packs.is_empty() || self.packs.iter().any(|wanted| id.is_called(wanted));
        is_named && self.only.as_ref().is_none_or(|only| only == id)
    }

    /// Whether anything from `first_ms` to `last_ms`, both included, is wanted.
    pub(crate) fn overlaps(&self, first_ms: i64, last_ms: i64) -> bool {
        first_ms < self.span_ms.end && last_ms >= self.span_ms.start
    }
}

impl Default for Filter {
    /// Everything, in UTC.
    fn default() -> Self {
        Self { packs: Vec::new(), only: None, span_ms: i64::MIN..i64::MAX, zone: TimeZone::UTC }
    }
}
