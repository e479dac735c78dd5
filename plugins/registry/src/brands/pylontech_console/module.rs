//! What is known of one module, and when it is next asked for what rarely changes.

use std::collections::BTreeMap;
use std::time::Duration;

use packwatch_sdk::protection::UNNAMED_FAULT;
use packwatch_sdk::wire::scaled;
use packwatch_sdk::{Info, Output, Protections, Reading, Settings, extra, setting};

use super::command::{Command, MASTER, Topic};
use super::tables::{Cells, Properties};

const STATE_INTERVAL: Duration = Duration::from_secs(60);
const RARE_INTERVAL: Duration = Duration::from_secs(600);
const TOPICS: [Topic; 3] = [Topic::Identity, Topic::Statistics, Topic::State];
const EVENTS: [(&str, &str); 3] =
    [("Bat Events", "cell_events"), ("Power Events", "power_events"), ("System Fault", "system_faults")];

pub(super) struct Module {
    number: u8,
    row: Option<Reading>,
    cells: Option<Cells>,
    /// Whether the last cycle gave a reading of it.
    is_present: bool,
    /// The last answer on each topic. It goes into every reading until that topic is asked again.
    answers: BTreeMap<Topic, Reading>,
    /// When each topic is next asked. One that is missing is due.
    due: BTreeMap<Topic, Duration>,
    /// The topics for which the firmware has refused a module's number, as the US3000D's does.
    unnumbered: Vec<Topic>,
    has_had_fault: bool,
}

impl Module {
    pub(super) fn new(number: u8) -> Self {
        Self {
            number,
            row: None,
            cells: None,
            is_present: false,
            answers: BTreeMap::new(),
            due: BTreeMap::new(),
            unnumbered: Vec::new(),
            has_had_fault: false,
        }
    }

    pub(super) fn set_row(&mut self, row: Reading) {
        self.row = Some(row);
    }

    pub(super) fn set_cells(&mut self, cells: Cells) {
        self.cells = Some(cells);
    }

    pub(super) fn has_cells(&self) -> bool {
        self.cells.is_some()
    }

    /// Reports what has come since the last call, if anything has.
    pub(super) fn report_reading(&mut self, out: &mut Output) {
        self.is_present = self.row.is_some() || self.cells.is_some();
        if !self.is_present {
            return;
        }
        let mut reading = self.row.take().unwrap_or_default();
        if let Some(cells) = self.cells.take() {
            add_cells(&mut reading, cells);
        }
        if let Some(statistics) = self.answers.get(&Topic::Statistics) {
            reading.cycles = statistics.cycles;
            reading.soh_percent = statistics.soh_percent;
        }
        if let Some(state) = self.answers.get(&Topic::State) {
            reading.capacity_ah = state.capacity_ah;
            reading.protections.clone_from(&state.protections);
            reading.protections_raw = state.protections_raw;
            for (name, value) in state.extra.iter() {
                reading.extra.set(name.clone(), value.clone());
            }
        }
        out.report_from(self.number, reading);
    }

    /// The command that has been due for longest, and since when.
    pub(super) fn next_question(&self, now: Duration) -> Option<(Duration, Command)> {
        let due = |topic: &Topic| self.due.get(topic).copied().unwrap_or_default();
        let topic = TOPICS.into_iter().min_by_key(due).filter(|topic| self.is_present && due(topic) <= now)?;
        let number = (!self.unnumbered.contains(&topic)).then_some(self.number);
        Some((due(&topic), Command::About(topic, number)))
    }

    pub(super) fn take_answer(&mut self, topic: Topic, properties: &Properties, now: Duration, out: &mut Output) {
        self.postpone(topic, now);
        let answer = match topic {
            Topic::Identity => return self.report_identity(properties, out),
            Topic::Statistics => statistics(properties),
            Topic::State => self.state(properties),
        };
        self.answers.insert(topic, answer);
    }

    /// The master is asked once more, in the other form of the command.
    pub(super) fn note_refusal(&mut self, topic: Topic, now: Duration) {
        self.answers.remove(&topic);
        if self.number == MASTER && topic != Topic::State && !self.unnumbered.contains(&topic) {
            self.unnumbered.push(topic);
        } else {
            self.unnumbered.retain(|other| *other != topic);
            self.postpone(topic, now);
        }
    }

    fn postpone(&mut self, topic: Topic, now: Duration) {
        let interval = if topic == Topic::State { STATE_INTERVAL } else { RARE_INTERVAL };
        self.due.insert(topic, now.saturating_add(interval));
    }

    fn report_identity(&self, properties: &Properties, out: &mut Output) {
        let text = |name| properties.text(name).map(String::from);
        let mut info = Info {
            model: text("Device name"),
            hardware_version: text("Board version"),
            firmware_version: text("Main Soft version"),
            serial_number: text("Barcode"),
            ..Info::default()
        };
        info.extra.set_known("manufacturer", text("Manufacturer"));
        info.extra.set_known("specification", text("Specification"));
        if info != Info::default() {
            out.report_from(self.number, info);
        }

        let mut settings = Settings::default();
        settings.values.set_known(setting::CELL_COUNT, properties.number::<u8>("Cell Number"));
        settings.values.set_known(setting::CAPACITY_AH, properties.text("Specification").and_then(rated_ah));
        if !settings.values.is_empty() {
            out.report_from(self.number, settings);
        }
    }

    fn state(&mut self, properties: &Properties) -> Reading {
        let capacity_mah = properties.number::<u32>("Total Coulomb").filter(|mah| *mah > 0);
        let mut state = Reading { capacity_ah: capacity_mah.map(|mah| scaled(mah, 1000)), ..Reading::default() };
        let heater = properties.text("Heater Status");
        state.extra.set_known(extra::HEATING, heater.map(|status| status.eq_ignore_ascii_case("ON")));
        for (property, name) in EVENTS {
            let words = properties.text(property).map(|text| text.split_whitespace().collect::<Vec<_>>());
            state.extra.set_known(name, words.map(|words| words.join(" ")));
        }

        // No fault here does not mean that no protection has tripped. So that is said only to end an earlier fault.
        let faults = properties.text("System Fault").and_then(mask);
        self.has_had_fault |= faults.is_some_and(|faults| faults != 0);
        if let Some(faults) = faults.filter(|_| self.has_had_fault) {
            state.protections = Some(Protections::from_iter((faults != 0).then_some(UNNAMED_FAULT)));
            state.protections_raw = Some(faults);
        }
        state
    }
}

fn add_cells(reading: &mut Reading, cells: Cells) {
    reading.cells_v = cells.voltages_v;
    reading.remaining_ah = cells.remaining_ah;
    reading.balancing = cells.balancing.iter().flatten().copied().max();
    if reading.balancing.is_some() {
        let flags: Vec<_> = cells.balancing.iter().map(|is_balancing| is_balancing.map(f64::from)).collect();
        reading.extra.set(extra::BALANCING_CELLS, flags);
    }
}

fn statistics(properties: &Properties) -> Reading {
    Reading {
        cycles: properties.number("CYCLE Times"),
        // A module that is dead would not answer, so 0 is firmware that does not work it out.
        soh_percent: properties.number::<u8>("SOH").filter(|percent| *percent > 0).map(f64::from),
        ..Reading::default()
    }
}

/// From a specification such as `48V/100AH`.
fn rated_ah(specification: &str) -> Option<u16> {
    let (_, charge) = specification.split_once('/')?;
    charge.to_uppercase().strip_suffix("AH")?.trim().parse().ok()
}

/// From a mask and its names, such as `0x2000 COULFULL`.
fn mask(text: &str) -> Option<u64> {
    u64::from_str_radix(text.split_whitespace().next()?.strip_prefix("0x")?, 16).ok()
}
