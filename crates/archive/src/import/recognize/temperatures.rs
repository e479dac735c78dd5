//! The temperatures: which are the battery's, what each is called, and its scale.

use packwatch_model::Name;

use super::columns::Columns;
use super::series::{Member, Series};
use crate::import::header::{self, Header};
use crate::import::options::Target;
use crate::import::plan::{Input, Plan};
use crate::import::refusal::Refusal;
use crate::import::sample::{Row, median, quantile};
use crate::import::unit::{CELSIUS, Dimension, FAHRENHEIT, KELVIN, Unit};
use crate::import::vocabulary::Term;

const FIELD: &str = "temperatures_c";
const MAX_SENSORS: usize = 255;
/// The sensors that have a name, by the word for each.
const NAMED: [(Term, &str); 4] =
    [(Term::Mosfet, "mosfet"), (Term::Highest, "max"), (Term::Lowest, "min"), (Term::Board, "board")];
/// Cars add 40 so that a byte can hold a frost, and some boards 50.
const SCALES: [Unit; 7] = [
    CELSIUS,
    CELSIUS.plus(40.0),
    CELSIUS.plus(50.0),
    FAHRENHEIT,
    KELVIN,
    CELSIUS.in_steps(10.0),
    KELVIN.in_steps(10.0),
];
/// How far the hottest probe may be from the BMS's own highest temperature.
const MAX_MISMATCH_C: f64 = 3.0;
/// A battery is below this in at least a tenth of its readings. Numbers that are not may be on another scale.
const MAX_COOL_C: f64 = 50.0;
/// A lone sensor, such as a MOSFET's, may stay this hot beside others that are in °C.
const MAX_HOT_C: f64 = 150.0;
/// What a probe that is not connected reads for good.
const UNCONNECTED: [f64; 5] = [0.0, -30.0, -40.0, -50.0, 215.0];

/// Sensors that share a scale.
type Group = Vec<(Name, usize)>;

pub(super) fn add(columns: &mut Columns, plan: &mut Plan) -> Result<(), Refusal> {
    let mut groups = groups(columns)?;
    if groups.iter().map(Vec::len).sum::<usize>() > MAX_SENSORS {
        return Err(Refusal::TooMany { what: "temperatures", limit: MAX_SENSORS });
    }
    // Those whose scale is plain come first, to vouch for the others.
    groups.sort_by_key(|group| (group[0].0 != "max", !is_cool(columns, group)));
    for group in groups {
        let (unit, reason) = scale(columns, plan, &group)?;
        let [(first_name, first), (last_name, last)] = [&group[0], &group[group.len() - 1]];
        let [first, last] = [columns.title(*first), columns.title(*last)];
        let phrase = match group.len() {
            1 => format!("{first_name} from {first:?} in {unit}{reason}"),
            _ => format!("{first_name} to {last_name} from {first:?} to {last:?} in {unit}{reason}"),
        };
        columns.summary.explain(FIELD, phrase);
        plan.temperatures.extend(group.into_iter().map(|(name, column)| (name, Input::new(column, unit))));
    }
    mark_unconnected(columns, plan);
    Ok(())
}

fn groups(columns: &Columns) -> Result<Vec<Group>, Refusal> {
    let mut groups = Vec::new();
    let mut given_names = Vec::new();
    for (target, wanted) in columns.options.columns() {
        let Target::Sensor(name) = target else { continue };
        let column = header::find(&columns.sample.titles, &format!("temperature_{name}_c"), wanted)?;
        groups.extend(column.map(|column| vec![(name.clone(), column)]));
        given_names.push(name.clone());
    }
    let mut candidates = candidates(columns);
    let given = columns.options.column(FIELD);
    if given == Some("") {
        candidates.clear();
    }
    let mut found = Vec::new();
    for (term, name) in NAMED {
        let mut named: Vec<_> = candidates.extract_if(.., |column| columns.headers[*column].has(term)).collect();
        named.sort_by_key(|column| columns.headers[*column].qualifiers().count());
        found.extend(named.first().map(|column| vec![(Name::from(name), *column)]));
    }
    let probes = match given {
        Some(pattern) => Vec::from_iter(Series::given(columns, FIELD, pattern)?),
        None => probes(columns, &candidates),
    };
    let mut last_number = 0;
    for mut series in probes {
        series.members.sort_by_key(|member| member.number);
        let shift = last_number + usize::from(series.counts_from_zero());
        let mut group = Vec::new();
        for member in series.members {
            last_number = (member.number.min(MAX_SENSORS) + shift).max(last_number + 1);
            group.push((Name::from(format!("probe{last_number}")), member.column));
        }
        found.push(group);
    }
    for mut group in found {
        group.retain(|(name, _)| !given_names.contains(name));
        groups.extend((!group.is_empty()).then_some(group));
    }
    Ok(groups)
}

fn candidates(columns: &Columns) -> Vec<usize> {
    let mut candidates = columns.free(|column, header| {
        let is_named = header.has(Term::Temperature) || columns.sample.units[column].is_some();
        let is_plain = header.has_any(&[Term::Battery, Term::Pack, Term::Cell, Term::Mosfet]) && header.words.len() > 1;
        let is_other = header.has_any(&[Term::Elsewhere, Term::Charge, Term::Discharge, Term::Balance]);
        columns.dimension(column) == Some(Dimension::Temperature) && (is_named || is_plain) && !is_other
    });
    candidates.retain(|column| columns.has_numbers(*column));
    // A plain `Temp 2` is this battery's too, whatever the headers of its cells start with.
    let is_plain = |header: &Header| header.qualifiers().count() == usize::from(header.ends_in_number());
    let has_kin = candidates.iter().any(|column| columns.is_kin(*column));
    candidates.retain(|column| !has_kin || columns.is_kin(*column) || is_plain(&columns.headers[*column]));

    // LeafSpy writes each one in °F and again in °C.
    let is_in = |column: &usize, unit| columns.headers[*column].unit(Dimension::Temperature) == Some(unit);
    let name = |column: &usize| -> Vec<_> {
        columns.headers[*column].words.iter().filter(|it| Unit::named(it).is_none()).collect()
    };
    let in_celsius: Vec<_> = candidates.iter().filter(|column| is_in(column, CELSIUS)).map(name).collect();
    candidates.retain(|column| !is_in(column, FAHRENHEIT) || !in_celsius.contains(&name(column)));
    candidates
}

/// The longest series first. A sensor with a name that we do not know counts only if it is the battery's and the only
/// kind.
fn probes(columns: &Columns, candidates: &[usize]) -> Vec<Series> {
    let mut all = Series::among(columns, candidates);
    for column in candidates.iter().copied().filter(|column| columns.headers[*column].numbers().next().is_none()) {
        all.push(Series { header: columns.headers[column].clone(), members: vec![Member { number: 1, column }] });
    }
    let is_plain = |header: &Header| header.qualifiers().next().is_none();
    let is_the_batterys = |series: &Series| {
        // A download from Home Assistant may have the whole house in it.
        let is_among_strangers = columns.has_battery_name() || series.header.has_word("sensor");
        let is_named = series.header.has_any(&[Term::Battery, Term::Pack, Term::Cell]);
        is_named || columns.is_kin(series.members[0].column) || !is_among_strangers
    };
    let has_plain = all.iter().any(|series| is_plain(&series.header));
    all.retain(|series| {
        is_plain(&series.header) || (!has_plain && (is_the_batterys(series) || series.members.len() > 1))
    });
    for series in all.iter_mut().filter(|series| series.members.len() == 1 && series.members[0].number > MAX_SENSORS) {
        // The number is a device's, as in Victron's `Battery Monitor [512]`.
        series.members[0].number = 1;
    }
    all.sort_by_key(|series| std::cmp::Reverse(series.members.len()));
    all
}

fn scale(columns: &Columns, plan: &Plan, group: &Group) -> Result<(Unit, &'static str), Refusal> {
    let first = group[0].1;
    let stated = [columns.sample.units[first], columns.headers[first].unit(Dimension::Temperature)];
    let stated = stated.into_iter().flatten().next();
    let highest = plan.temperatures.iter().find(|(name, _)| name == "max").map(|(_, input)| input);
    if let Some(unit) = columns.options.unit(FIELD) {
        // The BMS's extremes are often in °C where its probes are not.
        let is_extreme = ["max", "min"].contains(&group[0].0.as_str());
        let is_plainly_celsius = is_extreme && unit.has_offset() && is_cool(columns, group);
        return Ok((if is_plainly_celsius { CELSIUS } else { unit }, ""));
    }
    let by_highest =
        highest.filter(|_| group[0].0.starts_with("probe")).and_then(|it| matching_scale(columns, group, it));
    match (by_highest, stated) {
        (Some(unit), None | Some(CELSIUS)) if unit != CELSIUS => Ok((unit, ", as the BMS's highest temperature shows")),
        (_, Some(unit)) | (Some(unit), None) => Ok((unit, "")),
        (None, None) => {
            let is_vouched_for = group.len() == 1 && plan.temperatures.iter().any(|(_, input)| input.unit == CELSIUS);
            let is_hot = is_vouched_for && low(columns, group).is_some_and(|low| low <= MAX_HOT_C);
            let unclear = || columns.unclear_unit(first, FIELD, "C, F, K, 0.1C or C+40");
            (is_cool(columns, group) || is_hot).then_some((CELSIUS, "")).ok_or_else(unclear)
        }
    }
}

/// The scale on which the hottest of `group` is what the BMS calls its highest.
fn matching_scale(columns: &Columns, group: &Group, highest: &Input) -> Option<Unit> {
    let pair = |row: &Row| {
        let hottest = group.iter().filter_map(|(_, column)| columns.value(row, *column)).reduce(f64::max)?;
        Some((hottest, highest.measurement(row.values[highest.column])?))
    };
    let pairs: Vec<_> = columns.sample.rows.iter().filter_map(pair).collect();
    let mismatch_c =
        |unit: Unit| median(pairs.iter().map(|(hottest, highest_c)| (unit.convert(*hottest) - highest_c).abs()));
    let mismatches = SCALES.into_iter().filter_map(|unit| Some((unit, mismatch_c(unit)?)));
    let (unit, mismatch_c) = mismatches.min_by(|left, right| left.1.total_cmp(&right.1))?;
    (mismatch_c <= MAX_MISMATCH_C).then_some(unit)
}

fn low(columns: &Columns, group: &Group) -> Option<f64> {
    quantile(group.iter().flat_map(|(_, column)| columns.values(*column)).filter(|it| !UNCONNECTED.contains(it)), 0.1)
}

fn is_cool(columns: &Columns, group: &Group) -> bool {
    low(columns, group).is_none_or(|low| low <= MAX_COOL_C)
}

/// A probe that never leaves such a value, while the others are far from it, is not there.
fn mark_unconnected(columns: &Columns, plan: &mut Plan) {
    let stuck_at =
        |input: &Input| UNCONNECTED.into_iter().find(|stuck| columns.values(input.column).all(|it| it == *stuck));
    let live = plan.temperatures.iter().map(|(_, input)| input).filter(|input| stuck_at(input).is_none());
    let live_c = median(live.flat_map(|input| columns.values(input.column).map(|it| input.unit.convert(it))));
    let Some(live_c) = live_c else { return };
    for (_, input) in &mut plan.temperatures {
        let is_far = |stuck: &f64| (input.unit.convert(*stuck) - live_c).abs() > 8.0;
        input.idle = stuck_at(input).filter(is_far).map(|stuck| stuck..=stuck).or(input.idle.take());
    }
}
