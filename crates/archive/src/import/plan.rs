//! Turns the numbers of a row into a reading.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use packwatch_model::{Body, Field, FieldMut, Fields, Name, Reading, extra};

use super::cell_values;
use super::summary::Summary;
use super::text::number::TEXT;
use super::unit::{Dimension, Unit};

/// What loggers write for "no value": all ones in a field of some width, a run of nines, or a sensor's own code.
const MARKS: [f64; 24] = [
    -1.0,
    254.0,
    255.0,
    511.0,
    1023.0,
    32_767.0,
    -32_768.0,
    65_534.0,
    65_535.0,
    4_294_967_295.0,
    3276.7,
    -3276.8,
    6553.5,
    655.35,
    65.535,
    999.0,
    -999.0,
    9999.0,
    -9999.0,
    -99.0,
    -127.0,
    -200.0,
    -273.0,
    -273.15,
];

/// Whether a written number is one that loggers use for "no value".
pub(super) fn is_mark(written: f64) -> bool {
    MARKS.contains(&written)
}

/// One column, and how to read it.
#[derive(Clone)]
pub(super) struct Input {
    pub column: usize,
    pub unit: Unit,
    /// Within this, a number is a measurement even if it looks like a mark: 255 may be 25.5 °C.
    usual: RangeInclusive<f64>,
    /// What the column holds while nothing is connected.
    pub idle: Option<RangeInclusive<f64>>,
}

impl Input {
    pub(super) fn new(column: usize, unit: Unit) -> Self {
        let usual = match unit.dimension {
            Dimension::Voltage => 0.0..=1500.0,
            Dimension::Current => -900.0..=900.0,
            Dimension::Temperature => -60.0..=200.0,
            Dimension::Share => 0.0..=150.0,
            Dimension::Power => f64::MIN..=f64::MAX,
            _ => 0.0..=5000.0,
        };
        Self { column, unit, usual, idle: unit.has_offset().then_some(0.0..=0.0) }
    }

    /// For the voltage of one cell or block.
    pub(super) fn cell(column: usize, unit: Unit) -> Self {
        Self { usual: 0.0..=20.0, ..Self::new(column, unit) }
    }

    #[inline]
    fn is_idle(&self, written: f64) -> bool {
        self.idle.as_ref().is_some_and(|idle| idle.contains(&written))
    }

    /// The measurement in a written number, unless that is a mark.
    #[inline]
    pub(super) fn measurement(&self, written: f64) -> Option<f64> {
        let value = self.unit.convert(written);
        let is_measured = self.usual.contains(&value) || (written.is_finite() && !is_mark(written));
        (is_measured && !self.is_idle(written)).then_some(value)
    }
}

/// Which column fills which field.
#[derive(Default)]
pub(super) struct Plan {
    pub singles: Vec<(&'static Field, Input)>,
    /// A current of discharge that has a column of its own, beside that of charge.
    pub discharge: Option<Input>,
    pub cell_min: Option<Input>,
    pub cell_max: Option<Input>,
    pub cells: Vec<Option<Input>>,
    /// Whether each of `cells` is measured from the pack's negative end, and so includes those before it.
    pub has_taps: bool,
    pub leads: Vec<Option<Input>>,
    pub temperatures: Vec<(Name, Input)>,
}

impl Plan {
    pub(super) fn single(&self, name: &str) -> Option<&Input> {
        self.singles.iter().find(|(field, _)| field.name == name).map(|(_, input)| input)
    }

    /// The columns that it reads.
    pub(super) fn columns(&self) -> Vec<usize> {
        let optional =
            [&self.discharge, &self.cell_min, &self.cell_max].into_iter().chain(&self.cells).chain(&self.leads);
        let singles = self.singles.iter().map(|(_, input)| input);
        let temperatures = self.temperatures.iter().map(|(_, input)| input);
        optional.flatten().chain(singles).chain(temperatures).map(|input| input.column).collect()
    }
}

/// Follows a plan, and counts the values that it leaves out.
pub(super) struct Converter<'a> {
    plan: &'a Plan,
    /// The user's own marks.
    no_value: &'a [f64],
    /// How often each mark was met. They are few.
    marks: Vec<(f64, u64)>,
    /// By field: how many, and the first.
    impossible: BTreeMap<&'static str, (u64, f64)>,
    /// How many cells had a minus that only marks balancing.
    balancing_signs: usize,
}

impl<'a> Converter<'a> {
    pub(super) fn new(plan: &'a Plan, no_value: &'a [f64]) -> Self {
        Self { plan, no_value, marks: Vec::new(), impossible: BTreeMap::new(), balancing_signs: 0 }
    }

    /// The reading in a row, unless that has no value. `row` gives the number in a column.
    pub(super) fn reading(&mut self, row: impl Fn(usize) -> f64) -> Option<Body> {
        let plan = self.plan;
        let mut reading =
            Reading { temperatures_c: Fields::with_capacity(plan.temperatures.len()), ..Reading::default() };
        for (field, input) in &plan.singles {
            set(field.get_mut(&mut reading), self.read(input, &row));
        }
        if let Some(discharge_a) = plan.discharge.as_ref().and_then(|input| self.read(input, &row)) {
            reading.current_a = Some(reading.current_a.unwrap_or(0.0) - discharge_a.abs() + 0.0);
        }
        for (name, input) in &plan.temperatures {
            if let Some(celsius) = self.read(input, &row) {
                reading.temperatures_c.push(name.clone(), celsius);
            }
        }
        for (name, input) in [(extra::CELL_MIN_V, &plan.cell_min), (extra::CELL_MAX_V, &plan.cell_max)] {
            reading.extra.set_known(name, input.as_ref().and_then(|input| self.read(input, &row)));
        }
        reading.cells_v = self.read_list(&plan.cells, &row);
        self.drop_false_zeros(&mut reading);
        if plan.has_taps {
            cell_values::subtract_taps(&mut reading.cells_v);
        }
        self.balancing_signs += cell_values::drop_balancing_signs(&mut reading);
        let leads = self.read_list(&plan.leads, &row);
        if !leads.is_empty() {
            reading.extra.set(extra::LEAD_RESISTANCES_OHM, leads);
        }
        if reading == Reading::default() {
            return None;
        }
        if let (None, Some(voltage_v), Some(current_a)) = (reading.power_w, reading.voltage_v, reading.current_a) {
            reading.power_w = Some((voltage_v * current_a * 100.0).round() / 100.0 + 0.0);
        }

        let mut body = Body::Reading(reading);
        for dropped in body.drop_impossible() {
            self.impossible.entry(dropped.field).or_insert((0, dropped.number.unwrap_or(f64::NAN))).0 += 1;
        }
        Some(body)
    }

    pub(super) fn explain(&self, summary: &mut Summary) {
        let describe = |(mark, count): &(f64, u64)| match *mark {
            TEXT => format!("{count} × text such as \"none\""),
            mark => format!("{count} × {mark}"),
        };
        if !self.marks.is_empty() {
            summary.explain("no value", self.marks.iter().map(describe).collect::<Vec<_>>().join(", "));
        }
        if self.balancing_signs > 0 {
            let count = self.balancing_signs;
            summary.explain("cells_v", format!("{count} × a minus that marks balancing, read as positive"));
        }
        for (field, (count, first)) in &self.impossible {
            summary.explain("impossible", format!("{count} × {field} such as {first}, left out of their readings"));
        }
    }

    #[inline]
    fn read(&mut self, input: &Input, row: &impl Fn(usize) -> f64) -> Option<f64> {
        let written = row(input.column);
        let value = input.measurement(written).filter(|_| !self.no_value.contains(&written));
        if value.is_none() && !written.is_nan() {
            // The noise on an open input counts as one mark.
            let idle = input.idle.as_ref().filter(|idle| idle.contains(&written));
            self.count_mark(idle.map_or(written, |idle| idle.start().midpoint(*idle.end())));
        }
        value
    }

    /// A gap keeps its place, but for the unused columns at the end. A list of nothing but gaps is none.
    fn read_list(&mut self, inputs: &[Option<Input>], row: &impl Fn(usize) -> f64) -> Vec<Option<f64>> {
        let mut values: Vec<_> = inputs.iter().map(|input| self.read(input.as_ref()?, row)).collect();
        let in_use = inputs.iter().rposition(|input| input.as_ref().is_some_and(|input| input.idle.is_none()));
        let last_value = values.iter().rposition(Option::is_some);
        values.truncate(last_value.map_or(0, |last| last.max(in_use.unwrap_or(0)) + 1));
        values
    }

    /// A cell at 0 V is a fault, and stays. It is a mark only if the BMS's own lowest cell in that row says otherwise,
    /// or if every cell is at 0, which is a poll that failed.
    fn drop_false_zeros(&mut self, reading: &mut Reading) {
        let is_failed_poll = cell_values::are_all_zero(reading);
        if !is_failed_poll && !cell_values::is_lowest_sound(reading) {
            return;
        }
        for cell in &mut reading.cells_v {
            if cell.take_if(|voltage_v| *voltage_v == 0.0).is_some() {
                self.count_mark(0.0);
            }
        }
        if is_failed_poll {
            let is_extreme = |name: &Name| name == extra::CELL_MIN_V || name == extra::CELL_MAX_V;
            reading.extra.retain(|name, value| !is_extreme(name) || *value != 0.0.into());
        }
        if is_failed_poll && reading.voltage_v.is_none_or(|voltage_v| voltage_v == 0.0) {
            *reading = without_zeros(std::mem::take(reading));
        }
    }

    fn count_mark(&mut self, written: f64) {
        match self.marks.iter_mut().find(|(mark, _)| *mark == written) {
            Some((_, count)) => *count += 1,
            None => self.marks.push((written, 1)),
        }
    }
}

/// What is left of a row that a logger filled with zeros.
fn without_zeros(mut reading: Reading) -> Reading {
    for (_, place) in reading.fields_mut() {
        match place {
            FieldMut::Number(number) => *number = number.filter(|number| *number != 0.0),
            FieldMut::Count(count) => *count = count.filter(|count| *count != 0),
            FieldMut::Sensors(sensors) => sensors.retain(|_, celsius| *celsius != 0.0),
            FieldMut::Extra(values) => values.retain(|_, value| *value != 0.0.into()),
            FieldMut::Cells(cells) => cells.clear(),
            _ => {}
        }
    }
    reading
}

/// Puts a number into a field that holds one value.
pub(super) fn set(place: FieldMut, value: Option<f64>) {
    let count = value.filter(|count| *count >= 0.0);
    match place {
        FieldMut::Number(place) => *place = value,
        FieldMut::Count(place) => *place = count.map(|count| count as u32),
        FieldMut::LongCount(place) | FieldMut::Code(place) => *place = count.map(|count| count as u64),
        FieldMut::Switch(place) => *place = value.map(|state| state != 0.0),
        FieldMut::Flag(place) => *place = value.is_some_and(|state| state != 0.0),
        FieldMut::Cells(_) | FieldMut::Sensors(_) | FieldMut::Protections(_) | FieldMut::Extra(_) => {}
    }
}
