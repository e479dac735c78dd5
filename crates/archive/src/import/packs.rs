//! Says which pack each row belongs to.

use std::collections::HashMap;
use std::sync::Arc;

use csv::ByteRecord;
use jiff::civil::Date;
use packwatch_model::{Name, Pack, check_name};

use super::refusal::{Refusal, listed};
use super::summary::Summary;
use super::survey::Survey;
use super::text::field;
use super::text::table::get;

/// What imported readings have for a protocol.
const PROTOCOL: &str = "csv";
pub(super) const MAX_PACKS: usize = 10_000;
/// The headers of a column that tells packs apart.
pub(super) const PACK_HEADERS: &[&str] = &[
    "pack",
    "pack name",
    "pack id",
    "pack no",
    "battery name",
    "battery id",
    "bms name",
    "bms id",
    "device",
    "device name",
    "device id",
    "node id",
    "address",
    "addr",
];

/// The packs of one file.
pub(super) struct Packs {
    /// From the user, or else from the name of the file.
    base_name: String,
    is_named: bool,
    pub column: Option<usize>,
    site_column: Option<usize>,
    pub all: Vec<Arc<Pack>>,
    indices: HashMap<Vec<u8>, usize>,
    key: Vec<u8>,
}

impl Packs {
    pub(super) fn new(survey: &Survey) -> Result<Self, Refusal> {
        let is_named = survey.options.name.is_some();
        let is_given = survey.options.column("pack").is_some();
        let has_several = |column: &usize| survey.fields(*column).any(|it| Some(it) != survey.fields(*column).next());
        // A column called `pack` may also hold its voltage.
        let is_measured = |column: &usize| {
            let is_fraction = |text: &str| text.replace(',', ".").parse::<f64>().is_ok_and(|it| it.fract() != 0.0);
            survey.fields(*column).any(|it| is_fraction(&field::text(it)))
        };
        let column = survey.column("pack", PACK_HEADERS)?.filter(|column| is_given || !is_measured(column));
        let column = column.filter(|column| !is_named || has_several(column));
        Ok(Self {
            base_name: survey.options.name.clone().unwrap_or_else(|| name_of_file(&survey.stem)),
            is_named,
            column,
            site_column: column.and(survey.named(&["site"])),
            all: Vec::new(),
            indices: HashMap::new(),
            key: Vec::new(),
        })
    }

    /// The place of a row's pack in `all`.
    pub(super) fn index(&mut self, row: &ByteRecord) -> Result<usize, Refusal> {
        if self.column.is_none() && !self.all.is_empty() {
            return Ok(0);
        }
        let [site, name] = [self.site_column, self.column].map(|it| it.map_or(&[][..], |it| field::trim(get(row, it))));
        self.key.clear();
        self.key.extend(site.iter().chain(b"\n").chain(name));
        if let Some(index) = self.indices.get(&self.key) {
            return Ok(*index);
        }
        if self.all.len() >= MAX_PACKS {
            return Err(Refusal::TooMany { what: "packs", limit: MAX_PACKS });
        }
        let name = match field::decode(name) {
            name if name.is_empty() => self.base_name.clone(),
            name if self.is_named || name.parse::<u64>().is_ok() => format!("{}-{name}", self.base_name),
            name => name.into_owned(),
        };
        let mut pack = Pack::new(name.clone(), PROTOCOL);
        pack.id.site = (!site.is_empty()).then(|| Name::new(&field::decode(site)));
        pack.check().map_err(|reason| Refusal::PackName { name, reason })?;
        self.indices.insert(self.key.clone(), self.all.len());
        self.all.push(Arc::new(pack));
        Ok(self.all.len() - 1)
    }

    pub(super) fn explain(&self, survey: &Survey, summary: &mut Summary) {
        let names: Vec<_> = self.all.iter().map(|pack| pack.id.to_string()).collect();
        let names = listed(names.iter().map(String::as_str));
        let phrase = match self.column {
            Some(column) => format!("{names}, from {:?}", survey.titles[column]),
            None if self.is_named => names,
            None => format!("{names}, after the file (see --name)"),
        };
        summary.explain("pack", phrase);
    }
}

/// Without the date and the `(2)` by which the files of one battery differ.
fn name_of_file(stem: &str) -> String {
    let is_separator = |letter: char| " _-.".contains(letter);
    let is_count = |text: &str| text.strip_suffix(')').is_some_and(|count| count.parse::<u8>().is_ok());
    let stem = stem.rsplit_once('(').filter(|(_, rest)| is_count(rest)).map_or(stem, |(name, _)| name);
    let starts_number = |at: &usize| !stem[..*at].ends_with(|letter: char| letter.is_ascii_digit());
    let date_at = stem.match_indices("20").map(|(at, _)| at).filter(starts_number).find(|at| is_date(&stem[*at..]));
    let name = match date_at {
        Some(at) => {
            let after = stem[at..].trim_start_matches(|it: char| it.is_ascii_digit() || is_separator(it));
            format!("{}{after}", &stem[..at])
        }
        None => leafspy_car(stem).unwrap_or_else(|| stem.to_owned()),
    };
    let name = name.trim_matches(is_separator);
    if check_name(name).is_ok() { name.into() } else { "battery".into() }
}

/// LeafSpy starts a file each day, as `Log_CAR_170903_PHONE`. Elsewhere, six digits may be a serial number.
fn leafspy_car(stem: &str) -> Option<String> {
    let (car, rest) = stem.strip_prefix("Log_")?.split_once('_')?;
    let date = rest.split('_').next()?;
    (date.len() == 6 && is_date(&format!("20{date}"))).then(|| format!("Log_{car}"))
}

/// Whether it starts with a year and a month, as `2026-03` and `20260301` do.
fn is_date(text: &str) -> bool {
    let mut numbers = text.split(|letter: char| !letter.is_ascii_digit());
    let first = numbers.next().unwrap_or_default();
    let digits = match first.len() {
        4 => format!("{first}{}01", numbers.next().unwrap_or_default()),
        8 | 12 | 14 => first[..8].to_owned(),
        _ => return false,
    };
    digits.len() == 8 && digits.parse::<Date>().is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_files_of_one_battery_give_one_name_and_those_of_two_give_two() {
        for stem in ["shed", "shed (2)", "shed-2026-03", "shed_20260301_120000", "2026-03-01 shed"] {
            assert_eq!(name_of_file(stem), "shed", "{stem}");
        }
        for stem in ["car2", "pack_2048", "sn 20991234", "rack 12026-03", "bms_a_170903"] {
            assert_eq!(name_of_file(stem), stem);
        }
        assert_eq!(["Log_U601_170903_e8ace", "Log_U601_170904_e8ace"].map(name_of_file), ["Log_U601"; 2]);
        assert_eq!(["2026-03-01", "packwatch"].map(name_of_file), ["battery"; 2]);
    }
}
