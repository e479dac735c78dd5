//! The HTTP server and the JSON API of the real binary.

use std::net::TcpListener;

use packwatch_harness::{Collector, http, packwatch, run, wait_for};
use packwatch_sim::{Device, Identity, Model, PackSpec, Simulator};
use serde_json::{Value, json};
use tempfile::TempDir;

#[test]
fn the_api_gives_what_the_battery_said_and_none_of_its_passwords() {
    let simulator = Simulator::tcp(Device::frozen(Model::Jk32s)).unwrap();
    let collector = Collector::start(&simulator.source_table("garage"));

    let pack = wait_for_json(&collector, "/api/pack?pack=garage", &["/values", "/settings", "/info"]);
    let values = json!({
        "voltage_v": 52.8, "current_a": -12.5, "power_w": -660.0, "soc_percent": 75.0,
        "cell_spread_v": 0.03, "temperature_max_c": 31.0,
    });
    assert_eq!((&pack["values"], &pack["link"]["state"]), (&values, &json!("up")));
    assert_eq!(pack["last_reading"]["cells_v"][15], 3.315);
    assert_eq!(pack["settings"]["values"]["cell_count"], 16.0);
    assert_eq!(pack["info"]["serial_number"], "4052301001");
    assert_eq!(wait_for_json(&collector, "/api/packs", &["/packs/0"])["packs"][0]["values"], values);
    assert_eq!(wait_for_json(&collector, "/api/history?pack=garage", &["/time_s/0"])["voltage_v"][0], 52.8);

    for route in ["/metrics", "/api/packs", "/api/pack?pack=garage", "/api/collector"] {
        let body = collector.get(route).unwrap();
        assert!(!Identity::SECRETS.iter().any(|secret| body.contains(secret)), "{route}: {body}");
    }
}

#[test]
fn hostile_names_stay_text() {
    let name = "../<b>\"é\\ 电池+#&=";
    let device_name = "<i>\"a\\,=";
    let identity = Identity { device_name: device_name.into(), ..Identity::default() };
    let simulator = Simulator::tcp(Device::new(Model::Jk32s, PackSpec { identity, ..PackSpec::frozen() })).unwrap();
    let collector = Collector::start(&(simulator.source_table(name) + r#"labels = { room = "a\nb\"} 1" }"#));

    let encoded: String = name.bytes().map(|byte| format!("%{byte:02x}")).collect();
    let pack = wait_for_json(&collector, &format!("/api/pack?pack={encoded}"), &["/values", "/info"]);
    assert_eq!(
        [&pack["pack"], &pack["info"]["device_name"], &pack["labels"]["room"]],
        [name, device_name, "a\nb\"} 1"]
    );

    let scrape = collector.metrics().0;
    assert!(scrape.contains(r#"bms_up{pack="../<b>\"é\\ 电池+#&=",room="a\nb\"} 1"} 1"#), "{scrape}");
    assert!(scrape.contains(r#"device_name="<i>\"a\\,=""#), "{scrape}");
}

#[test]
fn a_token_from_a_file_guards_the_data_and_is_never_shown() {
    const TOKEN: &str = "0012345678901";
    let simulator = Simulator::tcp(Device::frozen(Model::Nw)).unwrap();
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("http.token"), format!("{TOKEN}\r\n")).unwrap();
    let configuration = format!("[http]\ntoken_file = \"http.token\"\n{}", simulator.source_table("garage"));
    let collector = Collector::start_in(folder, &configuration);
    wait_for("/healthz to answer", || collector.get("/healthz"));

    for route in ["/", "/metrics", "/api/packs", "/api/collector"] {
        let request = || http().get(format!("http://{}{route}", collector.address));
        let requests = [request(), request().bearer_auth(TOKEN), request().basic_auth("me", Some(TOKEN))];
        let responses = requests.map(|request| request.send().unwrap());
        assert_eq!(responses.each_ref().map(|response| response.status().as_u16()), [401, 200, 200], "{route}");
        assert!(responses.into_iter().all(|response| !response.text().unwrap().contains(TOKEN)));
    }
    assert!(!collector.process.log().contains(TOKEN));
}

#[test]
fn an_address_that_cannot_be_used_gives_the_cause_and_the_remedy() {
    let simulator = Simulator::tcp(Device::frozen(Model::Nw)).unwrap();
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("packwatch.toml"), simulator.source_table("garage")).unwrap();
    let other_program = TcpListener::bind("127.0.0.1:0").unwrap();
    let busy = other_program.local_addr().unwrap().to_string();

    for (address, status, remedy) in [(&*busy, 1, "choose another port"), ("9756", 2, "\"127.0.0.1:9756\"")] {
        let mut command = packwatch(["run"]);
        let failed = run(command.current_dir(&folder).env("PACKWATCH_HTTP__LISTEN", address), "").expect_status(status);
        assert!(failed.stderr.contains(address) && failed.stderr.matches(remedy).count() == 1, "{}", failed.stderr);
    }
}

/// The document at `route`, once it has something at each of the JSON pointers.
#[track_caller]
fn wait_for_json(collector: &Collector, route: &str, pointers: &[&str]) -> Value {
    wait_for(&format!("{pointers:?} in {route}"), || {
        let document: Value = serde_json::from_str(&collector.get(route)?).unwrap();
        pointers.iter().all(|pointer| document.pointer(pointer).is_some()).then_some(document)
    })
}
