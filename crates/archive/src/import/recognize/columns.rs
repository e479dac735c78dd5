//! The columns that are still to be had, and the choice between those that could be the same field.

use std::collections::BTreeSet;

use crate::import::header::{self, Header};
use crate::import::options::{self, Options};
use crate::import::plan::{Input, is_mark};
use crate::import::refusal::Refusal;
use crate::import::sample::{Row, Sample, median};
use crate::import::summary::Summary;
use crate::import::unit::{Dimension, Unit};
use crate::import::vocabulary::Term;

pub(super) struct Columns<'a> {
    pub sample: &'a Sample,
    pub options: &'a Options,
    pub summary: &'a mut Summary,
    pub headers: Vec<Header>,
    /// Whether its header started as those of the cells do.
    is_kin: Vec<bool>,
    is_free: Vec<bool>,
}

impl<'a> Columns<'a> {
    pub(super) fn new(sample: &'a Sample, options: &'a Options, summary: &'a mut Summary) -> Self {
        let count = sample.titles.len();
        let mut is_free: Vec<_> = (0..count).map(|column| !sample.taken.contains(&column)).collect();
        // A header that is not there is refused later, with its field.
        for (_, wanted) in options.columns().filter(|(_, wanted)| !wanted.is_empty()) {
            for column in header::find_all(&sample.titles, "", wanted).unwrap_or_default() {
                is_free[column] = false;
            }
        }
        let headers = sample.titles.iter().map(|title| Header::new(title)).collect();
        Self { sample, options, summary, headers, is_kin: vec![false; count], is_free }
    }

    pub(super) fn title(&self, column: usize) -> &'a str {
        &self.sample.titles[column]
    }

    /// The free columns whose header `fits` and marks no decoy.
    pub(super) fn free(&self, fits: impl Fn(usize, &Header) -> bool) -> Vec<usize> {
        let is_wanted = |column: &usize| {
            let header = &self.headers[*column];
            self.is_free[*column] && !header.has(Term::Decoy) && fits(*column, header)
        };
        (0..self.headers.len()).filter(is_wanted).collect()
    }

    pub(super) fn take(&mut self, column: usize) {
        self.is_free[column] = false;
    }

    /// Takes the words that name the battery, such as `sensor shed bms`, off the headers that start with them.
    pub(super) fn set_battery_name(&mut self, words: &[String]) {
        for (header, is_kin) in self.headers.iter_mut().zip(&mut self.is_kin) {
            *is_kin = !words.is_empty() && header.words.starts_with(words);
            if *is_kin {
                header.words.drain(..words.len());
            }
        }
    }

    /// Keeps only the columns of the battery that has the cells, if there are any.
    pub(super) fn prefer_kin(&self, candidates: &mut Vec<usize>) {
        keep_best(candidates, |column| self.is_kin[column]);
    }

    pub(super) fn has_battery_name(&self) -> bool {
        self.is_kin.contains(&true)
    }

    pub(super) fn is_kin(&self, column: usize) -> bool {
        self.is_kin[column]
    }

    pub(super) fn dimension(&self, column: usize) -> Option<Dimension> {
        self.sample.units[column].map(|unit| unit.dimension).or_else(|| self.headers[column].dimension())
    }

    /// The unit that the user, the values or the header state.
    pub(super) fn stated_unit(&self, column: usize, field: &str) -> Option<Unit> {
        let dimension = options::dimension(field);
        let with_values = self.sample.units[column].filter(|unit| unit.dimension == dimension);
        self.options.unit(field).or(with_values).or_else(|| self.headers[column].unit(dimension))
    }

    /// A column's number in a row, unless it may be a mark.
    pub(super) fn value(&self, row: &Row, column: usize) -> Option<f64> {
        Some(row.values[column]).filter(|it| it.is_finite() && !is_mark(*it) && !self.options.no_value.contains(it))
    }

    pub(super) fn values(&self, column: usize) -> impl Iterator<Item = f64> {
        self.sample.rows.iter().filter_map(move |row| self.value(row, column))
    }

    pub(super) fn has_numbers(&self, column: usize) -> bool {
        self.sample.rows.iter().any(|row| row.values[column].is_finite())
    }

    /// The median of its numbers other than 0.
    pub(super) fn typical(&self, column: usize) -> Option<f64> {
        median(self.values(column).filter(|value| *value != 0.0))
    }

    pub(super) fn is_whole(&self, column: usize) -> bool {
        self.values(column).all(|value| value.fract() == 0.0)
    }

    pub(super) fn are_same(&self, left: usize, right: usize) -> bool {
        left == right || self.sample.rows.iter().all(|row| self.value(row, left) == self.value(row, right))
    }

    /// Whether two columns hold the same, to a hundredth.
    fn agree(&self, left: usize, right: usize) -> bool {
        let mut pairs = self.sample.rows.iter().filter_map(|row| self.value(row, left).zip(self.value(row, right)));
        pairs.all(|(left, right)| (left - right).abs() <= 0.01 * left.abs())
    }

    /// The column that the user gave for a field, or else the plainest of `candidates`.
    pub(super) fn choose(&mut self, field: &'static str, mut candidates: Vec<usize>) -> Result<Option<usize>, Refusal> {
        if let Some(wanted) = self.options.column(field) {
            return header::find(&self.sample.titles, field, wanted);
        }
        candidates.retain(|column| self.has_numbers(*column) && !is_elsewhere(&self.headers[*column]));
        self.prefer_kin(&mut candidates);
        keep_best(&mut candidates, |column| {
            let header = &self.headers[column];
            (!header.has(Term::Elsewhere), header.has(Term::Pack), header.has(Term::Battery))
        });
        let headers: Vec<_> = candidates.iter().map(|column| &self.headers[*column]).collect();
        let mut candidates: Vec<_> = plainest(&headers).into_iter().map(|index| candidates[index]).collect();
        // A second input with nothing on it is no rival.
        keep_best(&mut candidates, |column| self.typical(column).is_some());
        let Some(first) = candidates.first().copied() else { return Ok(None) };
        if !candidates.iter().all(|other| self.agree(first, *other)) {
            return Err(header::several(&self.sample.titles, field, &candidates));
        }
        self.take(first);
        Ok(Some(first))
    }

    pub(super) fn explain(&mut self, field: &str, input: &Input) {
        let title = self.title(input.column);
        let phrase = match input.unit.dimension {
            Dimension::Count => format!("{title:?}"),
            _ => format!("{title:?} in {}", input.unit),
        };
        self.summary.explain(field, phrase);
    }

    pub(super) fn unclear_unit(&self, column: usize, field: &'static str, choices: &'static str) -> Refusal {
        Refusal::Unit { title: self.title(column).into(), example: self.typical(column).unwrap_or(0.0), field, choices }
    }
}

/// `PV voltage` is another device's. `Inverter battery voltage` is the battery's, if nothing better is.
fn is_elsewhere(header: &Header) -> bool {
    header.has(Term::Elsewhere) && !header.has_any(&[Term::Battery, Term::Pack, Term::Cell])
}

pub(super) fn keep_best<T: Copy, K: Ord>(candidates: &mut Vec<T>, rank: impl Fn(T) -> K) {
    let best = candidates.iter().map(|candidate| rank(*candidate)).max();
    candidates.retain(|candidate| Some(rank(*candidate)) == best);
}

/// The places of the headers that do not merely add a word to another, as `SOC display` does to `SOC`.
pub(super) fn plainest(headers: &[&Header]) -> Vec<usize> {
    let words: Vec<BTreeSet<_>> = headers.iter().map(|header| header.qualifiers().collect()).collect();
    let adds_to = |this: &BTreeSet<_>, other: &BTreeSet<_>| other.len() < this.len() && other.is_subset(this);
    (0..words.len()).filter(|index| !words.iter().any(|other| adds_to(&words[*index], other))).collect()
}
