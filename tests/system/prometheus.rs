//! Debian's Prometheus and promtool against the real binary, and the rules and dashboards in `deploy/`.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;

use packwatch_harness::{Collector, Process, free_port, http, packwatch, repository, run, wait_for};
use packwatch_model::protection::SHORT_CIRCUIT;
use packwatch_sim::{Device, Fault, Model, Simulator};
use serde_json::{Value, json};
use tempfile::TempDir;

#[test]
fn promql_returns_the_simulated_values_through_a_token() {
    let name = "a\"b\\c, {é}";
    let simulator = Simulator::pty(Device::frozen(Model::Nw)).unwrap();
    let collector =
        Collector::start(&(simulator.source_table(name) + "stale_after = \"4s\"\n[http]\ntoken = \"t0ken\""));
    let prometheus = Prometheus::scrape(&collector.address, json!({ "credentials": "t0ken" }));

    for (query, value) in [
        ("bms_up == 1", "1"),
        ("bms_voltage_volts", "52.8"),
        ("bms_current_amperes", "-12.5"),
        ("bms_power_watts", "-660"),
        ("bms_state_of_charge_ratio", "0.75"),
        ("bms_capacity_coulombs / 3600", "100"),
        (r#"bms_cell_voltage_volts{cell="1"}"#, "3.285"),
        (r#"bms_cell_voltage_volts{cell="16"}"#, "3.315"),
        ("count by (pack) (bms_cell_voltage_volts)", "16"),
        (r#"bms_temperature_celsius{sensor="mosfet"}"#, "31"),
        (r#"bms_setting_volts{setting="cell_overvoltage_trip"}"#, "3.6"),
    ] {
        let series = prometheus.wait_for(query);
        assert_eq!([&series["metric"]["pack"], &series["value"][1]], [name, value], "{query}");
    }

    simulator.inject(Fault::Silence);
    prometheus.wait_for("bms_up == 0 unless bms_voltage_volts");
}

#[test]
fn prometheus_takes_a_fleet_in_gzip_and_in_chunks() {
    // Names that hardly compress make a few silent packs as large as a fleet.
    let link = format!("tcp:127.0.0.1:{}", free_port());
    let mut rng = fastrand::Rng::with_seed(1);
    let mut sources = String::new();
    for _ in 0..1500 {
        let name: String = (0..60).map(|_| rng.lowercase()).collect();
        sources += &format!("[sources.{name}]\nprotocol = \"nw\"\nlink = \"{link}\"\n");
    }
    let collector = Collector::start(&sources);
    collector.wait_for_metric("bms_up", |_| true);

    let relay = TcpListener::bind("127.0.0.1:0").unwrap();
    let prometheus = Prometheus::scrape(&relay.local_addr().unwrap().to_string(), json!({}));
    wait_for("Prometheus to store a scrape", || {
        let head = relay_one_request(&relay, &collector.address).ok()?;
        assert!(head.contains("content-encoding: gzip") && head.contains("transfer-encoding: chunked"), "{head}");
        prometheus.query("count(last_over_time(bms_up[5m])) == 1500")?.get(0).cloned()
    });
}

/// Passes a request on to `target` and the response back, and returns the head of the response.
fn relay_one_request(relay: &TcpListener, target: &str) -> io::Result<String> {
    let pass_head = |from: &mut BufReader<&TcpStream>, mut to: &TcpStream| {
        let mut head = String::new();
        while from.read_line(&mut head)? > "\r\n".len() {}
        to.write_all(head.as_bytes())?;
        io::Result::Ok(head)
    };
    relay.set_nonblocking(true)?;
    let (client, _) = relay.accept()?;
    client.set_nonblocking(false)?;
    let server = TcpStream::connect(target)?;
    pass_head(&mut BufReader::new(&client), &server)?;
    let mut response = BufReader::new(&server);
    let head = pass_head(&mut response, &client)?;
    io::copy(&mut response, &mut &client)?;
    Ok(head)
}

#[test]
fn promtool_finds_no_fault_in_a_scrape_of_every_protocol() {
    let models: Vec<_> = Model::ALL.into_iter().filter(|model| !model.is_can()).collect();
    let simulators: Vec<_> = models.iter().map(|model| Simulator::tcp(Device::frozen(*model)).unwrap()).collect();
    let labels = "labels = { model = \"a\\nb\", le = \"\\\"\", quantile = \"\\\\\" }\n";
    let tables =
        simulators.iter().zip(&models).map(|(one, model)| one.source_table(&format!("{model:?}").to_lowercase()));
    let collector = Collector::start(&tables.map(|table| table + labels).collect::<String>());
    for simulator in &simulators {
        simulator.inject(Fault::Protection(SHORT_CIRCUIT));
    }

    collector.wait_for_metric("bms_charged_joules_total", |_| true);
    let scrape = wait_for("every pack to report", || {
        let scrape = collector.metrics().0;
        let is_up = |line: &&str| line.starts_with("bms_up{") && line.ends_with(" 1");
        (scrape.lines().filter(is_up).count() >= models.len() && scrape.contains("bms_alarm_active")).then_some(scrape)
    });
    let checked = run(Command::new("promtool").args(["check", "metrics"]), scrape).expect_status(0);
    assert_eq!(checked.stdout + &checked.stderr, "");
}

#[test]
fn the_alert_rules_pass_their_tests() {
    for arguments in [["check", "config", "prometheus.yml"], ["test", "rules", "rules.test.yml"]] {
        let mut promtool = Command::new("promtool");
        run(promtool.args(arguments).current_dir(repository().join("deploy/prometheus")), "").expect_status(0);
    }
}

#[test]
fn every_query_of_the_dashboards_has_an_answer_from_the_demo() {
    let folder = TempDir::new().unwrap();
    let address = format!("127.0.0.1:{}", free_port());
    let _demo = Process::start(packwatch(["demo"]).current_dir(&folder).env("PACKWATCH_HTTP__LISTEN", &address));
    let prometheus = Prometheus::scrape(&address, json!({}));
    let tripped = prometheus.wait_for("bms_protection_active == 1 and on (pack) bms_setting_volts");

    let variables = [
        ("$site", ".*"),
        ("$instance", ".*"),
        ("$pack", tripped["metric"]["pack"].as_str().unwrap()),
        ("$__rate_interval", "1m"),
        ("$__range", "6h"),
    ];
    for name in ["pack", "fleet", "collector"] {
        let text =
            std::fs::read_to_string(repository().join(format!("deploy/grafana/dashboards/{name}.json"))).unwrap();
        let text = variables.iter().fold(text, |text, (variable, value)| text.replace(variable, value));
        let queries = queries_of(&serde_json::from_str(&text).unwrap());
        assert!(queries.len() >= 10, "{name} has only {queries:?}");
        for query in queries {
            // Nothing fails in the demo, so the series that count failures may not be there.
            if query.contains("packwatch_failures_total") || query.contains("packwatch_frames_rejected_total") {
                prometheus.query(&query).unwrap();
            } else {
                prometheus.wait_for(&format!("count(last_over_time(({query})[5m:1s]))"));
            }
        }
    }

    let rules = prometheus.get("rules", &[]).unwrap();
    let rules = rules["groups"].as_array().unwrap().iter().flat_map(|group| group["rules"].as_array().unwrap());
    assert_eq!(rules.map(|rule| &rule["health"]).collect::<Vec<_>>(), ["ok"; 8]);
}

/// The query of each panel, and for each variable the series whose label it lists.
fn queries_of(dashboard: &Value) -> Vec<String> {
    let targets = dashboard["panels"].as_array().unwrap().iter().flat_map(|panel| panel["targets"].as_array().unwrap());
    let variables = dashboard["templating"]["list"].as_array().unwrap().iter().filter(|one| one["type"] == "query");
    let listed = variables.map(|variable| {
        variable["query"].as_str().unwrap().strip_prefix("label_values(").unwrap().rsplit_once(',').unwrap().0
    });
    targets.map(|target| target["expr"].as_str().unwrap()).chain(listed).map(str::to_owned).collect()
}

struct Prometheus {
    address: String,
    _process: Process,
    _folder: TempDir,
}

impl Prometheus {
    fn scrape(target: &str, authorization: Value) -> Self {
        let folder = TempDir::new().unwrap();
        let address = format!("127.0.0.1:{}", free_port());
        let configuration = json!({
            "global": { "scrape_interval": "1s", "evaluation_interval": "1s" },
            "rule_files": [repository().join("deploy/prometheus/rules.yml")],
            "scrape_configs": [
                { "job_name": "packwatch", "static_configs": [{ "targets": [target] }], "authorization": authorization },
            ],
        });
        std::fs::write(folder.path().join("prometheus.yml"), configuration.to_string()).unwrap();
        let mut command = Command::new("prometheus");
        command.args(["--config.file=prometheus.yml", "--storage.tsdb.path=data", "--web.listen-address", &address]);
        Self { _process: Process::start(command.current_dir(&folder)), address, _folder: folder }
    }

    /// The first series of a query, once it has one.
    #[track_caller]
    fn wait_for(&self, query: &str) -> Value {
        wait_for(query, || self.query(query)?.get(0).cloned())
    }

    fn query(&self, query: &str) -> Option<Value> {
        Some(self.get("query", &[("query", query)])?["result"].take())
    }

    /// `None` until it has started. A query that it refuses fails the test.
    fn get(&self, route: &str, parameters: &[(&str, &str)]) -> Option<Value> {
        let response = http().get(format!("http://{}/api/v1/{route}", self.address)).query(parameters).send().ok()?;
        let mut answer: Value = response.json().ok()?;
        assert_eq!(answer["status"], "success", "{parameters:?}: {answer}");
        Some(answer["data"].take())
    }
}
