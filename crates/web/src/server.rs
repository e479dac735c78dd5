use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::Router;
use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use packwatch_config::{Secret, SecretError};
use packwatch_live::{Component, Live, Metric, Role};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use crate::access::Access;
use crate::config::HttpConfig;
use crate::history::Recorder;
use crate::past::Past;
use crate::renderer::Renderer;
use crate::routes::{self, Sources};
use crate::scrape::{RenderMetrics, Scrapes};

static REFUSED: Metric = Metric::counter("packwatch_http_refused_total", "HTTP clients turned away, by reason.");

const MAX_CONNECTIONS: usize = 128;
/// The request line and headers. No request has a body.
const MAX_REQUEST_BYTES: usize = 32 * 1024;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
/// For a whole connection, which carries one request and its response.
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(60);
/// What a download gets on top of that.
const DOWNLOAD_TIMEOUT: Duration = Duration::from_secs(540);
const MAX_DOWNLOADS: usize = 2;
const ACCEPT_PAUSE: Duration = Duration::from_millis(250);

/// The HTTP server, bound to its port.
pub struct Server {
    listener: TcpListener,
    address: SocketAddr,
    secrets: Vec<Secret>,
    past: Option<Arc<dyn Past>>,
}

impl Server {
    /// Reads the secrets and takes the port.
    pub async fn bind(config: &HttpConfig) -> Result<Self, ServerError> {
        let secrets = config.secrets().map_err(ServerError::Secret)?;
        let failed = |cause| ServerError::Bind { address: config.listen.0, cause };
        let listener = TcpListener::bind(config.listen.0).await.map_err(failed)?;
        Ok(Self { address: listener.local_addr().map_err(failed)?, listener, secrets, past: None })
    }

    /// Has it answer questions about the stored history.
    #[must_use]
    pub fn with_past(self, past: Arc<dyn Past>) -> Self {
        Self { past: Some(past), ..self }
    }

    /// Where it listens, with the real port if the configured one is 0.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// Serves until it is cancelled.
    pub async fn run(&self, live: Arc<Live>, render_metrics: RenderMetrics, cancel: CancellationToken) {
        let component = live.component(Role::Core, "http");
        let access = Access::new(self.secrets.clone(), component.counter(&REFUSED, Some(("reason", "unauthorized"))));
        let sources = Arc::new(Sources {
            live,
            recorder: Recorder::new(),
            scrapes: Scrapes::new(render_metrics),
            api_renderer: Renderer::new(),
            past: self.past.clone(),
            past_renderer: Renderer::new(),
            downloads: Arc::new(Semaphore::new(MAX_DOWNLOADS)),
        });
        tokio::select! {
            () = self.accept(routes::router(sources.clone(), access), component) => {}
            () = sources.recorder.run(&sources.live) => {}
            () = cancel.cancelled() => {}
        }
    }

    async fn accept(&self, router: Router, component: Arc<Component>) {
        let mut connections = VecDeque::<AbortOnDropHandle<()>>::new();
        loop {
            let stream = match self.listener.accept().await {
                Ok((stream, _)) => stream,
                Err(cause) if cause.kind() == io::ErrorKind::ConnectionAborted => continue,
                Err(cause) => {
                    component.failed(format_args!("cannot accept a client: {cause}; check the limit on open files"));
                    sleep(ACCEPT_PAUSE).await;
                    continue;
                }
            };
            component.working();
            connections.retain(|connection| !connection.is_finished());
            // The oldest makes way, so that clients that only sit there cannot lock Prometheus out.
            if connections.len() == MAX_CONNECTIONS {
                connections.pop_front();
                count_refusal(&component, "too_many");
            }
            let connection = tokio::spawn(serve(stream, router.clone(), component.clone()));
            connections.push_back(AbortOnDropHandle::new(connection));
        }
    }
}

async fn serve(stream: TcpStream, router: Router, component: Arc<Component>) {
    let is_download = AtomicBool::new(false);
    let routes = TowerToHyperService::new(router);
    let service = service_fn(|request: Request<Incoming>| {
        is_download.store(request.uri().path() == "/api/export", Ordering::Relaxed);
        routes.call(request)
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(REQUEST_TIMEOUT)
        .max_buf_size(MAX_REQUEST_BYTES)
        .keep_alive(false)
        .serve_connection(TokioIo::new(stream), service);
    let mut connection = pin!(connection);
    let mut outcome = timeout(CONNECTION_TIMEOUT, &mut connection).await;
    if outcome.is_err() && is_download.load(Ordering::Relaxed) {
        outcome = timeout(DOWNLOAD_TIMEOUT, connection).await;
    }
    match outcome {
        Err(_) => count_refusal(&component, "too_slow"),
        Ok(Err(error)) if error.is_timeout() => count_refusal(&component, "too_slow"),
        Ok(Err(error)) if error.is_parse_too_large() => count_refusal(&component, "too_large"),
        Ok(Err(error)) if error.is_parse() => count_refusal(&component, "malformed"),
        // The only bodies that can fail are those of a scrape and of a download.
        Ok(Err(error)) if error.is_user() => count_refusal(&component, "cut_off"),
        Ok(_) => {}
    }
}

fn count_refusal(component: &Component, reason: &str) {
    component.counter(&REFUSED, Some(("reason", reason))).add(1);
}

/// Why the server cannot start.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum ServerError {
    #[error("[http]: {0}")]
    Secret(SecretError),
    #[error("cannot listen on {address}: {}", explain(cause))]
    Bind { address: SocketAddr, cause: io::Error },
}

fn explain(cause: &io::Error) -> String {
    match cause.kind() {
        io::ErrorKind::AddrInUse => {
            "the port is already in use, perhaps by another packwatch; stop that program, or choose another port in \
             `http.listen`"
                .into()
        }
        io::ErrorKind::PermissionDenied => "permission denied; choose a port above 1023 in `http.listen`".into(),
        io::ErrorKind::AddrNotAvailable => {
            "this machine has no such address; put one of its own in `http.listen`, or 0.0.0.0 for all of them".into()
        }
        _ => format!("{cause}; check `http.listen`"),
    }
}
