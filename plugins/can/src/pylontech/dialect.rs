//! The table of dialects: how each is known, and how it differs from Pylontech's.

use packwatch_sdk::{Info, SetupError};

use super::alarms::{self, AlarmFrame, SmaAlarmFrame};
use super::frame::{Frame, id, text};
use super::voltage::VoltageScale;

pub(super) struct Dialect {
    /// Its value of the option `dialect`.
    pub(super) name: &'static str,
    /// Also takes the scale at which the voltage fits the battery's limits.
    is_known_by: fn(&Signs, Option<VoltageScale>) -> bool,
    pub(super) voltage_scale: VoltageScale,
    /// Whether the battery's own limits may overrule that scale.
    pub(super) checks_voltage_scale: bool,
    /// -1 where discharging is positive.
    pub(super) current_sign: f64,
    pub(super) fine_soc_steps_per_percent: u32,
    pub(super) alarms: &'static AlarmFrame,
    pub(super) sma_alarms: SmaAlarmFrame,
    /// Whether it has Deye's frames for the stack and for each module, whose alarms are in the layout of `alarms`.
    pub(super) has_deye_frames: bool,
    /// Whether the name has five letters, and the capacity behind it.
    pub(super) has_capacity_in_name: bool,
    /// Whether some models leave both enable bits at 0 for good.
    pub(super) may_omit_enable_bits: bool,
    /// Whether the ids from 35F up mean what they do to Victron and Seplos.
    pub(super) has_victron_frames: bool,
    pub(super) model_charge: ModelCharge,
    /// For a battery whose profile can be switched while it runs, the frames that only this profile sends.
    pub(super) profile_ids: &'static [u16],
}

/// What the ampere-hours in frame 35F are.
#[derive(Clone, Copy)]
pub(super) enum ModelCharge {
    Unknown,
    Capacity,
    Remaining,
}

/// The first that fits is taken.
const DIALECTS: [&Dialect; 8] = [&DEYE, &DEYE_VICTRON, &PYLONTECH, &PYTES, &DISCOVER, &LG, &ORION, &SMA];

/// Any make that is not known.
pub(super) const SMA: Dialect = Dialect {
    name: "sma",
    is_known_by: |_, _| true,
    voltage_scale: VoltageScale::Hundredths,
    checks_voltage_scale: true,
    current_sign: 1.0,
    fine_soc_steps_per_percent: 100,
    alarms: &alarms::PYLONTECH,
    sma_alarms: SmaAlarmFrame::Pairs,
    has_deye_frames: false,
    has_capacity_in_name: false,
    may_omit_enable_bits: false,
    has_victron_frames: true,
    model_charge: ModelCharge::Unknown,
    profile_ids: &[],
};

const PYLONTECH: Dialect = Dialect {
    name: "pylontech",
    is_known_by: |signs, _| signs.name.starts_with(b"PYLON"),
    checks_voltage_scale: false,
    model_charge: ModelCharge::Capacity,
    ..SMA
};

const PYTES: Dialect = Dialect {
    name: "pytes",
    is_known_by: |signs, _| signs.name.starts_with(b"PYTES"),
    model_charge: ModelCharge::Remaining,
    ..SMA
};

const DEYE: Dialect = Dialect {
    name: "deye",
    is_known_by: |signs, _| matches!(signs.name[..], [b'D', b'Y', b'0'..=b'9', b'0'..=b'9', b'0'..=b'9', ..]),
    current_sign: -1.0,
    may_omit_enable_bits: true,
    has_victron_frames: false,
    profile_ids: &[id::ALARMS, id::REQUESTS],
    ..DEYE_VICTRON
};

/// Deye's second profile has Pylontech's sign, but shows faults only in the frames of its modules.
const DEYE_VICTRON: Dialect = Dialect {
    name: "deye-victron",
    is_known_by: |signs, _| signs.name.starts_with(b"PYLON") && signs.model.ends_with(b"DY"),
    alarms: &alarms::DEYE,
    has_deye_frames: true,
    has_capacity_in_name: true,
    model_charge: ModelCharge::Unknown,
    profile_ids: &[id::SMA_ALARMS, id::MODEL],
    ..PYLONTECH
};

pub(super) const DISCOVER: Dialect = Dialect {
    name: "discover",
    is_known_by: |signs, _| signs.name == b"DISCOVER" || (!signs.has_name() && signs.sma_alarm_bytes == Some(7)),
    voltage_scale: VoltageScale::Tenths,
    has_victron_frames: false,
    ..SMA
};

const LG: Dialect = Dialect {
    name: "lg",
    is_known_by: |signs, _| {
        signs.has_status && signs.has_alarms && !signs.has_name() && signs.sma_alarm_bytes.is_none()
    },
    alarms: &alarms::LG,
    ..SMA
};

const ORION: Dialect = Dialect {
    name: "orion",
    is_known_by: |signs, scale| !signs.has_name() && !signs.has_sma_warnings && scale == Some(VoltageScale::Tenths),
    voltage_scale: VoltageScale::Tenths,
    fine_soc_steps_per_percent: 10,
    sma_alarms: SmaAlarmFrame::TroubleCodes,
    ..SMA
};

impl Dialect {
    pub(super) fn detect(signs: &Signs, fitting_scale: Option<VoltageScale>) -> &'static Self {
        DIALECTS.into_iter().find(|dialect| (dialect.is_known_by)(signs, fitting_scale)).unwrap_or(&SMA)
    }

    /// `None` leaves the choice to [`Dialect::detect`].
    pub(super) fn from_option(option: Option<&str>) -> Result<Option<&'static Self>, SetupError> {
        let Some(typed) = option else { return Ok(None) };
        let wanted = typed.trim().to_lowercase().replace(['_', ' '], "-");
        let name = match wanted.as_str() {
            "auto" => return Ok(None),
            "pylon" => PYLONTECH.name,
            "victron" => SMA.name,
            "lg-resu" => LG.name,
            name => name,
        };
        DIALECTS.into_iter().find(|dialect| dialect.name == name).map(Some).ok_or_else(|| {
            let names = DIALECTS.map(|dialect| dialect.name).join(", ");
            SetupError::new(format!("there is no `dialect` {typed:?}; choose one of: auto, {names}"))
        })
    }

    pub(super) fn is_plain(&self) -> bool {
        [PYLONTECH.name, SMA.name].contains(&self.name)
    }
}

/// What the frames so far say of the make.
#[derive(Default)]
pub(super) struct Signs {
    /// Empty until the frame has come.
    name: Vec<u8>,
    has_status: bool,
    has_alarms: bool,
    sma_alarm_bytes: Option<usize>,
    /// Whether frame 35A has a second half that is more than padding.
    has_sma_warnings: bool,
    /// Frame 35F.
    model: Vec<u8>,
    product: Vec<u8>,
}

impl Signs {
    pub(super) fn observe(&mut self, frame: &Frame) {
        match frame.id {
            id::NAME => self.name.clone_from(&frame.data),
            id::STATUS => self.has_status = true,
            id::ALARMS => self.has_alarms = true,
            id::SMA_ALARMS => {
                self.sma_alarm_bytes = Some(frame.data.len());
                self.has_sma_warnings |= frame.data.iter().skip(4).any(|byte| *byte != 0);
            }
            id::MODEL => self.model.clone_from(&frame.data),
            id::PRODUCT => self.product.clone_from(&frame.data),
            _ => {}
        }
    }

    pub(super) fn has_name(&self) -> bool {
        !self.name.is_empty()
    }

    /// The maker's name stands in for the model, unless that is sent too.
    pub(super) fn info(&self, dialect: &Dialect) -> Info {
        let max_length = if dialect.has_capacity_in_name { 5 } else { 8 };
        let maker = text(&self.name[..self.name.len().min(max_length)]).map(String::from);
        let mut info = Info { model: maker, ..Info::default() };
        if !dialect.has_victron_frames {
            return info;
        }
        if let Some(product) = text(&self.product) {
            let maker = info.model.replace(product.into());
            info.extra.set_known("manufacturer", maker);
        }
        if let [_, _, major, minor, ..] = self.model[..]
            && (major, minor) != (0, 0)
        {
            info.firmware_version = Some(format!("{major}.{minor}"));
        }
        info
    }
}
