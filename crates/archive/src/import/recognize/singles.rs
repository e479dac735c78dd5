//! The fields that one column fills, but for the current and the temperatures.

use packwatch_model::extra;

use super::cells::unit_by_size;
use super::columns::{Columns, keep_best};
use crate::import::header::Header;
use crate::import::options::{dimension, single_fields};
use crate::import::plan::{Input, Plan};
use crate::import::refusal::Refusal;
use crate::import::sample::{median, quantile};
use crate::import::unit::{AMPERE_HOUR, Dimension, MILLIVOLT, PERCENT, Unit, VOLT};
use crate::import::vocabulary::Term::{
    Balance, Battery, Capacity, Cell, Charge, Cycles, Discharge, Enabled, Full, Highest, Level, Lowest, Mosfet, Pack,
    Remaining, Soc, Soh,
};

/// A doubt about one of these refuses the file. Any other field is then left out, with a note.
const ESSENTIAL: [&str; 2] = ["voltage_v", "soc_percent"];
const VOLTAGE_UNITS: [Unit; 4] = [VOLT, VOLT.in_steps(10.0), VOLT.in_steps(100.0), MILLIVOLT];
/// LeafSpy writes the charge and the capacity in such steps.
const LEAFSPY_STEPS: f64 = 10_000.0;
const MAX_PACK_V: f64 = 1000.0;
const MAX_CAPACITY_AH: f64 = 2000.0;

pub(super) fn add(columns: &mut Columns, plan: &mut Plan) -> Result<(), Refusal> {
    let cell_sum_v = cell_sum_v(columns, plan);
    plan.cell_min = settle(columns, extra::CELL_MIN_V, None)?;
    plan.cell_max = settle(columns, extra::CELL_MAX_V, None)?;
    for field in single_fields().filter(|field| field.name != "current_a") {
        if let Some(input) = settle(columns, field.name, cell_sum_v)? {
            plan.singles.push((field, input));
        }
    }
    Ok(())
}

fn settle(columns: &mut Columns, field: &'static str, cell_sum_v: Option<f64>) -> Result<Option<Input>, Refusal> {
    let is_essential = ESSENTIAL.contains(&field) || columns.options.column(field).is_some();
    match find(columns, field, cell_sum_v) {
        Err(doubt) if !is_essential => {
            columns.summary.explain(field, format!("left out, as {doubt}"));
            Ok(None)
        }
        outcome => outcome,
    }
}

fn find(columns: &mut Columns, field: &'static str, cell_sum_v: Option<f64>) -> Result<Option<Input>, Refusal> {
    let mut candidates = columns.free(|column, header| could_be(columns, column, header, field));
    let adds_up = |columns: &Columns, column| {
        let typical = columns.typical(column).filter(|_| field == "voltage_v")?;
        let sum_v = cell_sum_v?;
        VOLTAGE_UNITS.into_iter().find(|unit| (unit.convert(typical) / sum_v - 1.0).abs() < 0.15)
    };
    keep_best(&mut candidates, |column| adds_up(columns, column).is_some());
    let Some(column) = columns.choose(field, candidates)? else { return Ok(None) };
    let unit = match columns.options.unit(field).or(adds_up(columns, column)).or(columns.stated_unit(column, field)) {
        Some(unit) => unit,
        None => unit_by_values(columns, column, field)?,
    };
    let input = if is_cell_extreme(field) { Input::cell(column, unit) } else { Input::new(column, unit) };
    columns.explain(field, &input);
    Ok(Some(input))
}

fn is_cell_extreme(field: &str) -> bool {
    field == extra::CELL_MIN_V || field == extra::CELL_MAX_V
}

fn could_be(columns: &Columns, column: usize, header: &Header, field: &str) -> bool {
    let measures = columns.dimension(column);
    if is_cell_extreme(field) {
        let is_voltage = measures == Some(Dimension::Voltage) || (measures.is_none() && header.has(Cell));
        // ESPHome's `max_voltage_cell` is that cell's number.
        let is_number = || columns.is_whole(column) && columns.typical(column).is_some_and(|it| it < 500.0);
        let fits = |typical| unit_by_size(typical).is_some_and(|unit| header.has(Cell) || unit.convert(typical) < 5.0);
        let extreme = if field == extra::CELL_MIN_V { Lowest } else { Highest };
        return is_voltage && header.has(extreme) && !is_number() && columns.typical(column).is_some_and(fits);
    }
    if header.has_any(&[Highest, Lowest, Cell]) {
        return false;
    }
    let is_share = measures == Some(Dimension::Share);
    let is_charge = measures == Some(Dimension::Charge) && !header.has_any(&[Charge, Discharge]);
    let is_switch = measures.is_none() && header.has_any(&[Mosfet, Enabled]);
    match field {
        "voltage_v" => {
            measures == Some(Dimension::Voltage) && !header.has_any(&[Charge, Discharge, Balance, Mosfet, Full])
        }
        "soc_percent" => {
            let is_plain_share = is_share && header.qualifiers().next().is_none() && !header.has(Soh);
            let is_the_batterys = header.has_any(&[Battery, Pack]) || columns.is_kin(column);
            let is_level = is_the_batterys && header.has(Level) && measures.is_none();
            (is_share && header.has(Soc))
                || is_level
                || (is_plain_share && header.has_any(&[Battery, Remaining, Charge, Capacity]))
        }
        "soh_percent" => is_share && header.has(Soh),
        "remaining_ah" => is_charge && header.has(Remaining),
        "capacity_ah" => {
            is_charge
                && header.has_any(&[Full, Capacity])
                && !header.has_any(&[Remaining, Cycles])
                && is_steady(columns, column)
        }
        "cycled_ah" => is_charge && header.has(Cycles),
        "cycles" => measures.is_none() && header.has(Cycles),
        "balance_current_a" => measures == Some(Dimension::Current) && header.has(Balance),
        "charge_enabled" => is_switch && header.has(Charge),
        "discharge_enabled" => is_switch && header.has(Discharge),
        // The power follows from the voltage and the current, which settles its sign.
        _ => false,
    }
}

/// A bench logger's `Capacity` counts up from 0, and is not the pack's.
fn is_steady(columns: &Columns, column: usize) -> bool {
    let [low, high] = [0.1, 0.9].map(|share| quantile(columns.values(column), share).unwrap_or(0.0));
    low > 0.7 * high
}

/// Some BMSs call their percentage `capacity remaining`.
fn may_be_percent(columns: &Columns, column: usize) -> bool {
    let has_soc = columns.headers.iter().any(|header| header.has(Soc));
    let is_given = columns.options.column("remaining_ah").is_some() || columns.options.column("soc_percent").is_some();
    !has_soc && !is_given && columns.is_whole(column) && columns.values(column).all(|value| value <= 100.0)
}

fn unit_by_values(columns: &Columns, column: usize, field: &'static str) -> Result<Unit, Refusal> {
    let typical = columns.typical(column).unwrap_or(0.0);
    let high = quantile(columns.values(column), 0.95).unwrap_or(0.0);
    let unclear = |choices| columns.unclear_unit(column, field, choices);
    match dimension(field) {
        Dimension::Voltage if is_cell_extreme(field) => unit_by_size(typical).ok_or_else(|| unclear("V or mV")),
        Dimension::Voltage if typical > MAX_PACK_V => Err(unclear("mV, 0.01V or 0.1V")),
        Dimension::Share if high <= 1.0 && !columns.is_whole(column) => Ok(PERCENT.in_steps(0.01)),
        Dimension::Share => {
            let mut units = [1.0, 10.0, 100.0, LEAFSPY_STEPS].map(|steps| PERCENT.in_steps(steps)).into_iter();
            units.find(|unit| unit.convert(high) <= 110.0).ok_or_else(|| unclear("% or 0.1%"))
        }
        Dimension::Charge if columns.headers[column].has_word("ahr") && typical > LEAFSPY_STEPS => {
            Ok(AMPERE_HOUR.in_steps(LEAFSPY_STEPS))
        }
        Dimension::Charge if field == "remaining_ah" && may_be_percent(columns, column) => {
            let title = columns.title(column).into();
            Err(Refusal::ChargeOrShare { title, number: column + 1 })
        }
        Dimension::Charge if typical > MAX_CAPACITY_AH && field != "cycled_ah" => Err(unclear("Ah, mAh or 10mAh")),
        Dimension::Current if high > 20.0 => Err(unclear("A or mA")),
        other => Ok(Unit::base(other)),
    }
}

fn cell_sum_v(columns: &Columns, plan: &Plan) -> Option<f64> {
    let typical_v = |input: &Input| Some(input.unit.convert(columns.typical(input.column)?).abs());
    let cells_v: Vec<_> = plan.cells.iter().flatten().filter_map(typical_v).collect();
    if plan.has_taps {
        return cells_v.last().copied();
    }
    Some(cells_v.len() as f64 * median(cells_v)?)
}
