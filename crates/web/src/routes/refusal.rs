use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use packwatch_model::PackId;
use serde_json::json;

/// A status and its reason, sent as `{"error": "..."}`.
pub(super) struct Refusal(pub StatusCode, pub String);

impl Refusal {
    pub(super) fn no_pack(id: &PackId) -> Self {
        Self(StatusCode::NOT_FOUND, format!("there is no pack `{id}`; give `pack` and `site` as /api/packs lists them"))
    }
}

impl From<QueryRejection> for Refusal {
    fn from(rejection: QueryRejection) -> Self {
        Self(StatusCode::BAD_REQUEST, rejection.body_text())
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, Json(json!({ "error": self.1 }))).into_response()
    }
}
