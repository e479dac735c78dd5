//! Drivers for the JK (Jikong) BMS and its 300-byte `55 AA EB 90` frames: [`Jk`] over BLE, and [`JkRs485`] on the
//! pack-to-pack bus of the inverter models.
//!
//! Offsets count from the first header byte, and numbers are little-endian.
//!
//! The facts come from JK's register map (RS485 Modbus V1.1) and app manual, checked against about 2,750 cell-info
//! frames that owners have published, mostly with syssi/esphome-jk-bms and patman15/aiobmsble. The RS485 timing and the
//! read of the model come from the notes and issues of mr-manuel/venus-os_dbus-serialbattery.

mod ble;
mod cell_info;
mod decoder;
mod device_info;
mod frame;
mod layout;
mod modbus;
mod poller;
mod rs485;
mod schedule;
mod secrets;
mod settings;

pub use ble::Jk;
pub use rs485::JkRs485;
