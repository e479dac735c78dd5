//! Each function here takes a column, which may be missing, and gives a way to get the value of a row.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{Array, ArrayRef, StringArray};
use packwatch_model::{Fields, Name, Value};

type Column<'a> = Option<&'a ArrayRef>;

pub(super) fn named_values(column: Column<'_>) -> impl Fn(usize) -> Fields {
    let part = move |name| column?.as_struct_opt()?.column_by_name(name);
    let numbers = map(part("numbers"), numbers);
    let flags = map(part("flags"), flags);
    let texts = map(part("texts"), names);
    let per_cell = map(part("per_cell"), number_lists);
    move |row| {
        let numbers = numbers(row).map(|(name, number)| (name, Value::Number(number)));
        let flags = flags(row).map(|(name, flag)| (name, Value::Flag(flag)));
        let texts = texts(row).map(|(name, text)| (name, Value::Text(text)));
        let per_cell = per_cell(row).map(|(name, cells)| (name, Value::PerCell(cells)));
        numbers.chain(flags).chain(texts).chain(per_cell).collect()
    }
}

/// NaN is how pandas writes a gap.
pub(super) fn numbers(column: Column<'_>) -> impl Fn(usize) -> Option<f64> + Copy {
    let array = column.and_then(|array| array.as_primitive_opt::<Float64Type>());
    move |row| array.filter(|array| array.is_valid(row)).map(|array| array.value(row)).filter(|number| !number.is_nan())
}

pub(super) fn integers(column: Column<'_>) -> impl Fn(usize) -> Option<i64> + Copy {
    let array = column.and_then(|array| array.as_primitive_opt::<Int64Type>());
    move |row| array.filter(|array| array.is_valid(row)).map(|array| array.value(row))
}

pub(super) fn flags(column: Column<'_>) -> impl Fn(usize) -> Option<bool> + Copy {
    let array = column.and_then(|array| array.as_boolean_opt());
    move |row| array.filter(|array| array.is_valid(row)).map(|array| array.value(row))
}

pub(super) fn texts<'a>(column: Column<'a>) -> impl Fn(usize) -> Option<&'a str> + Copy {
    let array: Option<&StringArray> = column.and_then(|array| array.as_string_opt());
    move |row| array.filter(|array| array.is_valid(row)).map(|array| array.value(row))
}

pub(super) fn names(column: Column<'_>) -> impl Fn(usize) -> Option<Name> + Copy {
    let texts = texts(column);
    move |row| texts(row).map(Name::new)
}

pub(super) fn number_lists(column: Column<'_>) -> impl Fn(usize) -> Option<Vec<Option<f64>>> + Copy {
    let (items, number) = list(column, numbers);
    move |row| Some(items(row)?.map(number).collect())
}

/// Which items each row has, and what `read` makes of the items.
pub(super) fn list<'a, R, F: Fn(Column<'a>) -> R>(
    column: Column<'a>,
    read: F,
) -> (impl Fn(usize) -> Option<Range<usize>> + Copy + use<'a, R, F>, R) {
    let array = column.and_then(|array| array.as_list_opt::<i32>());
    let items = move |row| array.filter(|array| array.is_valid(row)).map(|array| between(array.value_offsets(), row));
    (items, read(array.map(|array| array.values())))
}

pub(super) fn map<'a, T, R: Fn(usize) -> Option<T> + Copy + 'a>(
    column: Column<'a>,
    read: impl Fn(Column<'a>) -> R,
) -> impl Fn(usize) -> Entries<'a, R> {
    let array = column.and_then(|array| array.as_map_opt());
    let keys = array.and_then(|array| array.keys().as_string_opt());
    let value = read(array.map(|array| array.values()));
    move |row| Entries { items: array.map_or(0..0, |array| between(array.value_offsets(), row)), keys, value }
}

/// The entries of one row's map that have a value.
pub(super) struct Entries<'a, R> {
    items: Range<usize>,
    keys: Option<&'a StringArray>,
    value: R,
}

impl<T, R: Fn(usize) -> Option<T>> Iterator for Entries<'_, R> {
    type Item = (Name, T);

    fn next(&mut self) -> Option<Self::Item> {
        self.items.find_map(|item| Some((Name::new(self.keys?.value(item)), (self.value)(item)?)))
    }
}

fn between(offsets: &[i32], row: usize) -> Range<usize> {
    offsets[row] as usize..offsets[row + 1] as usize
}
