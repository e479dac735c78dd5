//! A plugin's BLE form, device and secrets cross the C ABI.

use std::sync::Arc;

use packwatch_plugin_host::{LoadError, load_dir};
use packwatch_sdk::ble::{Ble, Device, Gatt, Rule};
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{Protocol, Setup, Transport, builtin, export};

use crate::compile_source;

const ADDRESS: [u8; 6] = [0xA5, 0xC2, 0x37, 0x10, 0x20, 0x30];

fn built_with(macros: &[&str]) -> Result<Arc<dyn Protocol>, LoadError> {
    let folder = tempfile::tempdir().unwrap();
    compile_source("tests/host/c/radio.c", &folder.path().join("radio.so"), macros);
    Ok(load_dir(folder.path(), &[])?.remove(0).protocol)
}

fn connect(protocol: &dyn Protocol, setup: &Setup, name: Option<&str>) -> Bench {
    Bench::with_driver(protocol.open_device(setup, &Device::new(ADDRESS, name)).unwrap())
}

#[test]
fn a_c_plugin_has_every_ability() {
    let protocol = built_with(&[]).unwrap();
    let gatt = Gatt::new("ffe0", "ffe4", "ffe9").write_service("ffe5");
    assert_eq!(protocol.ble(), Ble::new().gatt(gatt).likely(Rule::new().names(["RADIO-##"])));
    assert_eq!(protocol.secret_options(), ["pin"]);
    let mut request = [1, 2];
    protocol.blank_request(&mut request);
    assert_eq!(request, [0, 0]);

    assert_eq!(connect(&*protocol, &Setup::default(), None).requests(), [b"\xA5\xC2\x37\x10\x20\x30?"]);
    let mut bench = connect(&*protocol, &Setup::default(), Some("RADIO-12"));
    assert_eq!(bench.requests(), [b"\xA5\xC2\x37\x10\x20\x30R"]);
    assert!(bench.bytes(b"no").is_refused());
}

#[test]
fn one_that_was_built_before_those_members_is_not_read_past_its_end() {
    let protocol = built_with(&["SIZE=offsetof(pw_protocol,ble_json)"]).unwrap();
    assert_eq!(protocol.ble(), Ble::new());
    assert!(protocol.secret_options().is_empty());
    assert_eq!(connect(&*protocol, &Setup::default(), None).requests(), [[0; 7]]);
}

#[test]
fn a_ble_form_that_cannot_work_refuses_the_library() {
    for (json, cause) in [(r#""{\"gat\":[]}""#, "unknown field `gat`"), (r#""{\"likely\":[{}]}""#, "no condition")] {
        let message = built_with(&[&format!("BLE_JSON={json}")]).err().unwrap().to_string();
        assert!(message.contains("`ble_json`") && message.contains(cause), "{message}");
    }
}

#[test]
#[expect(unsafe_code, reason = "this is the plugin boundary")]
fn a_rust_plugin_behaves_as_it_does_built_in() {
    let list = [std::ptr::from_ref(export::protocol::<packwatch_jbd::Jbd>(None)), std::ptr::null()];
    // SAFETY: the SDK made this entry, and never frees it.
    let exported = unsafe { packwatch_plugin_host::from_list(list.as_ptr()) }.unwrap().remove(0);
    assert_eq!(exported.ble(), builtin::<packwatch_jbd::Jbd>().ble());
    assert_eq!(exported.secret_options(), ["password"]);

    let options = [("password".to_owned(), "004711".into())].into_iter().collect();
    let mut bench = connect(&*exported, &Setup { transport: Transport::Ble, options, ..Setup::default() }, None);
    bench.bytes(b"\xFF\xAA\x15\x01\x00\x16").bytes(b"\xFF\xAA\x17\x01\xE0\xF8");
    let mut proof = bench.requests()[2].to_vec();
    assert_eq!(proof, b"\xFF\xAA\x18\x06\x75\xD2\xE3\x07\xF1\xE1\x21");
    exported.blank_request(&mut proof);
    assert_eq!(proof[4..], [0; 7]);
    assert!(bench.bytes(b"\xFF\xAA\x18\x01\x01\x1A").is_refused());
}
