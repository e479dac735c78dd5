//! BLE, CAN and USB through a real kernel and the real BlueZ, in the virtual machine of `tests/rig`.

mod air;
mod ble;
mod ble_forms;
mod guest;
mod sampled;
mod wired;

use crate::{requests, watch};
