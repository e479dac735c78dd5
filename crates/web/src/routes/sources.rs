use std::sync::Arc;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use packwatch_live::Live;
use tokio::sync::Semaphore;

use crate::history::Recorder;
use crate::past::Past;
use crate::renderer::Renderer;
use crate::scrape::Scrapes;

/// What the routes answer from.
pub(crate) struct Sources {
    pub(crate) live: Arc<Live>,
    pub(crate) recorder: Recorder,
    pub(crate) scrapes: Scrapes,
    pub(crate) api_renderer: Renderer,
    pub(crate) past: Option<Arc<dyn Past>>,
    /// Apart from the other, so that a slow disk does not hold up the live state.
    pub(crate) past_renderer: Renderer,
    /// A permit for each download that may be under way.
    pub(crate) downloads: Arc<Semaphore>,
}

pub(super) type Shared = State<Arc<Sources>>;
pub(super) type Parameters<T> = Result<Query<T>, QueryRejection>;
