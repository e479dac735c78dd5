//! Driver for the JBD BMS (Jiabaida, Xiaoxiang, Overkill Solar), over UART and BLE.
//!
//! A reading is the replies for two registers: the basic information and the cells.
//!
//! The facts come from JBD's V4 specification, checked against frames published in syssi/esphome-jbd-bms,
//! sshoecraft/jbdtool and bradcagle/dbus-btbattery. The tail of the basic information follows digidult/ubms and
//! patman15/aiobmsble, and the replies of boards from 2018 follow issue 12 of simat/BatteryMonitor.

mod basic;
mod codec;
mod driver;
mod frame;
mod login;
mod shape;

pub use codec::JbdCodec;
pub use driver::Jbd;
