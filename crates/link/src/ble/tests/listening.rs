//! Advertisements as a link's input.

use std::time::Duration;

use packwatch_sdk::ble::Ble;
use tokio::time::sleep;

use super::{Behaviour, battery, in_range, open, open_as};
use crate::ble::{BleError, BleLink, Bluetooth};

async fn listen_to_shunt(bluetooth: &Bluetooth) -> BleLink {
    let mut link = open_as(bluetooth, "Shunt", Ble::new().advertised_data(0x0B65)).await.unwrap();
    assert_eq!(link.receive().await.unwrap(), b"Shunt");
    link
}

#[tokio::test(start_paused = true)]
async fn one_device_is_heard_without_a_pause_while_another_is_connected_to() {
    let (air, bluetooth) =
        in_range(&[battery("heard", "Shunt", Behaviour::Works), battery("beside", "JK", Behaviour::Works)]);
    let mut shunt = listen_to_shunt(&bluetooth).await;
    let _jk = open(&bluetooth, "JK").await.unwrap();
    for _ in 0..10 {
        assert_eq!(shunt.receive().await.unwrap(), b"Shunt");
    }
    assert!(matches!(shunt.send(&[0]).await, Err(BleError::NothingToWriteTo)));
    shunt.close().await;
    assert_eq!(air.log(), "scan, stop, scan, connect, subscribe 1, stop");
}

#[tokio::test(start_paused = true)]
async fn listening_pauses_for_a_connection_that_the_adapter_broke_off() {
    let (air, bluetooth) =
        in_range(&[battery("paused", "Shunt", Behaviour::Works), battery("fussy", "JK", Behaviour::NeedsQuiet)]);
    let _shunt = listen_to_shunt(&bluetooth).await;
    assert!(matches!(open(&bluetooth, "JK").await, Err(BleError::Connect { .. })));
    let _jk = open(&bluetooth, "JK").await.unwrap();
    sleep(Duration::from_secs(1)).await;
    assert!(air.log().ends_with("stop, stop, connect, subscribe 1, scan"), "{}", air.log());
}
