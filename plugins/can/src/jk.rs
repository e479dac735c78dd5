//! JK's own CAN protocol, V2.0 and V2.1. Each pack adds its address to the ids.
//!
//! Sources: JK's CAN sheet in syssi/esphome-jk-bms; V2.1 as read by ZongxinYe/Jikong-BMS-CAN, sande5h/jk-bms-can-esp32
//! and mr-manuel/venus-os_dbus-serialbattery, whose sign of the current this follows.

mod frame;
mod pack;
mod values;

use std::collections::BTreeMap;
use std::time::Duration;

use packwatch_sdk::{CanFrame, CanId, Descriptor, Driver, Input, Output, Rejection, SafeRequests, Setup, SetupError};

use self::frame::{Kind, MAX_ADDRESS};
use self::pack::Pack;

/// The `jk-can` protocol.
pub struct JkCan {
    /// The packs that are read.
    addresses: Vec<u8>,
    packs: BTreeMap<u8, Pack>,
}

impl Driver for JkCan {
    fn descriptor() -> Descriptor {
        Descriptor {
            name: "jk-can".into(),
            summary: "JK BMS with the CAN option, set to JK's own protocol".into(),
            input: Input::Can,
            shared_bus: true,
            protections: values::ALARMS.own_names(),
            ..Descriptor::default()
        }
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        setup.expect_no_options()?;
        if let Some(address) = setup.addresses.iter().find(|address| **address > MAX_ADDRESS) {
            return Err(SetupError::new(format!(
                "no JK pack has the CAN address {address}; list the addresses in JK's app, from 0 to {MAX_ADDRESS}"
            )));
        }
        let is_wanted = |address: &u8| setup.addresses.is_empty() || setup.addresses.contains(address);
        Ok(Self { addresses: (0..=MAX_ADDRESS).filter(is_wanted).collect(), packs: BTreeMap::new() })
    }

    fn handle_can(&mut self, frame: &CanFrame, now: Duration, out: &mut Output) {
        let Some((kind, address)) = Kind::of(frame.id).filter(|(_, address)| self.addresses.contains(address)) else {
            return;
        };
        let length = frame.data.len();
        if !(kind.min_bytes()..=8).contains(&length) {
            let detail = format!("a frame of {kind} has {length} bytes, not {} to 8", kind.min_bytes());
            out.reject_frame(Rejection::malformed(detail));
            return;
        }
        out.accept_frame();
        self.packs.entry(address).or_insert_with(|| Pack::new(address)).take(kind, &frame.data, now, out);
        self.handle_deadline(now, out);
    }

    fn handle_deadline(&mut self, now: Duration, out: &mut Output) {
        for pack in self.packs.values_mut() {
            pack.report_if_due(now, out);
        }
        if let Some(deadline) = self.packs.values().filter_map(Pack::deadline).min() {
            out.wake_at(deadline);
        }
    }

    fn finish(&mut self, out: &mut Output) {
        for pack in self.packs.values_mut() {
            pack.report(out);
        }
    }

    fn can_ids(&self) -> Vec<CanId> {
        self.addresses.iter().flat_map(|address| Kind::all().map(|kind| kind.id(*address))).collect()
    }

    fn begin_probe(&mut self, _known_addresses: &[u8]) -> SafeRequests {
        SafeRequests::Only(Vec::new())
    }
}
