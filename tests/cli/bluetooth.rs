//! What needs no radio: naming advertisements, and the secrets of Bluetooth drivers. All of it is made up.

use packwatch_harness::{Finished, packwatch, run};
use serde_json::{Value, json};
use tempfile::TempDir;

const KEY: &str = "5a0f1e2d3c4b5a69788796a5b4c3d2e1";
/// A SmartShunt at 52.8 V.
const SHUNT: &str = "100289A30234125A5BB09CA4DBC31DD9E4F3315D6D9C64";

fn in_folder(files: &[(&str, &str)], arguments: &str, variables: &[(&str, &str)]) -> Finished {
    let folder = TempDir::new().unwrap();
    for (name, content) in files {
        std::fs::write(folder.path().join(name), content).unwrap();
    }
    run(packwatch(arguments.split(' ')).current_dir(folder.path()).envs(variables.iter().copied()), "")
}

fn scan(advertisements: &[Value]) -> Finished {
    let file = json!({ "advertisements": advertisements }).to_string();
    in_folder(&[("heard.json", &file)], "scan --all --from heard.json", &[])
}

#[test]
fn scan_names_a_protocol_by_name_services_address_and_data_together() {
    let cases = [
        (json!({"name": "ANT-BLE20A\r\0"}), "likely aty"),
        (json!({"name": "Shed", "service_uuids": ["ffe0"], "manufacturer_data": {"0b65": "88a0"}}), "likely jk"),
        (json!({"name": "Shed", "manufacturer_data": {"0b65": "88a0"}}), "perhaps jk"),
        (json!({"address": "a5:c2:37:12:34:56", "service_uuids": ["ff00"]}), "likely jbd"),
        (json!({"address": "A4:C1:38:12:34:56", "service_uuids": ["ff00"]}), "perhaps jbd"),
        (json!({"address": "A4:C1:38:12:34:56", "name": "Thermometer", "service_uuids": ["181a"]}), ""),
        (json!({"manufacturer_data": {"02e1": SHUNT}}), "likely victron-ble"),
        (json!({"name": "Solar charger", "manufacturer_data": {"02e1": "100242a001"}}), ""),
    ];
    let listing = scan(&cases.clone().map(|(heard, _)| heard)).expect_status(0).stdout;
    let guesses: Vec<_> = listing.lines().filter_map(|line| Some(line.split_once("dBm")?.1.trim())).collect();
    assert_eq!(guesses, cases.map(|(_, guess)| guess));
}

#[test]
fn a_mistake_in_a_file_of_advertisements_is_given_its_place() {
    let stderr = scan(&[json!({}), json!({"manufacturer_data": {"JK": "00"}})]).expect_status(2).stderr;
    assert!(stderr.contains("heard.json, advertisement 2: write `manufacturer_data` in hex"), "{stderr}");
}

#[test]
fn check_shows_no_key_or_password_however_it_was_given() {
    let configuration = format!(
        "[sources]
         a = {{ protocol = 'victron-ble', link = 'ble:A', options.key = '{KEY}' }}
         b = {{ protocol = 'victron-ble', link = 'ble:B', options.key_file = 'b.key' }}
         c = {{ protocol = 'jbd', link = 'ble:C', options.password = 987123 }}
         d = {{ protocol = 'jbd', link = 'ble:D' }}
         e = {{ protocol = 'auto', link = 'ble:E', options.password = '987123' }}"
    );
    let files = [("packwatch.toml", configuration.as_str()), ("b.key", &format!("\u{feff}{KEY}\r\n"))];
    // Without its zeros this one would be too short.
    let variables = [("PACKWATCH_SOURCES__D__OPTIONS__PASSWORD", "009871")];
    let Finished { stdout, stderr, .. } = in_folder(&files, "check --show --all", &variables).expect_status(0);
    for line in ["a.options.key = \"********\"", "b.options.key_file = \"b.key\"", "d.options.password = \"********\""]
    {
        assert!(stdout.contains(line), "{stdout}");
    }
    assert!([KEY, "9871"].iter().all(|secret| !stdout.contains(secret) && !stderr.contains(secret)), "{stdout}");
}

#[test]
fn a_mistake_in_a_secret_is_explained_without_quoting_it() {
    for (options, expected) in [
        ("{ password = 98712 }", "must be the six letters or digits"),
        ("{ password = ['987123'] }", "`password` must be text in quotes"),
        ("{ password = '987123', password_file = 'p' }", "both `password` and `password_file` are set"),
        ("{ password_file = 'absent' }", "`password_file`: cannot read absent"),
        ("{ pasword = '987123' }", "no options but `password`; remove `pasword`"),
    ] {
        let configuration = format!("[sources.van]\nprotocol = 'jbd'\nlink = 'ble:Van'\noptions = {options}");
        let stderr = in_folder(&[("packwatch.toml", &configuration)], "check", &[]).expect_status(2).stderr;
        assert!(stderr.contains(expected) && !stderr.contains("9871"), "{stderr}");
    }
}

#[test]
fn decode_takes_a_key_from_a_file_and_gives_nothing_for_a_wrong_one() {
    let decode = |key: &str| {
        let files = [("shunt.txt", SHUNT), ("key", key)];
        in_folder(&files, "decode --protocol victron-ble --option key_file=key shunt.txt", &[])
    };
    assert_eq!(decode(KEY).expect_status(0).json_lines()[1]["voltage_v"], 52.8);
    for wrong in [KEY.replace("5a0f", "5b0f"), KEY.replace("d2e1", "d2e2")] {
        let Finished { stdout, stderr, .. } = decode(&wrong).expect_status(1);
        assert_eq!(stdout, "");
        assert!(stderr.contains("wrong") && stderr.contains("VictronConnect") && !stderr.contains("3c4b"), "{stderr}");
    }
}
