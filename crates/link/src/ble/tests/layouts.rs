//! The arrangements of characteristics that a protocol can ask for.

use packwatch_sdk::ble::{Ble, Gatt, WriteType};

use super::{Battery, Behaviour, battery, characteristic, in_range, open_as};
use crate::ble::BleError;
use crate::ble::backend::Characteristic;

/// What the backend does between the connection and its end, when one request of 30 bytes is sent.
async fn steps(tag: &str, gatt: Gatt, characteristics: Vec<Characteristic>) -> String {
    let (air, bluetooth) = in_range(&[Battery { characteristics, ..battery(tag, "BMS", Behaviour::Works) }]);
    let mut link = open_as(&bluetooth, "BMS", Ble::new().gatt(gatt)).await.unwrap();
    link.send(&[0; 30]).await.unwrap();
    air.log().replace("scan, stop, connect, ", "")
}

#[tokio::test(start_paused = true)]
async fn requests_go_to_another_service_than_the_one_that_notifies() {
    let characteristics = vec![
        characteristic(1, "ffe0", "ffe4", "n"),
        characteristic(2, "ffe0", "ffe9", "w"),
        Characteristic { mtu_bytes: Some(247), ..characteristic(3, "ffe5", "ffe9", "c") },
    ];
    let gatt = Gatt::new("ffe0", "ffe4", "ffe9").write_service("ffe5").write_bytes(20);
    assert_eq!(
        steps("two services", gatt, characteristics).await,
        "subscribe 1, write 20 bytes to 3 WithoutResponse, write 10 bytes to 3 WithoutResponse"
    );
}

#[tokio::test(start_paused = true)]
async fn the_wanted_write_is_used_where_it_is_offered_and_only_one_with_response_exceeds_the_mtu() {
    let gatt = Gatt::new("ffe0", "ffe1", "ffe1").write_type(WriteType::WithResponse).write_bytes(244);
    let offering = |abilities| vec![characteristic(1, "ffe0", "ffe1", abilities)];
    assert_eq!(steps("both", gatt.clone(), offering("nwc")).await, "subscribe 1, write 30 bytes to 1 WithResponse");
    assert_eq!(
        steps("command", gatt, offering("nc")).await,
        "subscribe 1, write 20 bytes to 1 WithoutResponse, write 10 bytes to 1 WithoutResponse"
    );
}

#[tokio::test(start_paused = true)]
async fn a_third_characteristic_is_written_first_if_the_device_has_it() {
    let gatt = Gatt::new("fff0", "fff1", "fff1").write_bytes(30).unlock("fffa", b"Open");
    let plain = vec![characteristic(1, "fff0", "fff1", "nw")];
    let locked = [plain.clone(), vec![characteristic(2, "fff0", "fffa", "wc")]].concat();
    assert_eq!(
        steps("third", gatt.clone(), locked).await,
        "write 4 bytes to 2 WithResponse, subscribe 1, write 30 bytes to 1 WithResponse"
    );
    assert_eq!(steps("no third", gatt, plain).await, "subscribe 1, write 30 bytes to 1 WithResponse");
}

#[tokio::test(start_paused = true)]
async fn a_device_that_only_notifies_is_read_and_never_written_to() {
    let (air, bluetooth) = in_range(&[battery("notify only", "BMS", Behaviour::Works)]);
    let mut link = open_as(&bluetooth, "BMS", Ble::new().gatt(Gatt::notify_only("ffe0", "ffe1"))).await.unwrap();
    assert_eq!(link.receive().await.unwrap(), [0x55, 0xAA]);
    assert!(matches!(link.send(&[0]).await, Err(BleError::NothingToWriteTo)));
    assert_eq!(air.log(), "scan, stop, connect, subscribe 1");
}

#[tokio::test(start_paused = true)]
async fn a_link_changes_only_to_a_layout_that_notifies_in_the_same_place() {
    let characteristics = vec![
        characteristic(1, "ffe0", "ffe1", "nw"),
        characteristic(2, "ffe0", "ffe2", "w"),
        characteristic(3, "ffe0", "ffe4", "n"),
    ];
    let (air, bluetooth) = in_range(&[Battery { characteristics, ..battery("change", "BMS", Behaviour::Works) }]);
    let layout = |notify, write| Ble::new().gatt(Gatt::new("ffe0", notify, write));
    let mut link = open_as(&bluetooth, "BMS", layout("ffe1", "ffe1")).await.unwrap();
    assert!(!link.has_layout_of(&layout("ffe1", "ffe3")));
    assert!(link.has_layout_of(&layout("ffe4", "ffe2")));
    assert!(!link.change_layout(&layout("ffe4", "ffe2")).await.unwrap());
    assert!(link.change_layout(&layout("ffe1", "ffe2")).await.unwrap());
    link.send(&[0]).await.unwrap();
    assert_eq!(air.log(), "scan, stop, connect, subscribe 1, write 1 bytes to 2 WithResponse");
}
