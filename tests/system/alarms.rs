//! Notifications against the real Alertmanager.

use std::process::Command;

use packwatch_harness::{Collector, Process, Signal, free_port, http, wait_for};
use packwatch_model::protection::SHORT_CIRCUIT;
use packwatch_sim::{Device, Fault, Model, Simulator};
use serde_json::{Value, json};
use tempfile::TempDir;

const SHORT: Fault = Fault::Protection(SHORT_CIRCUIT);

/// An Alertmanager that tells nobody, and remembers nothing of an earlier one on its port.
struct Alertmanager {
    port: u16,
    _process: Process,
    _folder: TempDir,
}

impl Alertmanager {
    fn start(port: u16) -> Self {
        let folder = TempDir::new().unwrap();
        std::fs::write(folder.path().join("config.yml"), "route: {receiver: nobody}\nreceivers: [{name: nobody}]")
            .unwrap();
        let mut command = Command::new("prometheus-alertmanager");
        command.current_dir(&folder).arg(format!("--web.listen-address=127.0.0.1:{port}"));
        command.args(["--config.file=config.yml", "--storage.path=data", "--cluster.listen-address="]);
        Self { port, _process: Process::start(&mut command), _folder: folder }
    }

    /// Waits until it shows this many alerts as firing.
    #[track_caller]
    fn wait_for_alerts(&self, count: usize) -> Vec<Value> {
        let alerts = || http().get(format!("http://127.0.0.1:{}/api/v2/alerts", self.port)).send().ok()?.json().ok();
        wait_for(&format!("{count} alerts"), || alerts().filter(|alerts: &Vec<Value>| alerts.len() == count))
    }
}

fn collect(battery: &Simulator, port: u16, more: &str) -> Collector {
    let sink = format!("[sinks.alertmanager]\nurl = 'http://127.0.0.1:{port}'\n{more}");
    Collector::start(&format!("{}\nlabels = {{ room = '地下室 \"A\"' }}\n{sink}", battery.source_table("shed")))
}

#[test]
fn an_alarm_shows_firing_also_after_both_have_restarted_and_then_resolves() {
    let battery = Simulator::tcp(Device::frozen(Model::Jk32s)).unwrap();
    let port = free_port();
    let alertmanager = Alertmanager::start(port);
    let mut collector = collect(&battery, port, "resend_every = '1s'");
    battery.inject(SHORT);
    let alert = alertmanager.wait_for_alerts(1).remove(0);
    let labels =
        json!({ "alertname": "short_circuit", "severity": "critical", "pack": "shed", "room": "地下室 \"A\"" });
    assert_eq!((&alert["labels"], &alert["status"]["state"]), (&labels, &json!("active")));
    assert!(alert["annotations"]["summary"].as_str().unwrap().starts_with("shed: The BMS saw a short circuit."));

    assert!(collector.process.stop(Signal::TERM).success());
    drop(alertmanager);
    collector.restart();
    let alertmanager = Alertmanager::start(port);
    assert_eq!(alertmanager.wait_for_alerts(1)[0]["startsAt"], alert["startsAt"]);

    battery.clear(SHORT);
    alertmanager.wait_for_alerts(0);
}

#[test]
fn an_alarm_that_came_and_went_during_an_outage_still_shows_firing() {
    let battery = Simulator::tcp(Device::frozen(Model::Jk32s)).unwrap();
    let port = free_port();
    let collector = collect(&battery, port, "min_duration = '2m'");
    battery.inject(SHORT);
    collector.process.wait_for_line("The BMS saw a short circuit");
    battery.clear(SHORT);
    collector.process.wait_for_line("short circuit alarm is over");
    let alertmanager = Alertmanager::start(port);
    collector.wait_for_metric("packwatch_notifications_total", |sent| sent == 2.0);
    assert_eq!(alertmanager.wait_for_alerts(1)[0]["labels"]["alertname"], "short_circuit");
}
