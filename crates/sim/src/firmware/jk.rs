//! JK's `55 AA EB 90` protocol, as spoken over Bluetooth.

use std::time::Duration;

use super::checksum::sum;
use super::contract::{Firmware, ReplyContext};
use super::jk_frames::{Layout, PROTECTIONS, PROTECTIONS_32S, cell_info, device_info, settings};
use crate::{Limits, ModelSpec};

pub(super) const SLOTS_32: ModelSpec = ModelSpec {
    protection_codes: &[PROTECTIONS, PROTECTIONS_32S],
    opening_requests: |_| opening_requests(),
    ..ModelSpec::new("jk", "32s", || Box::new(Jk::new(Layout::Slots32)))
};

pub(super) const SLOTS_24: ModelSpec = ModelSpec {
    variant: "24s",
    firmware: || Box::new(Jk::new(Layout::Slots24)),
    max_cells: 24,
    protection_codes: &[PROTECTIONS],
    ..SLOTS_32
};

pub(super) const BALANCER: ModelSpec =
    ModelSpec { variant: "jk04", firmware: || Box::new(Jk::new(Layout::Balancer)), protection_codes: &[], ..SLOTS_24 };

const DEVICE_INFO: u8 = 0x97;
const SETTINGS_AND_STREAM: u8 = 0x96;
const STREAM_PERIOD: Duration = Duration::from_millis(500);

fn opening_requests() -> Vec<Vec<u8>> {
    vec![command(&[DEVICE_INFO]), command(&[SETTINGS_AND_STREAM])]
}

struct Jk {
    layout: Layout,
    /// Newer firmware streams only for a client that first asked for the device info.
    introduced: bool,
    next_cell_info: Option<Duration>,
    sent_limits: Option<Limits>,
    counter: u8,
}

impl Jk {
    fn new(layout: Layout) -> Self {
        Self { layout, introduced: false, next_cell_info: None, sent_limits: None, counter: 0 }
    }
}

impl Firmware for Jk {
    fn answer(&mut self, heard: &[u8], context: &mut ReplyContext) -> Option<()> {
        let request @ [0xAA, 0x55, 0x90, 0xEB, wanted, ..] = *heard.last_chunk::<20>()? else { return None };
        if request[19] != sum(&request[..19]) as u8 {
            return None;
        }
        let now = context.now;
        let battery = context.battery()?;
        let reply = match wanted {
            DEVICE_INFO => {
                self.introduced = true;
                device_info(self.layout, battery, self.counter)
            }
            SETTINGS_AND_STREAM => {
                if self.introduced || self.layout != Layout::Slots32 {
                    self.next_cell_info = Some(now + STREAM_PERIOD);
                }
                self.sent_limits = Some(battery.limits().clone());
                settings(self.layout, battery, self.counter)
            }
            _ => return None,
        };
        context.send(reply);
        context.send(command(&[0xC8, 1, 1]));
        Some(())
    }

    fn next_broadcast(&self) -> Option<Duration> {
        self.next_cell_info
    }

    fn broadcast(&mut self, context: &mut ReplyContext) {
        self.next_cell_info = self.next_cell_info.map(|due| context.next_beat(due, STREAM_PERIOD));
        let Some(battery) = context.battery() else { return };
        self.counter = self.counter.wrapping_add(1);
        let cells = cell_info(self.layout, battery, self.counter);
        // A real board is changed by another client, after which this one would connect again and ask.
        if self.sent_limits.as_ref() != Some(battery.limits()) {
            self.sent_limits = Some(battery.limits().clone());
            let changed = settings(self.layout, battery, self.counter);
            context.send(changed);
        }
        context.send(cells);
    }
}

/// A command or an acknowledgement, which has the same form.
fn command(content: &[u8]) -> Vec<u8> {
    let mut frame = [&[0xAA, 0x55, 0x90, 0xEB], content].concat();
    frame.resize(19, 0);
    frame.push(sum(&frame) as u8);
    frame
}
