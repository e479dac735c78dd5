use std::collections::BTreeSet;
use std::io::Read;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::Bytes;
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use packwatch_journal::{Journal, JournalConfig, OtherSinks, Urgency};
use packwatch_live::{Component, Role};
use packwatch_sinks::influx::{ConfigError, InfluxSink};
use packwatch_sinks::{RunContext, Sink, SinkContext};
use parking_lot::Mutex;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

const WAIT_TIMEOUT: Duration = Duration::from_secs(60);

/// A journal, a stand-in server and the health of the sink between them.
pub(crate) struct Rig {
    pub(crate) folder: TempDir,
    pub(crate) journal: Journal,
    pub(crate) component: Arc<Component>,
    pub(crate) server: Arc<Mutex<Server>>,
    pub(crate) url: String,
}

/// Decides the answer to some lines, and adds those that it keeps to the store.
type Behaviour = Box<dyn FnMut(&[String], &mut BTreeSet<String>) -> Response + Send>;

pub(crate) struct Server {
    pub(crate) requests: Vec<Request>,
    pub(crate) stored: BTreeSet<String>,
    behaviour: Behaviour,
}

#[derive(Clone)]
pub(crate) struct Request {
    pub(crate) at: Instant,
    pub(crate) uri: Uri,
    pub(crate) headers: HeaderMap,
    pub(crate) lines: Vec<String>,
}

pub(crate) fn accept(lines: &[String], stored: &mut BTreeSet<String>) -> Response {
    stored.extend(lines.iter().cloned());
    StatusCode::NO_CONTENT.into_response()
}

pub(crate) fn answer(status: u16, message: &str) -> Response {
    (StatusCode::from_u16(status).unwrap(), json!({"message": message}).to_string()).into_response()
}

impl Rig {
    pub(crate) async fn new() -> Self {
        let server = Server { requests: Vec::new(), stored: BTreeSet::new(), behaviour: Box::new(accept) };
        let server = Arc::new(Mutex::new(server));
        let handler = {
            let server = server.clone();
            move |uri: Uri, headers: HeaderMap, body: Bytes| async move { server.lock().handle(uri, headers, &body) }
        };
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        tokio::spawn(axum::serve(listener, axum::Router::new().fallback(handler)).into_future());

        let folder = TempDir::new().unwrap();
        let journal = Journal::open(folder.path(), &JournalConfig::default(), Arc::default()).unwrap();
        journal.keep_for(["db"], OtherSinks::Removed);
        Self { folder, journal, component: Arc::new(Component::new(Role::Sink, "db")), server, url }
    }

    pub(crate) fn behave(&self, behaviour: impl FnMut(&[String], &mut BTreeSet<String>) -> Response + Send + 'static) {
        self.server.lock().behaviour = Box::new(behaviour);
    }

    /// Appends a reading of `pack` at `time_ms` with this voltage.
    pub(crate) fn add_reading(&self, pack: &str, time_ms: i64, voltage_v: f64) {
        self.add(time_ms, json!({"kind": "reading", "pack": pack, "voltage_v": voltage_v}));
    }

    pub(crate) fn add(&self, time_ms: i64, mut event: Value) {
        event["time"] = json!(packwatch_model::Timestamp::from_millisecond(time_ms).unwrap());
        event["protocol"] = json!("nw");
        self.journal.append_foreign(Arc::new(serde_json::from_value(event).unwrap()), Urgency::Batched);
    }

    /// A sink with the stand-in's URL and a bucket, overridden by `keys`.
    pub(crate) fn sink(&self, keys: Value) -> Result<InfluxSink, ConfigError> {
        let mut config = json!({"url": self.url, "bucket": "b", "flush_interval": "0s"});
        config.as_object_mut().unwrap().extend(keys.as_object().unwrap().clone());
        InfluxSink::configure(&serde_json::from_value(config).unwrap(), &SinkContext::new("db", self.folder.path()))
    }

    /// Syncs what was added and starts the sink.
    pub(crate) async fn start(&self, keys: Value) -> Running {
        self.journal.synced().await.unwrap();
        let sink = self.sink(keys).unwrap();
        let journal = self.journal.clone();
        let context = RunContext { live: Arc::default(), component: self.component.clone() };
        let cancel = CancellationToken::new();
        let token = cancel.clone();
        Running {
            task: tokio::spawn(async move { packwatch_sinks::run(sink, &journal, &context, &token).await }),
            cancel,
        }
    }

    /// Seals the journal and waits until the sink has delivered all of it.
    pub(crate) async fn finish(&self, running: Running) {
        self.journal.seal();
        tokio::time::timeout(WAIT_TIMEOUT, running.task).await.expect("the sink should drain").unwrap();
    }

    pub(crate) async fn deliver_all(&self, keys: Value) {
        self.finish(self.start(keys).await).await;
    }

    pub(crate) async fn until(&self, condition: impl Fn(&Self) -> bool) {
        let start = Instant::now();
        while !condition(self) {
            assert!(start.elapsed() < WAIT_TIMEOUT, "gave up waiting; the sink says {:?}", self.component.status());
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }

    pub(crate) fn requests(&self) -> Vec<Request> {
        self.server.lock().requests.clone()
    }

    pub(crate) fn stored(&self) -> Vec<String> {
        self.server.lock().stored.iter().cloned().collect()
    }

    pub(crate) fn is_blocked(&self) -> bool {
        self.component.status().conditions.iter().any(|condition| condition.rule == "delivery_blocked")
    }

    /// The counts of lost events that are not zero, by reason.
    pub(crate) fn losses(&self) -> Value {
        let samples = self.component.samples().into_iter();
        let lost = samples.filter(|sample| sample.metric.name == "packwatch_events_lost_total" && sample.value > 0.0);
        lost.map(|sample| (sample.label.unwrap().1.to_string(), sample.value as u64)).collect()
    }
}

pub(crate) struct Running {
    task: JoinHandle<()>,
    cancel: CancellationToken,
}

impl Running {
    pub(crate) async fn cancel(self) {
        self.cancel.cancel();
        self.task.await.unwrap();
    }
}

impl Server {
    fn handle(&mut self, uri: Uri, headers: HeaderMap, body: &[u8]) -> Response {
        let mut text = String::new();
        if headers.get("content-encoding").is_some_and(|encoding| encoding == "gzip") {
            flate2::read::GzDecoder::new(body).read_to_string(&mut text).unwrap();
        } else {
            text = String::from_utf8(body.into()).unwrap();
        }
        let lines: Vec<_> = text.lines().map(String::from).collect();
        let response = (self.behaviour)(&lines, &mut self.stored);
        self.requests.push(Request { at: Instant::now(), uri, headers, lines });
        response
    }
}
