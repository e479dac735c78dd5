use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::Name;

/// Named values, in the order in which they were first set. In JSON, an object.
///
/// A name ends in its unit, as the fields of a reading do: `_v`, `_a`, `_w`, `_ah`, `_wh`, `_c`, `_s`, `_ohm`,
/// `_percent`.
#[derive(Clone, Debug)]
pub struct Fields<T = Value>(Vec<(Name, T)>);

impl<T> Fields<T> {
    /// No fields yet, with room for `count`.
    pub fn with_capacity(count: usize) -> Self {
        Self(Vec::with_capacity(count))
    }

    /// Sets a field, replacing any earlier value.
    #[inline]
    pub fn set(&mut self, name: impl Into<Name>, value: impl Into<T>) {
        let name = name.into();
        let value = value.into();
        match self.0.iter_mut().find(|(known, _)| *known == name) {
            Some((_, slot)) => *slot = value,
            None => self.0.push((name, value)),
        }
    }

    /// Adds a field that is not there yet, without the search that [`Fields::set`] makes.
    #[inline]
    pub fn push(&mut self, name: impl Into<Name>, value: impl Into<T>) {
        // Makes room first, so that the pair is built in place. `Vec::push` builds it aside and stalls on the copy.
        self.0.extend(std::iter::once_with(|| (name.into(), value.into())));
        debug_assert!(self.0.split_last().is_some_and(|(new, old)| old.iter().all(|old| old.0 != new.0)), "set twice");
    }

    /// Sets a field if its value is known.
    #[inline]
    pub fn set_known(&mut self, name: impl Into<Name>, value: Option<impl Into<T>>) {
        if let Some(value) = value {
            self.set(name, value);
        }
    }

    /// The value of a field.
    pub fn get(&self, name: &str) -> Option<&T> {
        self.0.iter().find(|(known, _)| known == name).map(|(_, value)| value)
    }

    /// Every field, in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&Name, &T)> {
        self.0.iter().map(|(name, value)| (name, value))
    }

    /// Every value, in order, for changing in place.
    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.0.iter_mut().map(|(_, value)| value)
    }

    /// Keeps the fields that `keep` accepts. It may change their values.
    pub fn retain(&mut self, mut keep: impl FnMut(&Name, &mut T) -> bool) {
        self.0.retain_mut(|(name, value)| keep(name, value));
    }

    /// How many fields there are.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Fields {
    /// The value of a field that holds a number.
    pub fn number(&self, name: &str) -> Option<f64> {
        match self.get(name)? {
            Value::Number(number) => Some(*number),
            _ => None,
        }
    }

    /// The value of a field that holds a flag.
    pub fn flag(&self, name: &str) -> Option<bool> {
        match self.get(name)? {
            Value::Flag(flag) => Some(*flag),
            _ => None,
        }
    }
}

impl<T> Default for Fields<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

/// The order of the fields plays no part, as in JSON.
impl<T: PartialEq> PartialEq for Fields<T> {
    fn eq(&self, other: &Self) -> bool {
        self.len() == other.len() && self.iter().all(|(name, value)| other.get(name) == Some(value))
    }
}

impl<N: Into<Name>, T> FromIterator<(N, T)> for Fields<T> {
    fn from_iter<I: IntoIterator<Item = (N, T)>>(pairs: I) -> Self {
        let pairs = pairs.into_iter();
        let mut fields = Self::with_capacity(pairs.size_hint().0);
        for (name, value) in pairs {
            fields.set(name, value);
        }
        fields
    }
}

impl<T: Serialize> Serialize for Fields<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter())
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Fields<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Self(BTreeMap::deserialize(deserializer)?.into_iter().collect()))
    }
}

/// The value of a setting or of an extra field. A name keeps one variant for good, because stores fix a column's type.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Value {
    /// On or off.
    Flag(bool),
    /// A measurement, a count or a code.
    Number(f64),
    /// A named state, or text from the device.
    Text(Name),
    /// One number per cell, cell 1 first; `None` for a gap.
    PerCell(Vec<Option<f64>>),
}

macro_rules! value_from {
    ($variant:ident: $($source:ty),+) => {$(
        impl From<$source> for Value {
            #[inline]
            fn from(value: $source) -> Self {
                Self::$variant(value.into())
            }
        }
    )+};
}

value_from!(Flag: bool);
value_from!(Number: f64, u8, u16, u32, i8, i16, i32);
value_from!(Text: &'static str, String, Name);
value_from!(PerCell: Vec<Option<f64>>);

impl fmt::Display for Value {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Flag(flag) => formatter.write_str(if *flag { "on" } else { "off" }),
            Self::Number(number) => number.fmt(formatter),
            Self::Text(text) => text.fmt(formatter),
            Self::PerCell(cells) => {
                let cells = cells.iter().map(|cell| cell.map_or_else(|| "-".into(), |number| number.to_string()));
                formatter.write_str(&cells.collect::<Vec<_>>().join(", "))
            }
        }
    }
}
