//! The InfluxDB sink against InfluxDB 1.x (the 1.x API) and VictoriaMetrics (the v2 API).

use packwatch_harness::{Certificates, Collector, InfluxDb, Signal, VictoriaMetrics, duckdb, wait_for};
use packwatch_model::protection::CELL_OVERVOLTAGE;
use packwatch_sim::{Device, Fault, Model, PackSpec, Simulator};
use serde_json::{Value, json};

/// A collector that reads `battery` ten times a second.
fn collect(battery: &Simulator, name: &str, sink_table: &str) -> Collector {
    let source = battery.source_table("x").replace("sources.x", &format!("sources.{}", json!(name)));
    Collector::start(&format!("[journal]\nsync_interval = \"200ms\"\n{source}interval = \"100ms\"\n{sink_table}"))
}

fn frozen_battery() -> Simulator {
    Simulator::tcp(Device::frozen(Model::Nw)).unwrap()
}

fn first_row(server: &InfluxDb, statement: &str) -> Value {
    wait_for(statement, || server.query(statement).into_iter().next()).into()
}

#[test]
fn influxdb_returns_the_values_and_texts_that_went_in() {
    let server = InfluxDb::start();
    let mut spec = PackSpec { frozen: true, ..PackSpec::default() };
    spec.identity.device_name = "a\"b\\, c=d".into();
    let battery = Simulator::tcp(Device::new(Model::Jk32s, spec)).unwrap();
    let _collector = collect(&battery, "garage, \"left\" =电池\\", &server.sink_table());

    let reading = first_row(&server, "SELECT * FROM bms");
    let expected = json!({
        "pack": "garage, \"left\" =电池＼", "protocol": "jk", "voltage_v": 52.8, "current_a": -12.5, "power_w": -660,
        "soc_percent": 75, "cycles": 12, "cells_v_1": 3.285, "cells_v_16": 3.315, "temperatures_c_mosfet": 31,
        "charge_enabled": true, "protections": "", "protections_raw": 0, "extra_lead_resistances_ohm_1": 0.051,
    });
    for (field, value) in expected.as_object().unwrap() {
        assert_eq!(&reading[field], value, "{field}");
    }
    assert_eq!(first_row(&server, "SELECT * FROM bms_info")["device_name"], "a\"b\\, c=d");
    assert_eq!(first_row(&server, "SELECT * FROM bms_settings")["cell_count"], 16);
    assert_eq!(first_row(&server, "SELECT * FROM bms_link")["state"], "up");

    battery.inject(Fault::Protection(CELL_OVERVOLTAGE));
    assert_eq!(first_row(&server, "SELECT * FROM bms_alarm WHERE rule = 'cell_overvoltage'")["state"], "firing");
    assert_eq!(first_row(&server, "SELECT * FROM bms WHERE protections_count = 1")["protections"], CELL_OVERVOLTAGE);
}

#[test]
fn an_outage_and_a_restart_during_it_lose_no_reading() {
    let mut server = InfluxDb::start();
    let battery = frozen_battery();
    let mut collector = collect(&battery, "garage", &server.sink_table());
    first_row(&server, "SELECT * FROM bms");
    server.kill();
    collector.wait_for_metric("packwatch_backlog_events{id=\"influxdb\"}", |events| events >= 15.0);
    collector.restart();
    collector.process.wait_for_line("cannot reach InfluxDB");
    server.restart();
    collector.process.wait_for_line("sink influxdb: working again");
    assert!(collector.process.stop(Signal::TERM).success());

    let files = collector.path("data/parquet/readings/*/*.parquet");
    let in_parquet = duckdb(&format!("SELECT epoch_ms(time) FROM '{}' ORDER BY 1", files.display()));
    let rows = server.query("SELECT voltage_v FROM bms");
    let in_influxdb: Vec<_> = rows.iter().map(|row| json!([row["time"].as_i64().unwrap() / 1_000_000])).collect();
    assert!(in_parquet.len() > 10);
    assert_eq!(in_influxdb, in_parquet);
}

#[test]
fn tls_and_the_password_are_checked_and_the_data_waits_for_both() {
    let certificates = Certificates::issue();
    let server = InfluxDb::start_secured(&certificates);
    let battery = frozen_battery();
    let table = format!("{}username = {:?}\npassword = \"wrong-w0rd\"\n", server.sink_table(), InfluxDb::USER);
    let stranger = Certificates::issue();
    let mut collector = collect(&battery, "garage", &format!("{table}tls.ca_file = {:?}", stranger.path("ca.pem")));
    let correct = |collector: &mut Collector, wrong: &str, right: &str| {
        let path = collector.path("packwatch.toml");
        std::fs::write(&path, std::fs::read_to_string(&path).unwrap().replace(wrong, right)).unwrap();
        assert!(!collector.process.log().contains("w0rd"));
        collector.restart();
    };
    collector.wait_for_metric("packwatch_backlog_events{id=\"influxdb\"}", |events| events >= 10.0);
    collector.process.wait_for_line("set `tls.ca_file`");
    let first_run_end_ns = jiff::Timestamp::now().as_nanosecond();

    let [wrong, right] = [&stranger, &certificates].map(|authority| authority.path("ca.pem").display().to_string());
    correct(&mut collector, &wrong, &right);
    collector.process.wait_for_line("401 Unauthorized");
    collector.wait_for_metric("bms_alarm_active{rule=\"delivery_blocked\"}", |active| active == 1.0);

    correct(&mut collector, "wrong-w0rd", InfluxDb::PASSWORD);
    first_row(&server, &format!("SELECT * FROM bms WHERE time < {first_run_end_ns}"));
}

#[test]
fn a_line_of_the_wrong_type_is_set_aside_and_the_rest_arrive() {
    let server = InfluxDb::start();
    let battery = frozen_battery();
    server.write("bms_link,pack=older state=1");
    let collector = collect(&battery, "garage", &server.sink_table());
    collector.wait_for_metric("packwatch_events_lost_total{reason=\"refused\"}", |lost| lost == 1.0);
    assert_eq!(first_row(&server, "SELECT * FROM bms")["voltage_v"], 52.8);
    let set_aside = std::fs::read_to_string(collector.path("data/refused/influxdb.lp")).unwrap();
    assert!(set_aside.contains("field type conflict") && set_aside.contains("\nbms_link,pack=garage"), "{set_aside}");
}

#[test]
fn victoria_metrics_returns_the_values_that_went_in() {
    let server = VictoriaMetrics::start();
    let battery = frozen_battery();
    let _collector = collect(&battery, "garage, \"left\"", &server.sink_table());

    let expected = [("voltage_v", 52.8), ("current_a", -12.5), ("cells_v_16", 3.315), ("charge_enabled", 1.0)];
    for (field, value) in expected {
        let series: Value = wait_for(field, || {
            server.flush();
            serde_json::from_str(server.get(&format!("/api/v1/export?match[]=bms_{field}")).lines().next()?).ok()
        });
        assert_eq!(series["metric"]["pack"], "garage, \"left\"");
        assert_eq!(series["values"][0].as_f64(), Some(value), "{field}");
    }
}
