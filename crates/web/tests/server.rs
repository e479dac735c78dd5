//! The server on a loopback port, over a live state that is set by hand.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

use std::io::{self, Read};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use flate2::read::GzDecoder;
use packwatch_live::{ActiveAlarm, Backlog, LatestReading, Live, Role};
use packwatch_model::{Alarm, AlarmState, Body, Event, Pack, Reading, Severity, Timestamp};
use packwatch_web::api::{Collector, Counts, ExtendedDetail, Fleet, PackDetail, Status};
use packwatch_web::{HttpConfig, RenderMetrics, Server};
use serde::de::DeserializeOwned;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_util::sync::CancellationToken;

#[tokio::test]
async fn the_fleet_lists_trouble_first_and_can_be_searched_and_paged() {
    let rig = Rig::start(HttpConfig::default()).await;
    rig.report(Pack::new("a-routine", "nw"), Reading::default(), Some(Severity::Info));
    rig.report(Pack::new("b-Warm", "jk"), Reading::default(), Some(Severity::Warning));
    let incomplete = [("members", 3.into()), ("silent_members", 1.into())].into_iter().collect();
    rig.report(Pack::new("c-house", "bank"), Reading { extra: incomplete, ..Reading::default() }, None);
    rig.live.add_pack(Arc::new(Pack::new("d-absent", "nw")), "bus".into(), Duration::ZERO);
    rig.report(Pack::new("e-shorted", "jk"), Reading::default(), Some(Severity::Critical));
    rig.report(Pack::new(Pack::COLLECTOR, Pack::COLLECTOR), Reading::default(), Some(Severity::Critical));

    let names = async |query: &str| {
        let fleet: Fleet = rig.json(&format!("/api/packs?{query}")).await;
        assert_eq!(fleet.counts, Counts { critical: 1, silent: 1, warning: 2, ok: 1 });
        let names: Vec<_> = fleet.packs.iter().map(|pack| pack.pack.id.name.as_str()).collect();
        format!("{}: {}", fleet.matching, names.join(" "))
    };
    assert_eq!(names("").await, "5: e-shorted d-absent b-Warm c-house a-routine");
    assert_eq!(names("offset=1&limit=2").await, "5: d-absent b-Warm");
    assert_eq!(names("status=warning").await, "2: b-Warm c-house");
    assert_eq!(names("search=JK+warm").await, "1: b-Warm");
    assert_eq!(names("offset=18446744073709551615").await, "5: ");
}

#[tokio::test]
async fn a_silent_pack_has_its_age_and_error_but_no_current_values() {
    let rig = Rig::start(HttpConfig::default()).await;
    let pack = rig.report(Pack::new("a", "nw"), Reading { voltage_v: Some(53.21), ..Reading::default() }, None);
    rig.live.add_pack(pack, "bus".into(), Duration::ZERO);
    let source = rig.live.component(Role::Source, "bus");
    source.failed("unplugged");

    let PackDetail { summary, last_reading, .. } = rig.json("/api/pack?pack=a").await;
    assert_eq!((summary.status, summary.values, summary.age_s.is_some()), (Status::Silent, None, true));
    assert_eq!(summary.last_error.unwrap().message, "unplugged");
    assert_eq!(last_reading.unwrap().voltage_v, Some(53.21));
}

#[tokio::test]
async fn a_bank_has_its_members_and_their_warmest_sensor_until_one_is_silent() {
    let rig = Rig::start(HttpConfig::default()).await;
    let at = |celsius| Reading { temperatures_c: [("probe1", celsius)].into_iter().collect(), ..Reading::default() };
    let cool = rig.report(Pack::new("a", "nw"), at(-4.0), None);
    let warm = rig.report(Pack::new("b", "nw"), at(-1.5), Some(Severity::Warning));
    let bank = rig.report(Pack::new("house", "bank"), Reading::default(), None);
    rig.live.update_pack(&bank.id, |state| state.members = [cool.id.clone(), warm.id.clone()].into());

    let house: ExtendedDetail = rig.json("/api/pack?pack=house").await;
    assert_eq!(house.members.iter().map(|member| member.pack.id.name.as_str()).collect::<Vec<_>>(), ["b", "a"]);
    assert_eq!(house.warmest_sensor.unwrap().pack, "b");
    assert_eq!(house.detail.summary.values.unwrap().temperature_max_c, Some(-1.5));

    rig.live.add_pack(warm, "bus".into(), Duration::ZERO);
    let house: ExtendedDetail = rig.json("/api/pack?pack=house").await;
    assert_eq!(house.members[0].status, Status::Silent);
    assert_eq!(house.warmest_sensor, None);
}

#[tokio::test]
async fn the_collector_shows_its_alarms_and_what_no_pack_shows() {
    let rig = Rig::start(HttpConfig::default()).await;
    rig.report(Pack::new("a", "nw"), Reading::default(), Some(Severity::Critical));
    rig.report(Pack::new(Pack::COLLECTOR, Pack::COLLECTOR), Reading::default(), Some(Severity::Warning));
    let components = [(Role::Source, "bus"), (Role::Source, "hub"), (Role::Sink, "influxdb")];
    let components = components.map(|(role, id)| rig.live.component(role, id));
    components[2].set_backlog(Backlog { events: 70, overdue: Duration::ZERO });

    let collector: Collector = rig.json("/api/collector").await;
    assert_eq!(collector.alarms.iter().map(|entry| entry.alarm.severity).collect::<Vec<_>>(), [Severity::Warning]);
    let components: Vec<_> =
        collector.parts.iter().map(|component| (component.id.as_str(), component.backlog_events)).collect();
    assert_eq!(components, [("hub", None), ("influxdb", Some(70)), ("http", None)]);
}

#[tokio::test]
async fn a_wrong_request_is_told_why() {
    let rig = Rig::start(HttpConfig::default()).await;
    for (request, status, reason) in [
        ("GET /api/pack?pack=nobody", "404", "there is no pack `nobody`"),
        ("GET /api/history?pack=nobody", "404", "there is no pack `nobody`"),
        ("GET /api/pack", "400", "missing field `pack`"),
        ("GET /api/history?pack=a&range=1y", "400", "expected one of `10m`, `1h`, `24h`"),
        ("GET /api/packs?limt=1", "400", "unknown field `limt`"),
        ("GET /../Cargo.toml", "404", "try /, /metrics"),
        ("POST /api/packs", "405", "allow: GET,HEAD"),
    ] {
        let response = rig.send(request, "").await;
        assert!(response.starts_with(&format!("HTTP/1.1 {status}")) && response.contains(reason), "{response}");
        assert!(response.contains("content-security-policy: default-src 'none'") && response.contains("nosniff"));
    }
}

#[tokio::test]
async fn a_secret_guards_everything_but_the_health_check() {
    let config = HttpConfig { token: "t0ken".parse().ok(), password: "pä:ss".parse().ok(), ..HttpConfig::default() };
    let rig = Rig::start(config).await;
    let status = async |route: &str, credentials: &str| {
        rig.send(&format!("GET {route}"), &format!("Authorization: {credentials}\r\n")).await[9..12].to_owned()
    };
    for route in ["/", "/app.js", "/metrics", "/api", "/api/packs", "/api/collector"] {
        // `me:t0ken` and `:pä:ss`
        for right in ["Bearer t0ken", "bearer t0ken", "Basic bWU6dDBrZW4=", "Basic OnDDpDpzcw=="] {
            assert_eq!(status(route, right).await, "200", "{route} {right}");
        }
        // `t0ken:` and `t0ken`
        for wrong in ["", "Bearer ", "Bearer t0ke", "Bearer t0kens", "Basic dDBrZW46", "Basic dDBrZW4=", "Basic !"] {
            assert_eq!(status(route, wrong).await, "401", "{route} {wrong}");
        }
    }
    assert_eq!(status("/healthz", "").await, "200");
    assert!(rig.send("GET /", "").await.contains("www-authenticate: Basic realm="));
    assert_eq!(rig.refused("unauthorized"), 43.0);
}

#[tokio::test]
async fn an_oversized_request_is_refused_and_counted() {
    let rig = Rig::start(HttpConfig::default()).await;
    let cookie = |bytes| format!("Cookie: {}\r\n", "x".repeat(bytes));
    assert!(rig.send("GET /healthz", &cookie(30_000)).await.starts_with("HTTP/1.1 200"));
    assert!(!rig.send("GET /healthz", &cookie(100_000)).await.starts_with("HTTP/1.1 200"));
    assert_eq!(rig.refused("too_large"), 1.0);
}

#[tokio::test]
async fn idle_clients_make_way_for_one_that_asks() {
    let rig = Rig::start(HttpConfig::default()).await;
    let mut idle = Vec::new();
    for _ in 0..130 {
        idle.push(TcpStream::connect(rig.address).await.unwrap());
    }
    assert!(rig.send("GET /metrics", "").await.starts_with("HTTP/1.1 200"));
    assert_eq!(idle[0].read(&mut [0]).await.unwrap(), 0);
    assert_eq!(rig.refused("too_many"), 3.0);
}

#[tokio::test(start_paused = true)]
async fn a_client_that_stops_sending_or_reading_is_dropped() {
    let rig = Rig::with_scrape(|| io::repeat(b'#').take(LARGE_SCRAPE_BYTES)).await;
    for (count, request) in [(1.0, "GET /metr"), (2.0, "GET /metrics HTTP/1.1\r\n\r\n")] {
        let mut client = TcpStream::connect(rig.address).await.unwrap();
        client.write_all(request.as_bytes()).await.unwrap();
        let start = tokio::time::Instant::now();
        while rig.refused("too_slow") < count {
            assert!(start.elapsed() < Duration::from_secs(600), "still connected after `{request}`");
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
}

#[tokio::test]
async fn a_scrape_of_any_size_arrives_whole_and_is_compressed_if_the_client_asks() {
    for size in [0, 1000, 256 << 10, 3 << 20] {
        let numbers = (0_u64..).flat_map(|number| format!("{:x}\n", number.wrapping_pow(5)).into_bytes());
        let text: Vec<u8> = numbers.take(size).collect();
        let served = text.clone();
        let rig = Rig::with_scrape(move || io::Cursor::new(served.clone())).await;

        let (head, plain) = rig.scrape("gzip;q=0").await;
        assert!(head.contains("vary: accept-encoding") && !head.contains("content-encoding"), "{head}");
        assert_eq!(head.contains("content-length"), size <= 1000, "{head}");
        assert!(plain == text, "{size} bytes");

        let (head, compressed) = rig.scrape("gzip").await;
        assert!(head.contains("vary: accept-encoding") && head.contains("content-encoding: gzip"), "{head}");
        let mut unpacked = Vec::new();
        GzDecoder::new(&compressed[..]).read_to_end(&mut unpacked).unwrap();
        assert!(unpacked == text, "{size} bytes");
    }
}

#[tokio::test]
async fn clients_that_do_not_read_hold_little_and_make_way_for_one_that_does() {
    let made_bytes = Arc::new(AtomicUsize::new(0));
    let counter = made_bytes.clone();
    let rig = Rig::with_scrape(move || Counted(counter.clone()).take(LARGE_SCRAPE_BYTES)).await;
    let mut stalled = Vec::new();
    for _ in 0..4 {
        let mut client = TcpStream::connect(rig.address).await.unwrap();
        client.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").await.unwrap();
        client.read_exact(&mut [0]).await.unwrap();
        stalled.push(client);
    }

    let (_, text) = rig.scrape("identity").await;
    assert_eq!(text.len() as u64, LARGE_SCRAPE_BYTES);
    let stalled_bytes = made_bytes.load(SeqCst) - text.len();
    assert!(stalled_bytes < text.len(), "{stalled_bytes} bytes were made for clients that did not read");

    // One that lost its place can tell, because the empty chunk that ends a body never comes.
    let mut cut_off = 0.0;
    for mut client in stalled {
        let mut response = Vec::new();
        client.read_to_end(&mut response).await.unwrap();
        let is_whole = response.len() > text.len();
        assert_eq!(response.ends_with(LAST_CHUNK), is_whole);
        cut_off += f64::from(!is_whole);
    }
    assert!(cut_off >= 1.0);
    assert_eq!(rig.refused("cut_off"), cut_off);
}

/// Far more than the buffers of four sockets take.
const LARGE_SCRAPE_BYTES: u64 = 70 << 20;
const LAST_CHUNK: &[u8] = b"\r\n0\r\n\r\n";

/// Endless text that counts how much of it has been read.
struct Counted(Arc<AtomicUsize>);

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        buffer.fill(b'#');
        self.0.fetch_add(buffer.len(), SeqCst);
        Ok(buffer.len())
    }
}

/// Undoes `Transfer-Encoding: chunked`.
fn join_chunks(mut body: &[u8]) -> Vec<u8> {
    assert!(body.ends_with(LAST_CHUNK));
    let mut joined = Vec::new();
    while !body.is_empty() {
        let (digits, rest) = split_at_mark(body, b"\r\n");
        let size = usize::from_str_radix(digits, 16).unwrap();
        joined.extend_from_slice(&rest[..size]);
        body = &rest[size + 2..];
    }
    joined
}

/// The text before the first `mark`, and the bytes after it.
fn split_at_mark<'a>(bytes: &'a [u8], mark: &[u8]) -> (&'a str, &'a [u8]) {
    let at = bytes.windows(mark.len()).position(|window| window == mark).unwrap();
    (str::from_utf8(&bytes[..at]).unwrap(), &bytes[at + mark.len()..])
}

struct Rig {
    live: Arc<Live>,
    address: SocketAddr,
}

impl Rig {
    async fn start(config: HttpConfig) -> Self {
        Self::serve(config, Arc::new(|| Box::new(io::empty()))).await
    }

    async fn with_scrape<R: Read + Send + 'static>(text: impl Fn() -> R + Send + Sync + 'static) -> Self {
        Self::serve(HttpConfig::default(), Arc::new(move || Box::new(text()))).await
    }

    async fn serve(config: HttpConfig, render: RenderMetrics) -> Self {
        let server = Server::bind(&HttpConfig { listen: "localhost:0".parse().unwrap(), ..config }).await.unwrap();
        let rig = Self { live: Arc::default(), address: server.local_addr() };
        let live = rig.live.clone();
        tokio::spawn(async move { server.run(live, render, CancellationToken::new()).await });
        rig
    }

    fn report(&self, pack: Pack, reading: Reading, severity: Option<Severity>) -> Arc<Pack> {
        let pack = Arc::new(pack);
        self.live.add_pack(pack.clone(), "bus".into(), Duration::from_secs(3600));
        let event = Arc::new(Event::new(Timestamp::UNIX_EPOCH, pack.clone(), Body::Reading(reading)));
        let alarm = severity.map(|severity| Alarm {
            rule: "rule".into(),
            state: AlarmState::Firing,
            severity,
            message: String::new(),
            value: None,
            quiet: false,
        });
        self.live.update_pack(&pack.id, |state| {
            state.latest = Some(LatestReading { event, received_at: Instant::now() });
            state.alarms.extend(alarm.map(|alarm| ActiveAlarm { alarm, since: Timestamp::UNIX_EPOCH }));
        });
        pack
    }

    /// What came back before the connection ended, which the server may do before it has read everything.
    async fn exchange(&self, request: &str, headers: &str) -> Vec<u8> {
        let mut client = TcpStream::connect(self.address).await.unwrap();
        let _ = client.write_all(format!("{request} HTTP/1.1\r\nHost: test\r\n{headers}\r\n").as_bytes()).await;
        let mut response = Vec::new();
        let _ = client.read_to_end(&mut response).await;
        response
    }

    async fn send(&self, request: &str, headers: &str) -> String {
        String::from_utf8(self.exchange(request, headers).await).unwrap()
    }

    /// The head and the body.
    async fn scrape(&self, accepted: &str) -> (String, Vec<u8>) {
        let response = self.exchange("GET /metrics", &format!("Accept-Encoding: {accepted}\r\n")).await;
        let (head, body) = split_at_mark(&response, b"\r\n\r\n");
        let body = if head.contains("transfer-encoding: chunked") { join_chunks(body) } else { body.to_vec() };
        (head.to_owned(), body)
    }

    async fn json<T: DeserializeOwned>(&self, route: &str) -> T {
        let response = self.send(&format!("GET {route}"), "").await;
        serde_json::from_str(response.split_once("\r\n\r\n").unwrap().1).unwrap()
    }

    fn refused(&self, reason: &str) -> f64 {
        let samples = self.live.component(Role::Core, "http").samples().into_iter();
        samples.filter(|sample| sample.label.as_ref().is_some_and(|(_, own)| own == reason)).map(|one| one.value).sum()
    }
}
