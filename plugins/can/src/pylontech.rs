//! The low-voltage frames that batteries send to inverters: Pylontech's, and the dialects that reuse its ids.
//!
//! Sources: Pylontech's and SMA's layouts, checked against published captures; Deye's PCS CAN protocol V3.3, with
//! vladyspavlov/dbus-deye-battery and Psynosaur/esphome-deye-bms; ai-republic/bms-to-inverter issue 107 for Discover;
//! jens18/lgresu for LG; erikhedb/WE-EV-CAN-Dashboard for Orion; Seplos's CAN sheet V1.0 and
//! hoylabs/OpenDTU-OnBattery for the frames from 35F up.

mod alarms;
mod details;
mod dialect;
mod direction;
mod frame;
mod hold;
mod modules;
mod stack;
mod voltage;

use std::time::Duration;

use packwatch_sdk::{
    CanFrame, CanId, Descriptor, Driver, Info, Input, Output, Rejection, SafeRequests, Setup, SetupError, extra,
};
use serde::Deserialize;

use self::dialect::{Dialect, Signs};
use self::direction::DirectionCheck;
use self::frame::{Frame, MAX_AGE, PARTS, id};
use self::hold::Hold;
use self::stack::Stack;
use self::voltage::{ScaleCheck, VoltageScale};
use crate::merger::Merger;

/// After a silence this long the battery may have restarted in another dialect.
const SILENCE: Duration = Duration::from_secs(3);

const TENTHS_NOTICE: &str = "the voltage fits the battery's own limits only in tenths of a volt, and is read so; \
    if that is wrong, set the option `dialect`";
const REVERSED_NOTICE: &str = "the state of charge moves against the current that the battery sends; \
    if readings show a negative current while it charges, set `invert_current = true`";

/// The `pylontech` protocol.
pub struct Pylontech {
    /// The dialect that the user chose.
    chosen: Option<&'static Dialect>,
    signs: Signs,
    scale_check: ScaleCheck,
    direction_check: DirectionCheck,
    hold: Hold,
    last_frame_at: Option<Duration>,
    merger: Merger<Stack>,
    info: Info,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Options {
    dialect: Option<String>,
}

impl Driver for Pylontech {
    fn descriptor() -> Descriptor {
        Descriptor {
            name: "pylontech".into(),
            summary: "Batteries that talk to inverters: Pylontech, SMA/Victron, Deye, Discover, LG RESU, Orion".into(),
            input: Input::Can,
            protections: alarms::OWN_PROTECTIONS.map(String::from).into(),
            ..Descriptor::default()
        }
    }

    fn new(setup: &Setup) -> Result<Self, SetupError> {
        let options: Options = setup.parse_options()?;
        let chosen = Dialect::from_option(options.dialect.as_deref())?;
        Ok(Self {
            chosen,
            signs: Signs::default(),
            scale_check: ScaleCheck::default(),
            direction_check: DirectionCheck::default(),
            hold: Hold::default(),
            last_frame_at: None,
            merger: Merger::new(Stack::new(chosen.unwrap_or(&dialect::SMA)), PARTS.len(), MAX_AGE),
            info: Info::default(),
        })
    }

    fn begin_probe(&mut self, _known_addresses: &[u8]) -> SafeRequests {
        SafeRequests::Only(Vec::new())
    }

    fn handle_can(&mut self, frame: &CanFrame, now: Duration, out: &mut Output) {
        let CanId::Standard(id) = frame.id else { return };
        if modules::is_module_frame(id) {
            self.handle_module_frame(id, &frame.data, now, out);
            return;
        }
        match Frame::new(id, &frame.data, now) {
            Ok(Some(frame)) => self.handle_frame(frame, out),
            Ok(None) => {}
            Err(length) => out.reject_frame(Rejection::malformed(length.to_string())),
        }
    }

    fn handle_deadline(&mut self, now: Duration, out: &mut Output) {
        self.release_if_due(now, out);
        self.merger.report_if_due(now, out);
        if let Some(deadline) = self.hold.deadline().into_iter().chain(self.merger.deadline()).min() {
            out.wake_at(deadline);
        }
    }

    fn finish(&mut self, out: &mut Output) {
        self.release(out);
        self.merger.report(out);
    }

    fn can_ids(&self) -> Vec<CanId> {
        let parts = PARTS.iter().map(|part| part.id);
        parts.chain(id::SIGNS).chain(modules::ids()).map(CanId::Standard).collect()
    }
}

impl Pylontech {
    fn handle_frame(&mut self, frame: Frame, out: &mut Output) {
        let now = frame.received;
        if frame.part().is_some() {
            out.accept_frame();
        }
        self.release_if_due(now, out);
        let last_frame_at = self.last_frame_at.replace(now);
        if last_frame_at.is_none_or(|last| now.saturating_sub(last) > SILENCE) {
            self.restart(now, out);
        }

        let named_before = self.signs.has_name().then(|| self.dialect().name);
        self.signs.observe(&frame);
        if frame.id == id::NAME && named_before.is_some_and(|before| before != self.dialect().name) {
            self.switch_profile(now, out);
        }
        self.scale_check.observe(&frame);

        let dialect = self.dialect();
        let is_settled = self.chosen.is_some()
            || self.signs.has_name() && (!dialect.checks_voltage_scale || self.scale_check.has_run());
        let profile_ids = if self.chosen.is_some() { &[] } else { dialect.profile_ids };
        self.hold.push(frame, is_settled, profile_ids);
        self.handle_deadline(now, out);
    }

    /// The ids mean nothing in other dialects, but the frames are kept, since the dialect may not be known yet.
    fn handle_module_frame(&mut self, id: u16, data: &[u8], now: Duration, out: &mut Output) {
        let stack = &mut self.merger.layout;
        if stack.modules.update(id, data, now) && stack.dialect.has_deye_frames && !self.hold.is_undecided() {
            self.merger.report_now(now, out);
        }
    }

    fn dialect(&self) -> &'static Dialect {
        self.chosen.unwrap_or_else(|| Dialect::detect(&self.signs, self.scale_check.verdict()))
    }

    fn restart(&mut self, now: Duration, out: &mut Output) {
        self.release(out);
        self.merger.report(out);
        self.merger.clear();
        self.signs = Signs::default();
        self.hold.start(now);
    }

    /// What came under the old name must not be read with the new dialect's signs and bits.
    fn switch_profile(&mut self, now: Duration, out: &mut Output) {
        self.merger.end_round_before(frame::NAME_PART, now, out);
        self.merger.clear();
        self.scale_check = ScaleCheck::default();
        self.direction_check = DirectionCheck::default();
        self.hold.drop_doubtful_measurements();
        self.hold.start(now);
    }

    fn release_if_due(&mut self, now: Duration, out: &mut Output) {
        if self.hold.deadline().is_some_and(|deadline| deadline <= now) {
            self.release(out);
        }
    }

    /// Reads the frames that were held back, in the dialect as it is known now.
    fn release(&mut self, out: &mut Output) {
        if self.hold.deadline().is_none() {
            return;
        }
        let dialect = self.dialect();
        let verdict = self.scale_check.verdict().filter(|_| dialect.checks_voltage_scale && self.chosen.is_none());
        self.merger.layout.dialect = dialect;
        self.merger.layout.voltage_scale = verdict.unwrap_or(dialect.voltage_scale);
        self.report_info(out);
        for frame in self.hold.release() {
            self.direction_check.observe(&frame, dialect.current_sign);
            self.merger.layout.modules.expire(frame.received);
            if let Some(part) = frame.part() {
                self.merger.insert(&[(part, frame.data)], frame.received, out);
            }
        }
    }

    fn report_info(&mut self, out: &mut Output) {
        let Stack { dialect, voltage_scale, .. } = self.merger.layout;
        let mut info = self.signs.info(dialect);
        if !dialect.is_plain() {
            info.extra.set("dialect", dialect.name);
        }
        let is_known_to_count_tenths = self.chosen.is_some() || dialect.name == dialect::DISCOVER.name;
        if self.direction_check.is_reversed() {
            info.extra.set(extra::NOTICE, REVERSED_NOTICE);
        } else if voltage_scale == VoltageScale::Tenths && !is_known_to_count_tenths {
            info.extra.set(extra::NOTICE, TENTHS_NOTICE);
        }
        if info != self.info {
            self.info = info.clone();
            out.report(info);
        }
    }
}
