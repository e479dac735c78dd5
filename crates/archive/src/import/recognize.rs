//! Works out which column is which field, in which unit, from the words of its header and from its values.
//!
//! The cells come first. Their sum tells the pack's voltage from a charger's, and what their headers start with tells
//! this battery's other columns from another's.

mod cells;
mod columns;
mod current;
mod series;
mod sign;
mod singles;
mod temperatures;

use columns::Columns;

use super::options::Options;
use super::plan::Plan;
use super::refusal::{Refusal, listed};
use super::sample::Sample;
use super::summary::Summary;

/// The plan for a file. Each of its choices goes into `summary`.
pub(super) fn recognize(mut sample: Sample, options: &Options, summary: &mut Summary) -> Result<Plan, Refusal> {
    if sample.rows.is_empty() {
        return Err(Refusal::NoRows);
    }
    sample.rows.sort_by_key(|row| (row.pack, row.time_ms));
    let mut columns = Columns::new(&sample, options, summary);
    let mut plan = Plan::default();
    cells::add_cells(&mut columns, &mut plan)?;
    cells::add_leads(&mut columns, &mut plan)?;
    singles::add(&mut columns, &mut plan)?;
    current::add(&mut columns, &mut plan)?;
    temperatures::add(&mut columns, &mut plan)?;

    let used = plan.columns();
    let unused = (0..sample.titles.len()).filter(|column| !used.contains(column) && !sample.taken.contains(column));
    let unused = listed(unused.map(|column| sample.titles[column].as_str()).filter(|title| !title.is_empty()));
    if used.is_empty() {
        return Err(Refusal::NothingKnown { present: unused });
    }
    if !unused.is_empty() {
        summary.explain("not used", unused);
    }
    Ok(plan)
}
