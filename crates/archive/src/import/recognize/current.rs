//! The current: its column, its unit and its sign.

use packwatch_model::Field;

use super::columns::Columns;
use super::sign;
use crate::import::header::Header;
use crate::import::options::CurrentSign;
use crate::import::plan::{Input, Plan};
use crate::import::refusal::Refusal;
use crate::import::sample::quantile;
use crate::import::unit::{AMPERE, Dimension, Unit, VOLT};
use crate::import::vocabulary::Term::{self, Balance, Cell, Charge, Discharge, Highest, Lowest};

const FIELD: &Field = Field::named("current_a").expect("a reading has a current");
/// A battery that carries more for a twentieth of the time is written in a smaller unit.
const MAX_USUAL_A: f64 = 1000.0;

pub(super) fn add(columns: &mut Columns, plan: &mut Plan) -> Result<(), Refusal> {
    let candidates = |columns: &Columns, directions: &[Term]| {
        let has_direction =
            |header: &Header| [Charge, Discharge].iter().all(|it| header.has(*it) == directions.contains(it));
        columns.free(|column, header| {
            let is_current = columns.dimension(column) == Some(Dimension::Current);
            is_current && has_direction(header) && !header.has_any(&[Balance, Cell, Highest, Lowest])
        })
    };
    let signed = [candidates(columns, &[]), candidates(columns, &[Charge, Discharge])].concat();
    let mut column = columns.choose(FIELD.name, signed)?;
    if column.is_none() && columns.options.column(FIELD.name).is_none() {
        let charging = columns.choose(FIELD.name, candidates(columns, &[Charge]))?;
        let discharging = columns.choose(FIELD.name, candidates(columns, &[Discharge]))?;
        if let (Some(charging), Some(discharging)) = (charging, discharging) {
            return add_pair(columns, plan, charging, discharging);
        }
        column = charging.or(discharging);
    }
    let Some(column) = column else { return Ok(()) };

    let unit = unit(columns, plan, column)?;
    let (sign, reason) = match columns.options.current_sign {
        Some(sign) => (sign, "as given"),
        None => sign::find(columns, plan, &Input::new(column, unit))?,
    };
    let (signed_unit, direction) = match sign {
        CurrentSign::ChargePositive => (unit, "charge"),
        CurrentSign::DischargePositive => (unit.negated(), "discharge"),
    };
    let title = columns.title(column);
    columns.summary.explain(FIELD.name, format!("{title:?} in {unit}, positive in {direction}, {reason}"));
    plan.singles.push((FIELD, Input::new(column, signed_unit)));
    Ok(())
}

/// Inverters log a column for each direction. If both flow at once, they are a BMS's limits.
fn add_pair(columns: &mut Columns, plan: &mut Plan, charging: usize, discharging: usize) -> Result<(), Refusal> {
    let rows = &columns.sample.rows;
    let both_flow = rows.iter().filter(|row| row.values[charging].abs() > 0.0 && row.values[discharging].abs() > 0.0);
    if both_flow.count() * 2 > rows.len() {
        return Ok(());
    }
    let unit = unit(columns, plan, charging)?;
    let phrase = format!("{:?} less {:?}, in {unit}", columns.title(charging), columns.title(discharging));
    columns.summary.explain(FIELD.name, phrase);
    plan.singles.push((FIELD, Input::new(charging, unit)));
    plan.discharge = Some(Input::new(discharging, unit));
    Ok(())
}

fn unit(columns: &Columns, plan: &Plan, column: usize) -> Result<Unit, Refusal> {
    if let Some(unit) = columns.stated_unit(column, FIELD.name) {
        return Ok(unit);
    }
    let high = quantile(columns.values(column).map(f64::abs), 0.95).unwrap_or(0.0);
    let voltage_unit = plan.single("voltage_v").map(|input| input.unit);
    // A logger that writes the voltage as the BMS's own whole number does the same with the current.
    let is_raw = voltage_unit.is_some_and(|unit| unit != VOLT) && columns.is_whole(column) && high > 0.0;
    if is_raw || high > MAX_USUAL_A {
        return Err(columns.unclear_unit(column, FIELD.name, "A, 0.1A, 0.01A or mA"));
    }
    Ok(AMPERE)
}
