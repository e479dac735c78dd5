//! The server on a loopback port, over a live state that is set by hand.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_live::{ActiveAlarm, Backlog, LatestReading, Live, Role};
use packwatch_model::{Alarm, AlarmState, Body, Event, Pack, Reading, Severity, Timestamp};
use packwatch_web::api::{Collector, Counts, Fleet, PackDetail, Status};
use packwatch_web::{HttpConfig, Server};
use serde::de::DeserializeOwned;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_util::sync::CancellationToken;

#[tokio::test]
async fn the_fleet_lists_trouble_first_and_can_be_searched_and_paged() {
    let rig = Rig::start(HttpConfig::default(), 0).await;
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
    let rig = Rig::start(HttpConfig::default(), 0).await;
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
async fn the_collector_shows_its_alarms_and_what_no_pack_shows() {
    let rig = Rig::start(HttpConfig::default(), 0).await;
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
    let rig = Rig::start(HttpConfig::default(), 0).await;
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
    let rig = Rig::start(config, 0).await;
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
    let rig = Rig::start(HttpConfig::default(), 0).await;
    let cookie = |bytes| format!("Cookie: {}\r\n", "x".repeat(bytes));
    assert!(rig.send("GET /healthz", &cookie(30_000)).await.starts_with("HTTP/1.1 200"));
    assert!(!rig.send("GET /healthz", &cookie(100_000)).await.starts_with("HTTP/1.1 200"));
    assert_eq!(rig.refused("too_large"), 1.0);
}

#[tokio::test]
async fn idle_clients_make_way_for_one_that_asks() {
    let rig = Rig::start(HttpConfig::default(), 0).await;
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
    const SCRAPE_BYTES: usize = 70 << 20;
    let rig = Rig::start(HttpConfig::default(), SCRAPE_BYTES).await;
    for (count, request) in [(1.0, "GET /metr"), (2.0, "GET /metrics HTTP/1.1\r\n\r\n")] {
        let mut client = TcpStream::connect(rig.address).await.unwrap();
        client.write_all(request.as_bytes()).await.unwrap();
        let start = tokio::time::Instant::now();
        while rig.refused("too_slow") < count {
            assert!(start.elapsed() < Duration::from_secs(600), "still connected after `{request}`");
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
    // The response that nobody read took all the room there is, and has given it back.
    tokio::time::resume();
    assert!(rig.send("GET /metrics", "").await.len() > SCRAPE_BYTES);
}

struct Rig {
    live: Arc<Live>,
    address: SocketAddr,
}

impl Rig {
    async fn start(config: HttpConfig, scrape_bytes: usize) -> Self {
        let server = Server::bind(&HttpConfig { listen: "localhost:0".parse().unwrap(), ..config }).await.unwrap();
        let rig = Self { live: Arc::default(), address: server.local_addr() };
        let (live, render) = (rig.live.clone(), Arc::new(move || vec![b'#'; scrape_bytes]));
        tokio::spawn(async move { server.run(live, render, CancellationToken::new()).await });
        rig
    }

    fn report(&self, pack: Pack, reading: Reading, severity: Option<Severity>) -> Arc<Pack> {
        let pack = Arc::new(pack);
        self.live.add_pack(pack.clone(), "bus".into(), Duration::from_secs(3600));
        let event = Arc::new(Event::new(Timestamp::UNIX_EPOCH, pack.clone(), Body::Reading(reading)));
        let alarm = severity.map(|severity| {
            let (rule, state, message) = ("rule".into(), AlarmState::Firing, String::new());
            Alarm { rule, state, severity, message, value: None, quiet: false }
        });
        self.live.update_pack(&pack.id, |state| {
            state.latest = Some(LatestReading { event, received_at: Instant::now() });
            state.alarms.extend(alarm.map(|alarm| ActiveAlarm { alarm, since: Timestamp::UNIX_EPOCH }));
        });
        pack
    }

    /// What came back before the connection ended, which the server may do before it has read everything.
    async fn send(&self, request: &str, headers: &str) -> String {
        let (mut client, mut response) = (TcpStream::connect(self.address).await.unwrap(), String::new());
        let _ = client.write_all(format!("{request} HTTP/1.1\r\nHost: test\r\n{headers}\r\n").as_bytes()).await;
        let _ = client.read_to_string(&mut response).await;
        response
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
