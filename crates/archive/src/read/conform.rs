//! Gives our types back to the columns of a file that another tool has rewritten.
//!
//! pandas turns whole numbers with gaps into doubles, and maps into structs or lists of pairs. A column without values
//! gets whatever type the tool likes.

use std::sync::Arc;

use arrow_array::builder::OffsetBufferBuilder;
use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Float32Type, Float64Type};
use arrow_array::{
    Array, ArrayRef, BooleanArray, Float64Array, Int64Array, ListArray, MapArray, RecordBatch, StringArray,
    StructArray, UInt32Array, downcast_integer_array, new_null_array,
};
use arrow_schema::{DataType, Field, Fields, Schema};

use super::omissions::DecodeError;

/// Whether each of our columns that `theirs` has can be read as it is.
pub(super) fn is_ours(theirs: &Schema, ours: &Schema) -> bool {
    let fits = |field: &Arc<Field>| wanted_type(ours, field).is_none_or(|wanted| same_shape(field.data_type(), wanted));
    theirs.fields().iter().all(fits)
}

/// `batch` with the types of `ours`.
pub(super) fn conform_batch(batch: &RecordBatch, ours: &Schema) -> Result<RecordBatch, DecodeError> {
    let mut columns = Vec::new();
    for (field, column) in batch.schema_ref().fields().iter().zip(batch.columns()) {
        let conformed = conform(column, wanted_type(ours, field).unwrap_or(field.data_type()));
        let wrong_type = || DecodeError::WrongType { name: field.name().clone(), found: field.data_type().clone() };
        columns.push((field.name(), conformed.ok_or_else(wrong_type)?));
    }
    Ok(RecordBatch::try_from_iter(columns)?)
}

/// The time is read in whichever unit it has.
fn wanted_type<'a>(ours: &'a Schema, field: &Field) -> Option<&'a DataType> {
    ours.field_with_name(field.name()).ok().filter(|field| field.name() != "time").map(Field::data_type)
}

/// Writers differ in what they call the inner fields of lists and maps, and in which they allow to be null.
fn same_shape(theirs: &DataType, ours: &DataType) -> bool {
    match (theirs, ours) {
        (DataType::List(theirs), DataType::List(ours)) => same_shape(theirs.data_type(), ours.data_type()),
        (DataType::Map(..), DataType::Map(..)) => {
            map_value_type(theirs).zip(map_value_type(ours)).is_some_and(|(theirs, ours)| same_shape(theirs, ours))
        }
        (DataType::Struct(theirs), DataType::Struct(ours)) => ours.iter().all(|ours| {
            theirs.find(ours.name()).is_none_or(|(_, theirs)| same_shape(theirs.data_type(), ours.data_type()))
        }),
        _ => theirs == ours,
    }
}

fn map_value_type(map: &DataType) -> Option<&DataType> {
    let DataType::Map(entries, _) = map else { return None };
    let DataType::Struct(fields) = entries.data_type() else { return None };
    fields.get(1).map(|value| value.data_type())
}

fn conform(array: &ArrayRef, wanted: &DataType) -> Option<ArrayRef> {
    if same_shape(array.data_type(), wanted) {
        return Some(array.clone());
    }
    let numbers = numbers(array);
    let is_empty = numbers.as_ref().map_or(array.logical_null_count(), Array::null_count) == array.len();
    if is_empty {
        return Some(new_null_array(wanted, array.len()));
    }
    Some(match wanted {
        DataType::Float64 => Arc::new(numbers?),
        DataType::Int64 => Arc::new(numbers?.iter().map(|it| it.map(|it| it.round() as i64)).collect::<Int64Array>()),
        DataType::Boolean => Arc::new(numbers?.iter().map(|it| it.map(|it| it != 0.0)).collect::<BooleanArray>()),
        DataType::List(item) => {
            let list = array.as_list_opt::<i32>()?;
            let items = conform(list.values(), item.data_type())?;
            Arc::new(
                ListArray::try_new(field("element", &items), list.offsets().clone(), items, list.nulls().cloned())
                    .ok()?,
            )
        }
        DataType::Map(..) => Arc::new(map(array, map_value_type(wanted)?)?),
        DataType::Struct(wanted) => {
            let theirs = array.as_struct_opt()?;
            let mut parts = Vec::new();
            for wanted in wanted {
                if let Some(part) = theirs.column_by_name(wanted.name()) {
                    let part = conform(part, wanted.data_type())?;
                    parts.push((field(wanted.name(), &part), part));
                }
            }
            Arc::new(StructArray::from(parts))
        }
        _ => return None,
    })
}

/// Any numbers as doubles, with null for NaN.
fn numbers(array: &ArrayRef) -> Option<Float64Array> {
    let doubles: Float64Array = match array.data_type() {
        DataType::Float64 => array.as_primitive::<Float64Type>().clone(),
        // By way of its shortest text, 3.294 stays 3.294.
        DataType::Float32 => array.as_primitive::<Float32Type>().unary(|it| it.to_string().parse().unwrap_or(f64::NAN)),
        DataType::Decimal128(_, scale) => {
            array.as_primitive::<Decimal128Type>().unary(|digits| digits as f64 / 10_f64.powi((*scale).into()))
        }
        _ => {
            let array = array.as_ref();
            downcast_integer_array!(array => array.unary(|whole| whole as f64), _ => return None)
        }
    };
    Some(doubles.iter().map(|number| number.filter(|number| !number.is_nan())).collect())
}

/// From a map with other values, a struct with a field for each key, or a list of pairs.
fn map(array: &ArrayRef, value_type: &DataType) -> Option<MapArray> {
    let (offsets, keys, values) = match array.data_type() {
        DataType::Map(..) => {
            let map = array.as_map();
            (map.offsets().clone(), map.keys().clone(), conform(map.values(), value_type)?)
        }
        DataType::Struct(fields) => {
            let parts = array.as_struct().columns().iter().map(|part| conform(part, value_type));
            let parts = parts.collect::<Option<Vec<_>>>()?;
            let places: Vec<_> =
                (0..array.len()).flat_map(|row| (0..parts.len()).map(move |part| (part, row))).collect();
            let keys = StringArray::from_iter_values(places.iter().map(|(part, _)| fields[*part].name()));
            let parts: Vec<_> = parts.iter().map(|part| relabel(part, value_type)).collect::<Option<_>>()?;
            let parts: Vec<_> = parts.iter().map(AsRef::as_ref).collect();
            let mut offsets = OffsetBufferBuilder::new(array.len());
            for _ in 0..array.len() {
                offsets.push_length(parts.len());
            }
            (offsets.finish(), Arc::new(keys) as ArrayRef, arrow_select::interleave::interleave(&parts, &places).ok()?)
        }
        DataType::List(_) => {
            let list = array.as_list::<i32>();
            let [keys, values] = pairs(list.values(), value_type)?;
            (list.offsets().clone(), keys, conform(&values, value_type)?)
        }
        _ => return None,
    };
    let fields = Fields::from([Arc::new(Field::new("key", DataType::Utf8, false)), field("value", &values)]);
    let entries = StructArray::try_new(fields, vec![keys, values], None).ok()?;
    let entry = Arc::new(Field::new("key_value", entries.data_type().clone(), false));
    MapArray::try_new(entry, offsets, entries, None, false).ok()
}

/// Lists can be joined only if their inner fields have one name.
fn relabel(array: &ArrayRef, wanted: &DataType) -> Option<ArrayRef> {
    let (Some(list), DataType::List(item)) = (array.as_list_opt::<i32>(), wanted) else { return Some(array.clone()) };
    let list = ListArray::try_new(item.clone(), list.offsets().clone(), list.values().clone(), list.nulls().cloned());
    Some(Arc::new(list.ok()?))
}

/// The keys and the values of structs of two, or of lists of two.
fn pairs(entries: &ArrayRef, value_type: &DataType) -> Option<[ArrayRef; 2]> {
    if entries.is_empty() {
        return Some([new_null_array(&DataType::Utf8, 0), new_null_array(value_type, 0)]);
    }
    if let Some(entries) = entries.as_struct_opt() {
        return entries.columns().to_vec().try_into().ok();
    }
    let lists = entries.as_list_opt::<i32>().filter(|lists| lists.offsets().lengths().all(|length| length == 2))?;
    let half = |place: u32| {
        let starts = lists.value_offsets().iter().take(lists.len());
        let indices = UInt32Array::from_iter_values(starts.map(|start| start.cast_unsigned() + place));
        arrow_select::take::take(lists.values(), &indices, None).ok()
    };
    Some([half(0)?, half(1)?])
}

fn field(name: &str, array: &ArrayRef) -> Arc<Field> {
    Arc::new(Field::new(name, array.data_type().clone(), true))
}
