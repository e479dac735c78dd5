use std::io::Read;
use std::net::SocketAddr;
use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::State;
use axum::http::header::{AUTHORIZATION, CONNECTION, CONTENT_ENCODING};
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use parking_lot::Mutex;
use tokio::net::TcpSocket;
use tokio::runtime::Runtime;
use tokio::task::JoinHandle;

use super::rig::{Destination, Rig, marks_in};

const TOKEN: &str = "s3cret";
const UNACCEPTABLE: &str = "poison";

/// The rig for a sink that has the keys `url` and `token`, and posts text over HTTP.
pub(crate) struct HttpRig {
    more_keys: &'static str,
    server: Arc<Mutex<Server>>,
    /// It never listens, and keeps the port ours while the server is down.
    reservation: TcpSocket,
    listening: Option<JoinHandle<std::io::Result<()>>>,
    runtime: Runtime,
}

struct Server {
    state: Destination,
    received: Vec<u64>,
}

impl HttpRig {
    /// `more_keys` continues the sink's table.
    pub(crate) fn start(more_keys: &'static str) -> Box<dyn Rig> {
        let mut rig = Self {
            more_keys,
            server: Arc::new(Mutex::new(Server { state: Destination::Down, received: Vec::new() })),
            reservation: bind("127.0.0.1:0".parse().unwrap()),
            listening: None,
            runtime: tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap(),
        };
        rig.set(Destination::Up);
        Box::new(rig)
    }

    fn address(&self) -> SocketAddr {
        self.reservation.local_addr().unwrap()
    }
}

impl Rig for HttpRig {
    fn table(&self) -> String {
        format!("url = 'http://{}/path'\ntoken = '{TOKEN}'\n{}", self.address(), self.more_keys)
    }

    fn set(&mut self, state: Destination) {
        self.server.lock().state = state;
        if state == Destination::Down {
            let listening = self.listening.take().unwrap();
            listening.abort();
            self.runtime.block_on(listening).unwrap_err();
        } else if self.listening.is_none() {
            let _in_runtime = self.runtime.enter();
            let listener = bind(self.address()).listen(16).unwrap();
            let routes = axum::Router::new().fallback(answer).with_state(self.server.clone());
            self.listening = Some(tokio::spawn(axum::serve(listener, routes).into_future()));
        }
    }

    fn received(&self) -> Vec<u64> {
        self.server.lock().received.clone()
    }

    fn unacceptable_text(&self) -> Option<String> {
        Some(UNACCEPTABLE.to_owned())
    }
}

fn bind(address: SocketAddr) -> TcpSocket {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_reuseport(true).unwrap();
    socket.bind(address).unwrap();
    socket
}

async fn answer(State(server): State<Arc<Mutex<Server>>>, headers: HeaderMap, body: Bytes) -> impl IntoResponse {
    let mut text = String::new();
    if headers.contains_key(CONTENT_ENCODING) {
        flate2::read::GzDecoder::new(&body[..]).read_to_string(&mut text).unwrap();
    } else {
        text = String::from_utf8(body.into()).unwrap();
    }
    let has_token = headers.get(AUTHORIZATION).is_some_and(|value| value.as_bytes().ends_with(TOKEN.as_bytes()));
    let state = server.lock().state;
    let status = match state {
        Destination::Hanging => std::future::pending().await,
        Destination::Down => StatusCode::SERVICE_UNAVAILABLE,
        _ if state == Destination::Refusing || !has_token => StatusCode::UNAUTHORIZED,
        _ if text.contains(UNACCEPTABLE) => StatusCode::BAD_REQUEST,
        _ => {
            server.lock().received.extend(marks_in(&text));
            StatusCode::NO_CONTENT
        }
    };
    // No connection is kept, so that an outage refuses the next one.
    (status, [(CONNECTION, "close")])
}
