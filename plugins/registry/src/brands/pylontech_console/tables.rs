//! Reads the bodies of replies. They have no checksum, so a row that is out of shape is rejected.

use std::str::FromStr;

use packwatch_sdk::wire::scaled;
use packwatch_sdk::{Reading, Rejection, extra};

const NO_VALUE: &str = "-";
const TEMPERATURES: [(&str, &str); 4] = [("Tempr", "board"), ("Tlow", "min"), ("Thigh", "max"), ("MosTempr", "mosfet")];
/// A cell's number, voltage and temperature, four states, its charge in per cent, and a number with `mAH`.
const MIN_CELL_WORDS: usize = 10;

pub(super) fn is_stack_table(body: &[String]) -> bool {
    body.iter().any(|line| is_stack_header(line))
}

fn is_stack_header(line: &str) -> bool {
    line.starts_with("Power ") && line.split_whitespace().any(|name| name == "Volt")
}

/// A module's number and its values, or why its row is of no use.
pub(super) type StackRow = Result<(u8, Reading), Rejection>;

/// The modules in the reply to `pwr`.
pub(super) fn stack_rows(body: &[String]) -> Result<Vec<StackRow>, Rejection> {
    let mut lines = body.iter().skip_while(|line| !is_stack_header(line));
    let header = lines.next().ok_or_else(|| Rejection::malformed("the table of modules has no header"))?;
    let mut columns = Vec::new();
    for name in header.split_whitespace() {
        columns.push(name);
        // A date and a time of day.
        if name == "Time" {
            columns.push(name);
        }
    }
    let rows = lines.filter(|line| *line != header && !line.split_whitespace().any(|word| word == "Absent"));
    Ok(rows.map(|line| Row::new(&columns, line)?.to_reading()).collect())
}

/// Each word of a module's row, with the name of its column. The columns differ by firmware.
struct Row<'a>(Vec<(&'a str, &'a str)>);

impl<'a> Row<'a> {
    fn new(columns: &[&'a str], line: &'a str) -> Result<Self, Rejection> {
        let words: Vec<_> = columns.iter().copied().zip(line.split_whitespace()).collect();
        if words.len() < columns.len() {
            return Err(Rejection::malformed("a module's row has fewer words than the header"));
        }
        Ok(Self(words))
    }

    fn to_reading(&self) -> StackRow {
        let number = self.word("Power").and_then(|word| word.parse().ok()).filter(|number| *number > 0);
        let number = number.ok_or_else(|| bad_number("Power"))?;
        let percent = |word: &str| word.strip_suffix('%')?.parse::<u8>().ok();
        let soc_percent = self.word("Coulomb").map(|word| percent(word).ok_or_else(|| bad_number("Coulomb")));
        let mut reading = Reading {
            voltage_v: self.thousandths("Volt")?,
            current_a: self.thousandths("Curr")?,
            soc_percent: soc_percent.transpose()?.map(f64::from),
            ..Reading::default()
        };
        for (column, sensor) in TEMPERATURES {
            reading.temperatures_c.set_known(sensor, self.thousandths(column)?);
        }
        reading.extra.set_known(extra::CELL_MIN_V, self.thousandths("Vlow")?);
        reading.extra.set_known(extra::CELL_MAX_V, self.thousandths("Vhigh")?);
        reading.extra.set_known("state", self.word("Base.St").map(state));
        reading.extra.set("warnings", self.warnings().join(","));
        Ok((number, reading))
    }

    /// What the words other than `Normal` mean is not known, so each is passed on with its column.
    fn warnings(&self) -> Vec<String> {
        let states = self.0.iter().filter(|(column, _)| column.ends_with(".St") && *column != "Base.St");
        let troubles = states.filter(|(_, word)| !["Normal", NO_VALUE].contains(word));
        troubles.map(|(column, word)| format!("{column}={word}")).collect()
    }

    fn word(&self, column: &str) -> Option<&'a str> {
        self.0.iter().find(|(name, _)| *name == column).map(|(_, word)| *word).filter(|word| *word != NO_VALUE)
    }

    fn thousandths(&self, column: &str) -> Result<Option<f64>, Rejection> {
        self.word(column).map_or(Ok(None), |word| thousandths(word, column))
    }
}

fn state(word: &str) -> String {
    match word {
        "Charge" => "charging".into(),
        "Dischg" => "discharging".into(),
        other => other.to_lowercase(),
    }
}

/// What the reply to `bat` adds to a module's row.
#[derive(Default)]
pub(super) struct Cells {
    pub(super) voltages_v: Vec<Option<f64>>,
    /// The lowest, since Pytes counts for each cell.
    pub(super) remaining_ah: Option<f64>,
    /// Empty where the firmware does not say.
    pub(super) balancing: Vec<Option<bool>>,
}

/// The header has names of two words, and the columns in the middle differ. So a row is read from both ends.
pub(super) fn cells(body: &[String]) -> Result<Cells, Rejection> {
    let mut lines = body.iter().skip_while(|line| !line.starts_with("Battery "));
    let header = lines.next().ok_or_else(|| Rejection::malformed("the table of cells has no header"))?;
    let mut cells = Cells::default();
    for (index, line) in lines.filter(|line| *line != header).enumerate() {
        let mut words: Vec<_> = line.split_whitespace().collect();
        if header.ends_with("BAL") {
            cells.balancing.push(match words.pop() {
                Some("Y") => Some(true),
                Some("N") => Some(false),
                Some(NO_VALUE) => None,
                _ => return Err(Rejection::malformed("a cell's row does not end in `Y` or `N`")),
            });
        }
        let unit = words.iter().position(|word| word.eq_ignore_ascii_case("mAH"));
        let Some(unit) = unit.filter(|unit| unit + 1 >= MIN_CELL_WORDS) else {
            return Err(Rejection::malformed("a cell's row has too few words"));
        };
        // Two rows that have lost the line end between them would hide the second.
        if words[0].parse() != Ok(index) || words[unit + 1..].iter().any(|word| word.eq_ignore_ascii_case("mAH")) {
            return Err(Rejection::malformed("the cells' numbers do not run from 0 without a gap"));
        }
        cells.voltages_v.push(thousandths(words[1], "Volt")?);
        let remaining_ah = thousandths(words[unit - 1], "Coulomb")?;
        cells.remaining_ah = cells.remaining_ah.into_iter().chain(remaining_ah).reduce(f64::min);
    }
    if cells.voltages_v.is_empty() {
        return Err(Rejection::malformed("the table of cells has no rows"));
    }
    Ok(cells)
}

/// The lines of the form `Name : value`.
pub(super) struct Properties<'a>(Vec<(&'a str, &'a str)>);

impl<'a> Properties<'a> {
    pub(super) fn new(body: &'a [String]) -> Self {
        Self(body.iter().filter_map(|line| line.split_once(':')).collect())
    }

    /// Firmware differs in the spaces and the letter case of a name.
    pub(super) fn text(&self, name: &str) -> Option<&'a str> {
        let words = |name: &str| name.split_whitespace().map(str::to_lowercase).collect::<Vec<_>>();
        let (_, value) = self.0.iter().find(|(known, _)| words(known) == words(name))?;
        Some(value.trim()).filter(|value| !value.is_empty() && *value != NO_VALUE)
    }

    /// The digits that the value starts with.
    pub(super) fn number<T: FromStr>(&self, name: &str) -> Option<T> {
        self.text(name)?.split(|letter: char| !letter.is_ascii_digit()).next()?.parse().ok()
    }
}

fn thousandths(word: &str, column: &str) -> Result<Option<f64>, Rejection> {
    if word == NO_VALUE {
        return Ok(None);
    }
    word.parse::<i32>().map(|raw| Some(scaled(raw, 1000))).map_err(|_| bad_number(column))
}

fn bad_number(column: &str) -> Rejection {
    Rejection::malformed(format!("the column `{column}` holds no number"))
}
