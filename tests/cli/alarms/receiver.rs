use std::sync::{Arc, Mutex};
use std::time::Instant;

use axum::http::{HeaderMap, StatusCode, Uri};
use packwatch_harness::wait_for;
use serde_json::Value;

/// Stands for the token in a webhook's path, or for an ntfy topic.
pub(super) const SECRET_PATH: &str = "s3cret-path";

type Answer = Box<dyn Fn(&Value) -> u16 + Send>;

/// An HTTP server that notes the JSON that is posted to it.
pub(super) struct Receiver {
    url: String,
    requests: Arc<Mutex<Vec<Request>>>,
    answer: Arc<Mutex<Answer>>,
    _runtime: tokio::runtime::Runtime,
}

#[derive(Clone)]
pub(super) struct Request {
    pub(super) arrived: Instant,
    pub(super) path: String,
    pub(super) headers: HeaderMap,
    pub(super) body: Value,
    pub(super) status: u16,
}

impl Receiver {
    pub(super) fn start() -> Self {
        let requests = Arc::<Mutex<Vec<Request>>>::default();
        let answer = Arc::new(Mutex::new(Box::new(|_: &Value| 200_u16) as Answer));
        let shared = (requests.clone(), answer.clone());
        let note = async move |uri: Uri, headers: HeaderMap, axum::Json(body): axum::Json<Value>| {
            let status = shared.1.lock().unwrap()(&body);
            let path = uri.path().to_owned();
            shared.0.lock().unwrap().push(Request {
                arrived: Instant::now(),
                path: path.clone(),
                headers,
                body,
                status,
            });
            // Many servers repeat the path in an error page.
            (StatusCode::from_u16(status).unwrap(), path)
        };
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let url = format!("http://{}/{SECRET_PATH}", listener.local_addr().unwrap());
        runtime.spawn(axum::serve(listener, axum::Router::new().fallback(axum::routing::post(note))).into_future());
        Self { url, requests, answer, _runtime: runtime }
    }

    /// The table of a sink that sends here. More keys may be appended.
    pub(super) fn sink(&self, kind: &str) -> String {
        format!("[sinks.{kind}]\nurl = '{}'\n", self.url)
    }

    /// Chooses the status for each body from now on.
    pub(super) fn answer(&self, status: impl Fn(&Value) -> u16 + Send + 'static) {
        *self.answer.lock().unwrap() = Box::new(status);
    }

    pub(super) fn attempts(&self) -> Vec<Request> {
        self.requests.lock().unwrap().clone()
    }

    /// The requests that it took.
    pub(super) fn requests(&self) -> Vec<Request> {
        self.attempts().into_iter().filter(|request| request.status == 200).collect()
    }

    #[track_caller]
    pub(super) fn wait_for_requests(&self, count: usize) -> Vec<Request> {
        wait_for(&format!("{count} notifications"), || Some(self.requests()).filter(|taken| taken.len() >= count))
    }

    /// The alarm events that it took, each as "rule state".
    pub(super) fn changes(&self) -> Vec<String> {
        let change = |body: Value| format!("{} {}", body["rule"].as_str().unwrap(), body["state"].as_str().unwrap());
        self.requests().into_iter().map(|request| change(request.body)).collect()
    }
}
