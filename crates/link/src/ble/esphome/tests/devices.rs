//! Batteries behind a proxy that works.

use std::time::Duration;

use packwatch_sdk::ble::{Ble, Gatt, WriteType};
use tokio::time::{sleep, timeout};

use super::firmware::VALUE_HANDLE;
use super::{RETRY, Site, assert_fails, assert_works, key};
use crate::ble::esphome::message::kind;
use crate::ble::esphome::{ProxySpec, proto};
use crate::ble::{AdapterSpec, BleError};

#[tokio::test(start_paused = true)]
async fn a_battery_is_connected_written_to_and_let_go_with_or_without_a_key() {
    for key in [None, Some(key('B'))] {
        let mut site = Site::with(&["JK"]);
        site.firmware().key.clone_from(&key);
        site.proxy.key = key;
        let mut link = site.open("JK").await.unwrap();
        link.send(&[7; 101]).await.unwrap();
        assert_eq!(link.receive().await.unwrap(), [7; 100]);
        assert_eq!(link.receive().await.unwrap(), [7]);
        assert!(!link.silence_remedy().contains("bluetoothctl"));
        link.close().await;
        let expected = "connect, route 12, descriptor 13 [1, 0], command 12 100 bytes, command 12 1 bytes, disconnect";
        assert_eq!(site.firmware().log.join(", "), expected);
    }
}

#[tokio::test(start_paused = true)]
async fn long_uuids_indications_and_a_second_service_work() {
    let site = Site::with(&["CBT"]);
    let long = |short: u64| vec![short << 32 | 0x1000, 0x8000_0080_5F9B_34FB];
    let cccd = proto::Descriptor { uuid: long(0x2902), handle: 0x15, short_uuid: 0 };
    let service = |uuid, own, handle, properties, descriptors| proto::Service {
        uuid: long(uuid),
        characteristics: vec![proto::Characteristic {
            uuid: long(own),
            handle,
            properties,
            descriptors,
            short_uuid: 0,
        }],
        short_uuid: 0,
    };
    site.firmware().batteries[0].services =
        vec![service(0xFFE5, 0xFFE9, 0x21, 0x0C, vec![]), service(0xFFE0, 0xFFE4, VALUE_HANDLE, 0x20, vec![cccd])];
    let gatt = Gatt::new("ffe0", "ffe4", "ffe9").write_service("ffe5").write_type(WriteType::WithResponse);
    let mut link = site.open_as("CBT", &site.proxy, Ble::new().gatt(gatt)).await.unwrap();
    assert_works(&mut link).await;
    assert_eq!(site.firmware().log.join(", "), "connect, route 12, descriptor 15 [2, 0], request 21 5 bytes");
}

#[tokio::test(start_paused = true)]
async fn a_module_without_the_descriptor_still_notifies_and_one_without_the_service_is_let_go() {
    let site = Site::with(&["Bare", "Lamp"]);
    site.firmware().batteries[0].services[0].characteristics[0].descriptors.clear();
    site.firmware().batteries[1].services.clear();
    assert_works(&mut site.open("Bare").await.unwrap()).await;
    assert_fails(site.open("Lamp").await, "lacks this protocol's BLE service");
    assert!(!site.firmware().batteries[1].is_connected);
}

#[tokio::test(start_paused = true)]
async fn acknowledgements_that_nobody_waits_for_harm_nothing() {
    let site = Site::with(&["JK"]);
    let mut link = site.open("JK").await.unwrap();
    for _ in 0..600 {
        assert_works(&mut link).await;
    }
    link.close().await;
    assert!(!site.firmware().batteries[0].is_connected);
}

#[tokio::test(start_paused = true)]
async fn sources_share_one_connection_and_its_slots_under_any_name() {
    let site = Site::with(&["One", "Two", "Three"]);
    site.firmware().slots = 2;
    let by_address = ProxySpec::parse("10.0.0.30").unwrap();
    let ble = Ble::new().gatt(Gatt::new("ffe0", "ffe1", "ffe1"));
    let (one, two) = tokio::join!(site.open("One"), site.open_as("Two", &by_address, ble));
    let mut one = one.unwrap();
    let mut two = two.unwrap();
    assert_fails(site.open("Three").await, "(it has 2); raise `connection_slots`");

    one.send(b"one").await.unwrap();
    assert_works(&mut two).await;
    assert_eq!(one.receive().await.unwrap(), b"one");
    one.close().await;
    sleep(RETRY).await;
    assert_works(&mut site.open("Three").await.unwrap()).await;
    assert_eq!(site.firmware().connections, 1);
}

#[tokio::test(start_paused = true)]
async fn advertisements_are_read_without_a_slot_while_another_battery_connects() {
    let site = Site::with(&["Shunt", "JK"]);
    site.firmware().slots = 1;
    let mut shunt = site.open_as("Shunt", &site.proxy, Ble::new().advertised_data(0x02E1)).await.unwrap();
    assert_eq!(shunt.receive().await.unwrap(), [0]);
    site.firmware().batteries[0].manufacturer_data = vec![0x10, 2];
    site.firmware().batteries[1].ignores_connections = true;
    assert!(timeout(Duration::from_millis(10_250), site.open("JK")).await.is_err());
    assert_eq!(site.firmware().log, ["connect"]);
    // All twenty of the time that the attempt lasted.
    for _ in 0..20 {
        assert_eq!(timeout(Duration::ZERO, shunt.receive()).await.unwrap().unwrap(), [0x10, 2]);
    }

    site.firmware().reset();
    let end = loop {
        if let Err(error) = shunt.receive().await {
            break error;
        }
    };
    assert_fails::<()>(Err(end), "closed the connection");
}

#[tokio::test(start_paused = true)]
async fn a_scan_joins_an_advertisement_and_its_response_and_tells_of_a_failed_scanner() {
    let site = Site::with(&["JK"]);
    let adapter = AdapterSpec::Proxy(site.proxy.clone());
    let scan = || site.bluetooth.survey(Duration::from_secs(2), Some(&adapter));
    let heard = scan().await.unwrap();
    assert_eq!(heard.len(), 1);
    assert_eq!(heard[0].name.as_deref(), Some("JK"));
    assert_eq!(heard[0].manufacturer_data[&0x02E1], [0]);

    site.firmware().batteries.clear();
    site.firmware().publish(kind::SCANNER_STATE, proto::ScannerState { state: 3, mode: 1 });
    assert_fails(scan().await, "its Bluetooth scanner has failed");
}

#[tokio::test(start_paused = true)]
async fn each_failure_of_a_battery_is_explained_and_frees_its_slot() {
    let site = Site::with(&["Far", "Mute", "Locked", "ANT"]);
    site.firmware().slots = 1;
    site.firmware().batteries[0].connect_error = 133;
    site.firmware().batteries[1].ignores_connections = true;
    site.firmware().batteries[2].cccd_error = 5;
    site.firmware().batteries[3].cccd_error = 133;
    for (name, words) in [
        ("Far", "it does not answer (error 133); move the proxy closer"),
        ("Mute", "it does not answer; move the proxy closer"),
        ("Locked", "wants pairing"),
        ("ANT", "Some ANT boards"),
        ("Absent", "was not found"),
    ] {
        assert_fails(site.open(name).await, words);
        assert!(site.firmware().batteries.iter().all(|battery| !battery.is_connected), "{name}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_attempt_that_is_abandoned_frees_its_slot() {
    let site = Site::with(&["Mute"]);
    site.firmware().batteries[0].ignores_connections = true;
    assert!(timeout(Duration::from_secs(10), site.open("Mute")).await.is_err());
    site.bluetooth.close().await;
    assert_eq!(site.firmware().log, ["connect", "disconnect"]);
}

#[tokio::test(start_paused = true)]
async fn a_hang_up_ends_one_link_even_if_its_report_is_lost() {
    let site = Site::with(&["Told", "Untold", "Bystander"]);
    let mut told = site.open("Told").await.unwrap();
    let mut untold = site.open("Untold").await.unwrap();
    let mut bystander = site.open("Bystander").await.unwrap();

    let address = site.firmware().batteries[0].address;
    site.firmware().hang_up(address, 8);
    assert!(matches!(told.receive().await, Err(BleError::Lost { .. })));
    assert!(matches!(told.send(b"hello").await, Err(BleError::Lost { .. })));

    site.firmware().batteries[1].is_connected = false;
    untold.send(b"hello").await.unwrap();
    assert!(matches!(untold.receive().await, Err(BleError::Lost { .. })));

    sleep(Duration::from_secs(60)).await;
    assert_works(&mut bystander).await;
}
