//! Reads what `packwatch export` wrote, back to the same readings.

use std::cell::Cell;
use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use csv::ByteRecord;
use packwatch_model::{Body, Event, Field, FieldMut, MAX_CELLS, Name, Pack, Reading, Timestamp, Value, extra};

use super::options::Decimal;
use super::packs::MAX_PACKS;
use super::plan;
use super::refusal::Refusal;
use super::summary::{Skip, Summary};
use super::survey::Survey;
use super::text::table::{get, line};
use super::text::{field, number};
use super::time;
use crate::export::{FIRST_TITLES, LENGTH_PREFIX, restore_text};

pub(super) fn is_export(survey: &Survey) -> bool {
    let titles = titles(survey);
    let has = |wanted: &str| titles.iter().any(|title| title == wanted);
    ["time", "pack", "protocol", "suspect"].into_iter().all(has)
}

pub(super) fn read(
    survey: &Survey,
    summary: &mut Summary,
    visit: &mut dyn FnMut(Event) -> Result<(), Refusal>,
) -> Result<(), Refusal> {
    let mut clock = time::clock(survey, summary)?;
    let layout = Layout::of(survey)?;
    summary.explain("columns", "those of packwatch's own export");
    let mut packs = HashSet::<Arc<Pack>>::new();
    let mut table = survey.table()?;
    let mut impossible = 0;
    while let Some(row) = table.next(summary)? {
        let Some(time) = clock.time_ms(row)?.and_then(|time_ms| Timestamp::from_millisecond(time_ms).ok()) else {
            summary.skip(Skip::NoTime, line(row));
            continue;
        };
        let pack = layout.pack(row);
        let pack = match packs.get(&pack) {
            Some(known) => known.clone(),
            None if packs.len() >= MAX_PACKS => return Err(Refusal::TooMany { what: "packs", limit: MAX_PACKS }),
            None => {
                pack.check().map_err(|reason| Refusal::PackName { name: pack.id.to_string(), reason })?;
                Arc::new(pack)
            }
        };
        packs.insert(pack.clone());
        let mut body = Body::Reading(layout.reading(row));
        if body.check().is_err() {
            impossible += body.drop_impossible().len();
        }
        visit(Event { time: Some(time), pack, body })?;
    }
    if layout.unreadable.get() > 0 {
        summary.explain("no value", format!("{} × text in place of a number", layout.unreadable.get()));
    }
    if impossible > 0 {
        summary.explain("impossible", format!("{impossible} values, left out of their readings"));
    }
    clock.finish(summary)
}

/// What the columns hold, by their titles.
struct Layout {
    name: Option<Name>,
    /// The site, the pack and the protocol.
    identity: [Option<usize>; 3],
    labels: Vec<(Name, usize)>,
    fields: Vec<(&'static Field, usize)>,
    cells: List,
    temperatures: Vec<(Name, usize)>,
    extras: Vec<(Name, usize)>,
    extra_lists: Vec<(Name, List)>,
    protection_count: Option<usize>,
    decimals: Vec<Decimal>,
    has_space_after_delimiter: bool,
    /// How many fields have had text in place of a number.
    unreadable: Cell<u64>,
}

struct List {
    items: Vec<usize>,
    length: Option<usize>,
}

impl Layout {
    fn of(survey: &Survey) -> Result<Self, Refusal> {
        let titles = titles(survey);
        let mut free: BTreeMap<_, _> = titles.iter().map(String::as_str).zip(0..).collect();
        let [_, _, identity @ ..] = FIRST_TITLES.map(|title| free.remove(title));
        let fields = Reading::FIELDS.iter().filter_map(|field| Some((field, free.remove(field.name)?))).collect();
        let protection_count = free.remove(format!("{LENGTH_PREFIX}protections").as_str());
        let mut list = |name: &str, title: &dyn Fn(usize) -> String| List {
            items: (1..=MAX_CELLS).map_while(|number| free.remove(title(number).as_str())).collect(),
            length: free.remove(format!("{LENGTH_PREFIX}{name}").as_str()),
        };
        let cells = list("cells_v", &|number| format!("cell_{number}_v"));
        // Exports of earlier releases give no lengths.
        let mut list_names = vec![extra::LEAD_RESISTANCES_OHM, extra::BALANCING_CELLS];
        list_names.extend(titles.iter().filter_map(|it| it.strip_prefix(LENGTH_PREFIX)?.strip_prefix("extra_")));
        let extra_list =
            |name| (Name::new(name), list(&format!("extra_{name}"), &|number| format!("extra_{name}_{number}")));
        let extra_lists = list_names.into_iter().map(extra_list).collect();
        let named = |start: &str, end: &str| {
            let name = |title: &str| Some(Name::new(title.strip_prefix(start)?.strip_suffix(end)?));
            free.iter().filter_map(|(title, column)| Some((name(title)?, *column))).collect()
        };
        let first_pack = identity[1].and_then(|column| survey.fields(column).next());
        let is_one_pack = identity[1].is_none_or(|column| survey.fields(column).all(|it| Some(it) == first_pack));
        if let Some(name) = survey.options.name.as_ref().filter(|_| !is_one_pack) {
            return Err(Refusal::OneName { name: name.clone() });
        }
        Ok(Self {
            name: survey.options.name.as_deref().map(Name::new),
            identity,
            labels: named("label_", ""),
            fields,
            cells,
            temperatures: named("temperature_", "_c"),
            extras: named("extra_", ""),
            extra_lists,
            protection_count,
            has_space_after_delimiter: get(&survey.dialect.header_rows[survey.dialect.main_row], 1).starts_with(b" "),
            unreadable: Cell::new(0),
            decimals: (0..survey.titles.len()).map(|column| survey.decimal(column).unwrap_or(Decimal::Point)).collect(),
        })
    }

    fn pack(&self, row: &ByteRecord) -> Pack {
        let [site, name, protocol] = self.identity.map(|column| self.text(row, column?));
        let mut pack = Pack::new(self.name.clone().or(name).unwrap_or_default(), protocol.unwrap_or_default());
        pack.id.site = site;
        pack.labels =
            self.labels.iter().filter_map(|(key, column)| Some((key.clone(), self.text(row, *column)?))).collect();
        pack
    }

    fn reading(&self, row: &ByteRecord) -> Reading {
        let mut reading = Reading::default();
        for (field, column) in &self.fields {
            let written = field::text(get(row, *column));
            match field.get_mut(&mut reading) {
                // These may have more digits than a double holds.
                FieldMut::LongCount(place) | FieldMut::Code(place) => {
                    *place = written.parse().ok().or_else(|| Some(self.number(row, *column)? as u64));
                }
                FieldMut::Protections(place) => *place = Some(written.split_whitespace().map(Name::new).collect()),
                place if field.field_type.is_number() => plan::set(place, self.number(row, *column)),
                place => plan::set(
                    place,
                    Some(number::value(written.as_bytes(), Decimal::Point)).filter(|it| it.is_finite()),
                ),
            }
        }
        let were_reported = match self.protection_count {
            Some(column) => self.number(row, column).is_some(),
            None => reading.protections_raw.is_some(),
        };
        reading.protections.take_if(|active| active.is_empty() && !were_reported);
        reading.cells_v = self.list(row, &self.cells).unwrap_or_default();
        for (name, column) in &self.temperatures {
            reading.temperatures_c.set_known(name.clone(), self.number(row, *column));
        }
        for (name, column) in &self.extras {
            reading.extra.set_known(name.clone(), self.extra(row, *column));
        }
        for (name, list) in &self.extra_lists {
            reading.extra.set_known(name.clone(), self.list(row, list));
        }
        reading
    }

    fn number(&self, row: &ByteRecord, column: usize) -> Option<f64> {
        let written = field::trim(get(row, column));
        let number = number::exact(written, self.decimals[column]);
        self.unreadable.update(|count| count + u64::from(number.is_none() && !written.is_empty()));
        number
    }

    fn list(&self, row: &ByteRecord, list: &List) -> Option<Vec<Option<f64>>> {
        let mut items: Vec<_> = list.items.iter().map(|column| self.number(row, *column)).collect();
        let stated = list.length.and_then(|column| self.number(row, column)).map(|length| length as usize);
        items.truncate(stated.or(items.iter().rposition(Option::is_some).map(|last| last + 1))?);
        Some(items)
    }

    /// The export puts an apostrophe before a text that looks like a number or a flag.
    fn extra(&self, row: &ByteRecord, column: usize) -> Option<Value> {
        let written = field::decode(self.field(row, column));
        let digits = if self.decimals[column] == Decimal::Comma { written.replace(',', ".").into() } else { written };
        match (digits.parse::<f64>(), digits.to_ascii_lowercase().parse()) {
            (Ok(number), _) if number.is_finite() => Some(Value::Number(number)),
            (_, Ok(flag)) => Some(Value::Flag(flag)),
            _ => self.text(row, column).map(Value::Text),
        }
    }

    fn text(&self, row: &ByteRecord, column: usize) -> Option<Name> {
        let written = field::decode(self.field(row, column));
        (!written.is_empty()).then(|| restore_text(&written).into())
    }

    /// Any other space belongs to the text.
    fn field<'a>(&self, row: &'a ByteRecord, column: usize) -> &'a [u8] {
        let field = get(row, column);
        field.strip_prefix(b" ").filter(|_| self.has_space_after_delimiter).unwrap_or(field)
    }
}

/// The titles as the export wrote them, should a spreadsheet's user have made words of them.
fn titles(survey: &Survey) -> Vec<String> {
    survey.names.iter().map(|name| name.to_lowercase().replace(' ', "_")).collect()
}
