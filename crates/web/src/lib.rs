//! The HTTP server: metrics, the JSON API and the live page. Nothing that it serves changes anything.

mod access;
mod answers;
pub mod api;
mod config;
mod content_coding;
mod download;
mod history;
mod moment;
mod page;
mod past;
mod renderer;
mod routes;
mod scrape;
mod server;
mod time_left;

pub use config::{HttpConfig, ListenAddress, ListenAddressError};
pub use past::{Past, PastError};
pub use scrape::RenderMetrics;
pub use server::{Server, ServerError};
