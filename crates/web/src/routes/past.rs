//! The routes that read the stored history. They do so off the runtime's workers, and only a few at a time.

use std::ops::Range as Span;
use std::sync::Arc;
use std::time::Instant;

use axum::Json;
use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use packwatch_model::{Name, PackId, Timestamp};
use serde::{Deserialize, Serialize};

use super::refusal::Refusal;
use super::sources::{Parameters, Shared, Sources};
use crate::download;
use crate::history::Range;
use crate::moment::Moment;
use crate::past::{Past, PastError};

const USUAL_POINTS: usize = 600;
const MAX_POINTS: usize = 10_000;
const USUAL_EVENTS: usize = 200;
const MAX_EVENTS: usize = 2000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct HistoryQuery {
    pack: Name,
    site: Option<Name>,
    #[serde(default)]
    range: Range,
    from: Option<Moment>,
    to: Option<Moment>,
    points: Option<usize>,
}

pub(super) async fn history(State(sources): Shared, query: Parameters<HistoryQuery>) -> Result<Response, Refusal> {
    let Query(query) = query?;
    let id = known_id(&sources, query.pack, query.site)?;
    let now = Timestamp::now();
    if query.from.is_none() && query.to.is_none() && query.points.is_none() {
        return Ok(Json(sources.recorder.history(&id, query.range, Instant::now(), now)).into_response());
    }
    let end_ms = query.to.map_or(now.as_millisecond(), |to| to.0);
    let span_ms = checked_span(query.from.map_or(end_ms - query.range.length_ms(), |from| from.0), end_ms)?;
    let points = checked_count("points", query.points.unwrap_or(USUAL_POINTS), MAX_POINTS)?;
    let reaching = Range::reaching_back(now.as_millisecond() - span_ms.start);
    let samples = sources.recorder.history(&id, reaching, Instant::now(), now);
    answer(&sources, move |past| past.series(&id, span_ms, points, &samples)).await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct EventsQuery {
    pack: Option<Name>,
    site: Option<Name>,
    from: Option<Moment>,
    to: Option<Moment>,
    limit: Option<usize>,
}

pub(super) async fn events(State(sources): Shared, query: Parameters<EventsQuery>) -> Result<Response, Refusal> {
    let Query(query) = query?;
    if query.pack.is_none() && query.site.is_some() {
        return Err(Refusal(StatusCode::BAD_REQUEST, "`site` goes with `pack`; leave out both for the fleet".into()));
    }
    let id = query.pack.map(|pack| known_id(&sources, pack, query.site)).transpose()?;
    let span_ms = open_span(query.from, query.to)?;
    let limit = checked_count("limit", query.limit.unwrap_or(USUAL_EVENTS), MAX_EVENTS)?;
    answer(&sources, move |past| past.timeline(id.as_ref(), span_ms, limit)).await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ExportQuery {
    pack: Name,
    site: Option<Name>,
    from: Option<Moment>,
    to: Option<Moment>,
}

pub(super) async fn export(State(sources): Shared, query: Parameters<ExportQuery>) -> Result<Response, Refusal> {
    let Query(query) = query?;
    let id = known_id(&sources, query.pack, query.site)?;
    let span_ms = open_span(query.from, query.to)?;
    let past = past_of(&sources)?;
    let place = sources.downloads.clone().try_acquire_owned().map_err(|_| {
        Refusal(StatusCode::SERVICE_UNAVAILABLE, "other downloads are under way; try again when they have ended".into())
    })?;
    let headers = [
        (header::CONTENT_TYPE, "text/csv; charset=utf-8".into()),
        (header::CONTENT_DISPOSITION, download::attachment(&id.to_string(), "csv")),
    ];
    let write = move |out: &mut dyn std::io::Write| {
        let _place = place;
        past.export(&id, span_ms, out)
    };
    Ok((headers, download::body(write).await?).into_response())
}

async fn answer<T: Serialize>(
    sources: &Sources,
    ask: impl FnOnce(&dyn Past) -> Result<T, PastError> + Send + 'static,
) -> Result<Response, Refusal> {
    let past = past_of(sources)?;
    let encode = move || Ok::<_, PastError>(serde_json::to_vec(&ask(past.as_ref())?).map_err(std::io::Error::from)?);
    match sources.past_renderer.try_render(encode).await {
        Ok(body) => Ok(([(header::CONTENT_TYPE, "application/json")], body?).into_response()),
        Err(status) => Ok(status.into_response()),
    }
}

fn past_of(sources: &Sources) -> Result<Arc<dyn Past>, Refusal> {
    sources.past.clone().ok_or_else(|| Refusal(StatusCode::NOT_FOUND, "this server has no stored history".into()))
}

fn known_id(sources: &Sources, name: Name, site: Option<Name>) -> Result<PackId, Refusal> {
    let id = PackId { site, name };
    sources.live.pack(&id).ok_or_else(|| Refusal::no_pack(&id))?;
    Ok(id)
}

/// An end that is not given is open.
fn open_span(from: Option<Moment>, to: Option<Moment>) -> Result<Span<i64>, Refusal> {
    checked_span(from.map_or(i64::MIN, |from| from.0), to.map_or(i64::MAX, |to| to.0))
}

fn checked_span(start_ms: i64, end_ms: i64) -> Result<Span<i64>, Refusal> {
    if start_ms >= end_ms {
        return Err(Refusal(StatusCode::BAD_REQUEST, "the span is empty; give a `from` that is before `to`".into()));
    }
    Ok(start_ms..end_ms)
}

fn checked_count(name: &str, count: usize, max: usize) -> Result<usize, Refusal> {
    if !(1..=max).contains(&count) {
        return Err(Refusal(StatusCode::BAD_REQUEST, format!("`{name}` is {count}; give a number from 1 to {max}")));
    }
    Ok(count)
}

impl From<PastError> for Refusal {
    fn from(error: PastError) -> Self {
        let status = match error {
            PastError::TooLarge(_) => StatusCode::BAD_REQUEST,
            PastError::NoReadings => StatusCode::NOT_FOUND,
            PastError::Io(_) => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Self(status, error.to_string())
    }
}
