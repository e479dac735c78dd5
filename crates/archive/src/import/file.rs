//! Reads one file in whichever form it has.

use std::io;
use std::path::Path;

use packwatch_model::Event;

use super::change_columns::ChangeColumns;
use super::options::Options;
use super::refusal::Refusal;
use super::summary::Summary;
use super::survey::Survey;
use super::{changes, own, wide};

/// Gives `visit` each reading of a CSV file. A refusal can still come after the first of them.
pub fn read_csv(
    path: &Path,
    options: &Options,
    visit: &mut dyn FnMut(Event) -> io::Result<()>,
) -> Result<Summary, Refusal> {
    let survey = Survey::of(path, options)?;
    let mut summary = Summary::default();
    summary.explain("form", survey.dialect.to_string());
    if let Some(example) = survey.text_in_code_page() {
        summary.explain("text", format!("not UTF-8; if {example:?} is garbled, save the file as UTF-8"));
    }
    let mut readings = 0;
    let mut visit = |event| {
        readings += 1;
        visit(event).map_err(Refusal::Write)
    };
    if own::is_export(&survey) && !options.has_columns() {
        own::read(&survey, &mut summary, &mut visit)?;
    } else if let Some(layout) = ChangeColumns::find(&survey)? {
        changes::read(&survey, &layout, &mut summary, &mut visit)?;
    } else {
        wide::read(&survey, &mut summary, &mut visit)?;
    }
    if readings == 0 { Err(Refusal::NoRows) } else { Ok(summary) }
}
