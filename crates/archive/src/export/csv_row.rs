//! The values of a CSV file, with no text that a spreadsheet would run.

use std::fmt::{Display, Write as _};
use std::io::{self, Write};

/// Writes one row after another, value by value.
pub(super) struct CsvRow<W: Write> {
    csv: csv::Writer<W>,
    scratch: String,
}

impl<W: Write> CsvRow<W> {
    pub(super) fn new(out: W) -> Self {
        Self { csv: csv::Writer::from_writer(out), scratch: String::new() }
    }

    pub(super) fn put(&mut self, value: Option<impl Display>) -> io::Result<()> {
        self.scratch.clear();
        if let Some(value) = value {
            write!(self.scratch, "{value}").map_err(io::Error::other)?;
        }
        self.csv.write_field(&self.scratch).map_err(into_io)
    }

    pub(super) fn put_text(&mut self, text: Option<&str>) -> io::Result<()> {
        self.put(text.map(Defused))
    }

    pub(super) fn put_cells(&mut self, cells: &[Option<f64>], width: usize) -> io::Result<()> {
        for index in 0..width {
            self.put(cells.get(index).copied().flatten())?;
        }
        Ok(())
    }

    pub(super) fn end(&mut self) -> io::Result<()> {
        self.csv.write_record(None::<&[u8]>).map_err(into_io)
    }

    pub(super) fn flush(&mut self) -> io::Result<()> {
        self.csv.flush()
    }
}

/// After these a spreadsheet may start a new field.
const SEPARATORS: [char; 4] = [';', '\t', '\r', '\n'];

/// Text with an apostrophe before what a spreadsheet would run as a formula, also one that splits at `;` or tabs.
struct Defused<'a>(&'a str);

impl Display for Defused<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        for piece in self.0.split_inclusive(SEPARATORS) {
            let is_formula = piece.trim_start_matches([' ', '"']).starts_with(['=', '+', '-', '@']);
            // An apostrophe of its own gets one too, so that the text can be restored.
            if is_formula || piece.starts_with('\'') {
                formatter.write_char('\'')?;
            }
            formatter.write_str(piece)?;
        }
        Ok(())
    }
}

/// The text as it was before it got its apostrophes.
pub(crate) fn restore_text(written: &str) -> String {
    written.split_inclusive(SEPARATORS).map(|piece| piece.strip_prefix('\'').unwrap_or(piece)).collect()
}

/// Keeps the kind, by which a closed pipe is known.
fn into_io(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_separator_leaves_a_formula() {
        assert_eq!(Defused("=A1;b-c; +2\t@x\n-3").to_string(), "'=A1;b-c;' +2\t'@x\n'-3");
    }
}
