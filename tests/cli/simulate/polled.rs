//! Every serial protocol, read by `packwatch run`.

use packwatch_harness::{Collector, wait_for};
use packwatch_model::protection::CELL_OVERVOLTAGE;
use packwatch_sim::{Device, Fault, Identity, Model, ServeError, Simulator};
use serde_json::Value;

use super::expected;

#[test]
fn every_protocol_is_read_over_a_pty() {
    read_every_protocol(Simulator::pty);
}

#[test]
fn every_protocol_is_read_over_tcp() {
    read_every_protocol(Simulator::tcp);
}

fn read_every_protocol(serve: fn(Device) -> Result<Simulator, ServeError>) {
    let models = Model::ALL.into_iter().filter(|model| !model.is_can());
    let fleet: Vec<_> = models.map(|model| (model, serve(Device::frozen(model)).unwrap())).collect();
    let tables = fleet.iter().map(|(model, simulator)| simulator.source_table(&source(*model)));
    let collector = Collector::start(&tables.collect::<String>());

    for (model, simulator) in &fleet {
        let detail = wait_for(&format!("all that {model:?} has to tell"), || detail(&collector, *model));
        expected::assert_reading(*model, &detail["last_reading"]);
        expected::assert_info(*model, &detail["info"]);
        expected::assert_settings(*model, &detail["settings"]);
        let pack = pack(*model);
        let metrics = collector.wait_for_metric(&format!("bms_up{{pack=\"{pack}\"}}"), |up| up == 1.0);
        assert_eq!(metrics.value(&format!("bms_voltage_volts{{pack=\"{pack}\"}}")), Some(52.8), "{model:?}");
        assert_eq!(metrics.value(&format!("bms_cell_voltage_volts{{pack=\"{pack}\",cell=\"16\"}}")), Some(3.315));
        for secret in Identity::SECRETS {
            assert!(!format!("{detail}{}{}", metrics.0, collector.process.log()).contains(secret), "{model:?}");
        }
        simulator.inject(Fault::Protection(CELL_OVERVOLTAGE));
    }

    for (model, simulator) in &fleet {
        if *model != Model::Jk04 {
            let series = format!("bms_protection_active{{pack=\"{}\",protection=\"cell_overvoltage\"}}", pack(*model));
            collector.wait_for_metric(&series, |active| active == 1.0);
        }
        assert_only_read_requests(*model, &simulator.received());
    }
}

fn source(model: Model) -> String {
    format!("{model:?}").to_lowercase()
}

fn pack(model: Model) -> String {
    source(model) + if model.is_bus() { "-1" } else { "" }
}

/// The pack in the API, once it has whichever of reading, info and settings its protocol carries.
fn detail(collector: &Collector, model: Model) -> Option<Value> {
    let detail: Value = serde_json::from_str(&collector.get(&format!("/api/pack?pack={}", pack(model)))?).unwrap();
    let has_info = expected::info(model).is_none() || detail["info"].is_object();
    let has_settings = expected::settings(model).is_empty() || detail["settings"].is_object();
    (detail["last_reading"].is_object() && has_info && has_settings).then_some(detail)
}

fn assert_only_read_requests(model: Model, received: &[u8]) {
    let allowed = expected::read_requests(model);
    let received = hex::encode_upper(received);
    assert_eq!(received.is_empty(), allowed.is_empty(), "{model:?} received {received:?}");
    let mut rest = received.as_str();
    while !rest.is_empty() {
        // The last request may be on its way still.
        let begins =
            |request: &&String| request.chars().zip(rest.chars()).all(|(want, got)| want == got || want == '?');
        let request = allowed.iter().find(begins).unwrap_or_else(|| panic!("{model:?} received {rest}"));
        rest = rest.get(request.len()..).unwrap_or_default();
    }
}
