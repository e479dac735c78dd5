//! The voltages of the cells, and the resistances of their leads.

use packwatch_model::extra;

use super::columns::{Columns, keep_best, plainest};
use super::series::{Member, Series};
use crate::import::header::{self, Header};
use crate::import::options::Target;
use crate::import::plan::{Input, Plan};
use crate::import::refusal::Refusal;
use crate::import::sample::{median, quantile};
use crate::import::unit::{Dimension, MILLIOHM, MILLIVOLT, OHM, Unit, VOLT};
use crate::import::vocabulary::{self, Term};

const FIELD: &str = "cells_v";
/// From a nickel cell to a 12 V block.
const TYPICAL_V: std::ops::Range<f64> = 0.8..17.0;
/// An open input stays within this share of a cell's voltage from 0.
const NOISE_SHARE: f64 = 0.02;
/// The step from one tap to the next is within this share of the first.
const MAX_TAP_MISMATCH: f64 = 0.3;
/// The pack's voltage is within this share of the sum of its cells.
const MAX_TOTAL_MISMATCH: f64 = 0.03;
/// A lead has tens of milliohms, so a number above this is not in ohms.
const MAX_LEAD_OHM: f64 = 5.0;

pub(super) fn add_cells(columns: &mut Columns, plan: &mut Plan) -> Result<(), Refusal> {
    let series = match columns.options.column(FIELD) {
        Some(pattern) => Series::given(columns, FIELD, pattern)?,
        None => find(columns)?.map(|series| without_total(columns, series)),
    };
    if let Some(series) = series {
        plan.has_taps = are_taps(columns, &series);
        let unit = unit(columns, &single_cells(columns, &series))?;
        let places = series.places(columns, FIELD)?;
        plan.cells = places.into_iter().map(|column| Some(Input::cell(column?, unit))).collect();
        let unused = mark_unused(columns, &mut plan.cells);
        let from_zero = if series.counts_from_zero() { ", counted from 0, so that its 0 is cell 1" } else { "" };
        let unused = if unused > 0 { format!("; the last {unused} are unused") } else { String::new() };
        let taps = if plan.has_taps { ", each less the one before, as they rise in steps of one cell" } else { "" };
        columns.summary.explain(FIELD, format!("{} in {unit}{taps}{from_zero}{unused}", series.describe(columns)));
        for column in series.columns() {
            columns.take(column);
        }
        columns.set_battery_name(battery_name(&series.header));
    }
    for (target, wanted) in columns.options.columns() {
        let Target::Cell(number) = *target else { continue };
        let field = format!("cell_{number}_v");
        let column = header::find(&columns.sample.titles, &field, wanted)?;
        let input = column.map(|column| unit(columns, &[column]).map(|unit| Input::cell(column, unit))).transpose()?;
        if let Some(input) = &input {
            columns.explain(&field, input);
        }
        plan.cells.resize(plan.cells.len().max(number), None);
        plan.cells[number - 1] = input;
    }
    explain_dead(columns, &plan.cells);
    Ok(())
}

pub(super) fn add_leads(columns: &mut Columns, plan: &mut Plan) -> Result<(), Refusal> {
    let field = extra::LEAD_RESISTANCES_OHM;
    let series = match columns.options.column(field) {
        Some(pattern) => Series::given(columns, field, pattern)?,
        None => {
            let mut candidates = columns.free(|_, header| header.has(Term::Lead));
            columns.prefer_kin(&mut candidates);
            <[Series; 1]>::try_from(Series::among(columns, &candidates)).ok().map(|[only]| only)
        }
    };
    let Some(series) = series else { return Ok(()) };
    let Some(typical) = level(columns, series.columns()) else { return Ok(()) };
    let by_size = if typical > MAX_LEAD_OHM { MILLIOHM } else { OHM };
    let unit = columns.stated_unit(series.members[0].column, field).unwrap_or(by_size);
    plan.leads = series.places(columns, field)?.into_iter().map(|column| Some(Input::new(column?, unit))).collect();
    mark_unused(columns, &mut plan.leads);
    columns.summary.explain(field, format!("{} in {unit}", series.describe(columns)));
    Ok(())
}

/// The unit in which `typical` is a cell's voltage.
pub(super) fn unit_by_size(typical: f64) -> Option<Unit> {
    [VOLT, MILLIVOLT].into_iter().find(|unit| TYPICAL_V.contains(&unit.convert(typical)))
}

fn find(columns: &Columns) -> Result<Option<Series>, Refusal> {
    let candidates = columns.free(|column, header| {
        let is_voltage = match columns.dimension(column) {
            Some(dimension) => dimension == Dimension::Voltage || is_c_and_number(header),
            None => header.has(Term::Cell),
        };
        let is_other = header.has_any(&[Term::Highest, Term::Lowest, Term::Balance]);
        is_voltage && !is_other && (header.has(Term::Cell) || !header.has(Term::Elsewhere))
    });
    let typical = |series: &Series| level(columns, single_cells(columns, series).into_iter());
    let fits_by_size = |series: &Series| typical(series).and_then(unit_by_size).is_some();
    let all = Series::among(columns, &candidates);
    let is_plausible = |series: &&Series| {
        let counts_from_start = series.members.iter().any(|member| member.number <= 1);
        let is_numbered = series.members.len() >= 2 && counts_from_start && fits_by_size(series);
        is_numbered || (series.header.has(Term::Cell) && typical(series).is_some())
    };
    let mut plausible: Vec<_> = all.iter().filter(is_plausible).collect();
    keep_best(&mut plausible, |series| {
        (fits_by_size(series), series.members.len() >= 2, series.header.has(Term::Cell))
    });
    let headers: Vec<_> = plausible.iter().map(|series| &series.header).collect();
    let plain: Vec<_> = plainest(&headers).into_iter().map(|index| plausible[index]).collect();
    // `bms_2_cell_1` is a second battery, and no variant of `bms_cell_1`.
    let has_numbered_name = headers.iter().any(|header| header.numbers().next().is_some());
    match if has_numbered_name { &plausible[..] } else { &plain[..] } {
        [] => Ok(None),
        [only] => Ok(Some((*only).clone())),
        several => {
            let candidates: Vec<_> = several.iter().take(4).map(|series| series.describe(columns)).collect();
            let example = format!("'{FIELD}={}'", several[0].pattern(columns));
            Err(Refusal::SeveralColumns { field: FIELD.into(), candidates: candidates.join(" or "), example })
        }
    }
}

/// A bench logger's first or last input, such as `V0` or `V5` beside four cells, may be across the whole pack.
fn without_total(columns: &Columns, mut series: Series) -> Series {
    if series.members.len() < 3 || are_taps(columns, &series) {
        return series;
    }
    let typical = |member: &Member| columns.typical(member.column).unwrap_or(0.0).abs();
    let sum: f64 = series.members.iter().map(typical).sum();
    let level = level(columns, series.columns()).unwrap_or(0.0);
    let last_number = series.members.iter().map(|member| member.number).max();
    series.members.retain(|member| {
        let is_at_end = member.number == 0 || Some(member.number) == last_number;
        let others = sum - typical(member);
        let is_total = others > 1.5 * level && (typical(member) / others - 1.0).abs() < MAX_TOTAL_MISMATCH;
        !(is_at_end && is_total)
    });
    series
}

/// Whether the second is about twice the first, and so on, as where each is measured from the pack's negative end. Two
/// alone may be a sound cell and a failed one.
fn are_taps(columns: &Columns, series: &Series) -> bool {
    let typicals: Vec<_> = series.columns().map_while(|column| columns.typical(column)).collect();
    let is_one_more = |[below, tap]: &[f64; 2]| ((tap - below) / typicals[0] - 1.0).abs() < MAX_TAP_MISMATCH;
    let is_in_order = series.members.is_sorted_by_key(|member| member.number);
    is_in_order && typicals.len() >= 3 && typicals.array_windows().all(is_one_more)
}

/// The columns that hold the voltage of one cell.
fn single_cells(columns: &Columns, series: &Series) -> Vec<usize> {
    let count = if are_taps(columns, series) { 1 } else { series.members.len() };
    series.columns().take(count).collect()
}

/// What the columns that are in use typically hold, without its sign. They may be the fewer.
fn level(columns: &Columns, members: impl Iterator<Item = usize>) -> Option<f64> {
    let values = members.flat_map(|column| columns.values(column)).map(f64::abs);
    let values: Vec<_> = values.filter(|value| *value != 0.0).collect();
    let noise = NOISE_SHARE * quantile(values.iter().copied(), 0.99)?;
    median(values.into_iter().filter(|value| *value > noise))
}

/// In `C1`, the letter is a cell and no degree.
fn is_c_and_number(header: &Header) -> bool {
    header.words.len() == 2 && header.words[0] == "c"
}

/// The user's unit, or else the one that fits the values, or else the header's.
fn unit(columns: &Columns, members: &[usize]) -> Result<Unit, Refusal> {
    let typical = level(columns, members.iter().copied());
    let unit = columns.options.unit(FIELD).or(typical.and_then(unit_by_size));
    let unit = unit.or(columns.stated_unit(members[0], FIELD));
    unit.ok_or_else(|| columns.unclear_unit(members[0], FIELD, "V, mV, 0.01V or 0.1mV"))
}

/// Loggers have columns for more cells than a pack has. Those at the end that never look like the others, and are
/// nearly always empty or near 0, are unused. Should one hold a value after all, it is read.
fn mark_unused(columns: &Columns, inputs: &mut [Option<Input>]) -> usize {
    let level = level(columns, inputs.iter().flatten().map(|input| input.column)).unwrap_or(0.0);
    let noise = -NOISE_SHARE * level..=NOISE_SHARE * level;
    let is_unused = |column| {
        let others: Vec<_> = columns.values(column).filter(|value| !noise.contains(value)).collect();
        others.len() * 100 <= columns.sample.rows.len()
            && others.iter().all(|value| (value.abs() / level - 1.0).abs() > 0.3)
    };
    let mut count = 0;
    for input in inputs.iter_mut().rev().flatten().take_while(|input| is_unused(input.column)) {
        input.idle = Some(noise.clone());
        count += 1;
    }
    count
}

/// Amid the others, a cell that is always at 0 V is dead or was never fitted, and only its owner knows which.
fn explain_dead(columns: &mut Columns, cells: &[Option<Input>]) {
    let is_dead = |input: &Input| {
        input.idle.is_none() && columns.has_numbers(input.column) && columns.typical(input.column).is_none()
    };
    if let Some(index) = cells.iter().position(|input| input.as_ref().is_some_and(is_dead)) {
        let number = index + 1;
        let phrase = format!("cell {number} never has a voltage; if it is not fitted, add --column cell_{number}_v=");
        columns.summary.explain(FIELD, phrase);
    }
}

/// The words before the first that says "cell" or "voltage".
fn battery_name(header: &Header) -> &[String] {
    let is_name = |word: &&String| {
        !matches!(vocabulary::term(word), Some(Term::Cell | Term::Voltage))
            && !["v", "c", "mv"].contains(&word.as_str())
    };
    &header.words[..header.words.iter().take_while(is_name).count()]
}
