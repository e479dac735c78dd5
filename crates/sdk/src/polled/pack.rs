//! What a codec decodes into.

use crate::{Info, Reading, RejectReason, Rejection, Settings};

/// How far a pack's cells may be from its voltage. A wrong unit or layout is off by much more.
const CELL_SUM_TOLERANCE_RATIO: f64 = 0.1;
/// A cell below this may have an open lead, and then holds anything up to a full cell's voltage.
const OPEN_LEAD_V: f64 = 1.0;
const FULL_CELL_V: f64 = 4.2;

/// What is known of one pack. The reading starts empty in each cycle, while the info and the settings last.
#[derive(Debug, Default)]
pub struct Pack {
    /// The reading of this cycle.
    pub reading: Reading,
    pub(super) info: Tracked<Info>,
    pub(super) settings: Tracked<Settings>,
    pub(super) has_reported: bool,
}

impl Pack {
    /// Whether it has given a reading on this connection, which proves that it is a battery of this kind.
    pub fn has_reported(&self) -> bool {
        self.has_reported
    }

    /// Rejects the values of a look-alike, whose cells do not add up to its voltage.
    ///
    /// A broken sensor does the same, and must be seen. So any `reading` passes once the pack has given one, and so
    /// does one in which the BMS reports a fault.
    pub fn check_cell_sum(&self, reading: &Reading) -> Result<(), Rejection> {
        let has_fault = reading.protections.as_ref().is_some_and(|active| !active.is_empty());
        if self.has_reported || has_fault || cells_add_up(reading) {
            return Ok(());
        }
        let detail = "the cells do not add up to the pack voltage, so this may be another protocol";
        Err(Rejection::new(RejectReason::Implausible, detail))
    }

    /// The identity so far.
    pub fn info(&self) -> &Info {
        &self.info.value
    }

    /// The identity, for changing. It is reported when it has changed and no request for it is open.
    pub fn info_mut(&mut self) -> &mut Info {
        self.info.edit()
    }

    /// The settings so far.
    pub fn settings(&self) -> &Settings {
        &self.settings.value
    }

    /// The settings, for changing. They are reported when they have changed and no request for them is open.
    pub fn settings_mut(&mut self) -> &mut Settings {
        self.settings.edit()
    }
}

fn cells_add_up(reading: &Reading) -> bool {
    let Some(voltage_v) = reading.voltage_v else { return false };
    let mut least_v = 0.0;
    let mut most_v = 0.0;
    for (_, cell_v) in reading.cells() {
        least_v += cell_v;
        most_v += if cell_v < OPEN_LEAD_V { FULL_CELL_V } else { cell_v };
    }
    let tolerance_v = voltage_v * CELL_SUM_TOLERANCE_RATIO;
    least_v > 0.0 && (least_v - tolerance_v..=most_v + tolerance_v).contains(&voltage_v)
}

/// A value, and what was last reported of it.
#[derive(Debug, Default)]
pub(super) struct Tracked<T> {
    value: T,
    reported: T,
    is_edited: bool,
}

impl<T: Clone + PartialEq> Tracked<T> {
    fn edit(&mut self) -> &mut T {
        self.is_edited = true;
        &mut self.value
    }

    /// The value, if it has changed since the last call.
    pub(super) fn take_change(&mut self) -> Option<T> {
        let is_edited = std::mem::take(&mut self.is_edited);
        if !is_edited || self.value == self.reported {
            return None;
        }
        self.reported = self.value.clone();
        Some(self.value.clone())
    }
}
