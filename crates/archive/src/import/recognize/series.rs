//! Columns whose headers differ only in a number.

use std::collections::BTreeMap;

use packwatch_model::MAX_CELLS;

use super::columns::Columns;
use crate::import::header::{self, Header};
use crate::import::refusal::Refusal;

#[derive(Clone)]
pub(super) struct Series {
    /// The words that its headers share.
    pub header: Header,
    /// In the order of the file.
    pub members: Vec<Member>,
}

#[derive(Clone, Copy)]
pub(super) struct Member {
    pub number: usize,
    pub column: usize,
}

impl Series {
    /// Each of `candidates` that has a number joins the largest series that it can.
    pub(super) fn among(columns: &Columns, candidates: &[usize]) -> Vec<Self> {
        let without = |column: usize, place: usize| {
            let mut header = columns.headers[column].clone();
            header.words.remove(place);
            (header, place)
        };
        let mut sizes = BTreeMap::<_, usize>::new();
        for column in candidates {
            for (place, _) in columns.headers[*column].numbers() {
                *sizes.entry(without(*column, place)).or_default() += 1;
            }
        }
        let mut all = BTreeMap::<_, Vec<Member>>::new();
        for column in candidates.iter().copied() {
            let numbers = columns.headers[column].numbers();
            if let Some((place, number)) = numbers.max_by_key(|(place, _)| sizes[&without(column, *place)]) {
                all.entry(without(column, place)).or_default().push(Member { number, column });
            }
        }
        let mut all: Vec<_> = all.into_iter().map(|((header, _), members)| Self { header, members }).collect();
        all.sort_by_key(|series| series.members[0].column);
        all
    }

    /// The columns that the user's pattern means. Unless one number tells them apart, as with modules that each count
    /// their cells from 1, they are numbered in the order of their numbers.
    pub(super) fn given(columns: &Columns, field: &str, pattern: &str) -> Result<Option<Self>, Refusal> {
        if pattern.is_empty() {
            return Ok(None);
        }
        let mut found = header::find_all(&columns.sample.titles, field, pattern)?;
        found.retain(|column| !columns.sample.taken.contains(column));
        if let [only] = &Self::among(columns, &found)[..]
            && only.members.len() == found.len()
        {
            return Ok(Some(only.clone()));
        }
        found.sort_by_cached_key(|column| columns.headers[*column].numbers().map(|it| it.1).collect::<Vec<_>>());
        let members: Vec<_> = found.into_iter().zip(1..).map(|(column, number)| Member { number, column }).collect();
        Ok((!members.is_empty()).then(|| Self { header: Header::default(), members }))
    }

    pub(super) fn columns(&self) -> impl Iterator<Item = usize> {
        self.members.iter().map(|member| member.column)
    }

    pub(super) fn counts_from_zero(&self) -> bool {
        self.members.iter().any(|member| member.number == 0)
    }

    /// The column for each place in a list.
    pub(super) fn places(&self, columns: &mut Columns, field: &str) -> Result<Vec<Option<usize>>, Refusal> {
        let first_number = usize::from(!self.counts_from_zero());
        let mut places: Vec<Option<usize>> = Vec::new();
        for (position, member) in self.members.iter().enumerate() {
            let mut index = member.number - first_number;
            if self.is_slip(columns, position, first_number) {
                let title = columns.title(member.column);
                columns
                    .summary
                    .explain(field, format!("{title:?} stands twice; by its place, one is cell {}", position + 1));
                index = position;
            }
            if index >= MAX_CELLS {
                return Err(Refusal::TooMany { what: "cells", limit: MAX_CELLS });
            }
            places.resize(places.len().max(index + 1), None);
            let first = *places[index].get_or_insert(member.column);
            if !columns.are_same(first, member.column) {
                let cell = format!("cell_{}_v", index + 1);
                return Err(header::several(&columns.sample.titles, &cell, &[first, member.column]));
            }
        }
        Ok(places)
    }

    /// Whether a member has the number of another that is in its right place, while its own place has none.
    fn is_slip(&self, columns: &Columns, position: usize, first_number: usize) -> bool {
        let member = self.members[position];
        let twin = self.members.get(member.number - first_number).filter(|twin| twin.number == member.number);
        let is_last = position + 1 == self.members.len();
        let is_vacant = self.members.iter().all(|other| other.number != position + first_number);
        let is_further_cell = |twin: &Member| self.ends_evenly() && !columns.are_same(twin.column, member.column);
        is_vacant && twin.is_some_and(|twin| !is_last || is_further_cell(twin))
    }

    /// Whether the last member follows at the same distance as the one before. If not, it stands apart from the series.
    fn ends_evenly(&self) -> bool {
        self.members.last_chunk().is_none_or(|[first, second, last]| last.column + first.column == 2 * second.column)
    }

    /// Its first and last header.
    pub(super) fn describe(&self, columns: &Columns) -> String {
        let title = |member: Option<&Member>| member.map_or("", |member| columns.title(member.column));
        let first = title(self.members.iter().min_by_key(|member| member.number));
        let last = title(self.members.iter().max_by_key(|member| member.number));
        if self.members.len() == 1 { format!("{first:?}") } else { format!("{first:?} to {last:?}") }
    }

    /// A pattern that `--column` takes for it.
    pub(super) fn pattern(&self, columns: &Columns) -> String {
        let first = columns.title(self.members[0].column);
        let shared = |title: &str| title.chars().zip(first.chars()).take_while(|(left, right)| left == right).count();
        let length = self.columns().map(|column| shared(columns.title(column))).min().unwrap_or(0);
        let start: String = first.chars().take(length).collect();
        let start = start.trim_end_matches(|letter: char| letter.is_ascii_digit());
        let end = first[start.len()..].trim_start_matches(|letter: char| letter.is_ascii_digit());
        format!("{start}*{end}")
    }
}
