//! The files of the live page, embedded as they are.

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;

const SCRIPT: &str = "text/javascript; charset=utf-8";
const STYLE: &str = "text/css; charset=utf-8";

macro_rules! embed {
    ($path:literal, $media_type:expr) => {
        (concat!("/", $path), $media_type, include_str!(concat!("../page/", $path)))
    };
}

/// Each file's route, media type and content.
const FILES: &[(&str, &str, &str)] = &[
    ("/", "text/html; charset=utf-8", include_str!("../page/index.html")),
    embed!("icon.svg", "image/svg+xml"),
    embed!("style.css", STYLE),
    embed!("history.css", STYLE),
    embed!("app.js", SCRIPT),
    embed!("api.js", SCRIPT),
    embed!("calendar.js", SCRIPT),
    embed!("card.js", SCRIPT),
    embed!("cells.js", SCRIPT),
    embed!("charts.js", SCRIPT),
    embed!("details.js", SCRIPT),
    embed!("dom.js", SCRIPT),
    embed!("download.js", SCRIPT),
    embed!("drag.js", SCRIPT),
    embed!("energy.js", SCRIPT),
    embed!("feed.js", SCRIPT),
    embed!("fleet.js", SCRIPT),
    embed!("format.js", SCRIPT),
    embed!("history.js", SCRIPT),
    embed!("pack.js", SCRIPT),
    embed!("plot.js", SCRIPT),
    embed!("span.js", SCRIPT),
    embed!("timeline.js", SCRIPT),
    embed!("widgets.js", SCRIPT),
    embed!("vendor/uPlot.iife.min.js", SCRIPT),
    embed!("vendor/uPlot.min.css", STYLE),
    embed!("vendor/LICENSE", "text/plain; charset=utf-8"),
];

pub(crate) fn router() -> Router {
    let mut router = Router::new();
    for &(route, media_type, content) in FILES {
        router = router.route(route, get(async move || ([(CONTENT_TYPE, media_type)], content)));
    }
    router
}
