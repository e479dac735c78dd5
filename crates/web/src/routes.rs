mod past;
mod refusal;
mod sources;

use std::sync::Arc;

use axum::extract::{Query, State};
use axum::http::header::{self, HeaderName};
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::middleware::{from_fn_with_state, map_response};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use packwatch_live::Live;
use packwatch_model::{Name, PackId};
use refusal::Refusal;
use serde::{Deserialize, Serialize};
use serde_json::json;
pub(crate) use sources::Sources;
use sources::{Parameters, Shared};

use crate::access::Access;
use crate::answers::{self, FleetQuery};
use crate::api::ExtendedDetail;
use crate::content_coding::ContentCoding;
use crate::history::Range;
use crate::page;

/// The policy lets the page run its own scripts and no others, and reach no other host.
const HEADERS: [(HeaderName, &str); 4] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
         base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "no-referrer"),
    (header::CACHE_CONTROL, "no-store"),
];

pub(crate) fn router(sources: Arc<Sources>, access: Access) -> Router {
    let index = json!({ "routes": ["/api/packs", "/api/pack?pack=NAME", "/api/history?pack=NAME", "/api/events", "/api/export?pack=NAME", "/api/collector"] });
    Router::new()
        .route("/metrics", get(metrics))
        .route("/api", get(Json(index)))
        .route("/api/packs", get(fleet))
        .route("/api/pack", get(pack))
        .route("/api/history", get(past::history))
        .route("/api/events", get(past::events))
        .route("/api/export", get(past::export))
        .route("/api/collector", get(collector))
        .with_state(sources)
        .merge(page::router())
        .fallback(async || Refusal(StatusCode::NOT_FOUND, "nothing is here; try /, /metrics, /healthz or /api".into()))
        .layer(from_fn_with_state(access, Access::guard))
        .route("/healthz", get("ok\n"))
        .layer(map_response(add_headers))
}

async fn metrics(State(sources): Shared, headers: HeaderMap) -> Result<Response, StatusCode> {
    let coding = ContentCoding::preferred(&headers);
    let body = sources.scrapes.body(coding).await.map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
    let always =
        [(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8"), (header::VARY, "accept-encoding")];
    let if_compressed = (coding == ContentCoding::Gzip).then_some([(header::CONTENT_ENCODING, "gzip")]);
    Ok((always, if_compressed, body).into_response())
}

async fn fleet(State(sources): Shared, query: Parameters<FleetQuery>) -> Result<Response, Refusal> {
    let Query(query) = query?;
    Ok(large_json(&sources, move |live| answers::fleet(live, &query)).await)
}

async fn collector(State(sources): Shared) -> Response {
    large_json(&sources, answers::collector).await
}

async fn pack(State(sources): Shared, query: Parameters<PackQuery>) -> Result<Json<ExtendedDetail>, Refusal> {
    let id = query?.id();
    answers::pack(&sources.live, &id).map(Json).ok_or_else(|| Refusal::no_pack(&id))
}

/// A document whose cost grows with the fleet.
async fn large_json<T: Serialize>(sources: &Sources, make: impl FnOnce(&Live) -> T + Send + 'static) -> Response {
    let live = sources.live.clone();
    let encode = move || serde_json::to_vec(&make(&live)).expect("the API's documents have only text for keys");
    let body = sources.api_renderer.render(encode).await;
    body.map(|body| ([(header::CONTENT_TYPE, "application/json")], body)).into_response()
}

async fn add_headers(mut response: Response) -> Response {
    response.headers_mut().extend(HEADERS.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

/// A pack is named in the query, because clients rewrite a path that holds a name such as `..`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PackQuery {
    pack: Name,
    site: Option<Name>,
    /// Earlier releases took it here too.
    #[serde(default, rename = "range")]
    _range: Range,
}

impl PackQuery {
    fn id(&self) -> PackId {
        PackId { site: self.site.clone(), name: self.pack.clone() }
    }
}
