//! Reads a file that has a row for each reading.

use packwatch_model::{Event, Timestamp};

use super::options::Decimal;
use super::packs::Packs;
use super::plan::Converter;
use super::recognize::recognize;
use super::refusal::Refusal;
use super::sample::{Row, Sample};
use super::summary::{Skip, Summary};
use super::survey::Survey;
use super::text::number;
use super::text::table::{get, line};
use super::time;
use super::vocabulary::Term;

pub(super) fn read(
    survey: &Survey,
    summary: &mut Summary,
    visit: &mut dyn FnMut(Event) -> Result<(), Refusal>,
) -> Result<(), Refusal> {
    let mut clock = time::clock(survey, summary)?;
    let mut packs = Packs::new(survey)?;
    let columns = 0..survey.titles.len();
    let decimals = columns.clone().map(|column| decimal(survey, column)).collect::<Result<Vec<_>, _>>()?;

    let mut rows = Vec::new();
    let mut sample_clock = clock.clone();
    for row in &survey.rows {
        if let Some(time_ms) = sample_clock.time_ms(row)? {
            let values = columns.clone().map(|column| number::value(get(row, column), decimals[column])).collect();
            rows.push(Row { pack: packs.index(row)?, time_ms, values });
        }
    }
    let units = columns.map(|column| survey.fields(column).take(16).find_map(number::unit)).collect();
    let taken = clock.columns().into_iter().chain(packs.column).collect();
    let plan = recognize(Sample { titles: survey.titles.clone(), units, taken, rows }, survey.options, summary)?;
    for column in plan.columns() {
        survey.decimal(column)?;
    }
    if plan.columns().iter().any(|column| decimals[*column] == Decimal::Comma) {
        summary.explain("numbers", "with a decimal comma");
    }

    let mut converter = Converter::new(&plan, &survey.options.no_value);
    let mut table = survey.table()?;
    while let Some(row) = table.next(summary)? {
        let Some(time) = clock.time_ms(row)?.and_then(|time_ms| Timestamp::from_millisecond(time_ms).ok()) else {
            summary.skip(Skip::NoTime, line(row));
            continue;
        };
        let Some(body) = converter.reading(|column| number::value(get(row, column), decimals[column])) else {
            summary.skip(Skip::NoValue, line(row));
            continue;
        };
        let pack = packs.index(row)?;
        visit(Event { time: Some(time), pack: packs.all[pack].clone(), body })?;
    }
    converter.explain(summary);
    packs.explain(survey, summary);
    clock.finish(summary)
}

/// The numbers of a column that seems to be of no use may be ambiguous, unless it proves to be needed after all.
fn decimal(survey: &Survey, column: usize) -> Result<Decimal, Refusal> {
    let header = &survey.headers[column];
    match survey.decimal(column) {
        Err(_) if header.dimension().is_none() || header.has(Term::Decoy) => Ok(Decimal::Comma),
        outcome => outcome,
    }
}
