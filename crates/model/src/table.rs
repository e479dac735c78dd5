//! The types of a reading's fields, and the macro that makes the struct and its table from one list.

use crate::{Fields, Protections};

macro_rules! field_types {
    ($($(#[doc = $doc:literal])+ $variant:ident($held:ty),)+) => {
        /// What a field holds.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum FieldType {
            $($(#[doc = $doc])+ $variant,)+
        }

        /// The value of a field.
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum FieldRef<'a> {
            $($(#[doc = $doc])+ $variant(&'a $held),)+
        }

        /// The place of a field.
        #[derive(Debug)]
        pub enum FieldMut<'a> {
            $($(#[doc = $doc])+ $variant(&'a mut $held),)+
        }
    };
}

field_types! {
    /// A measurement.
    Number(Option<f64>),
    /// A whole number.
    Count(Option<u32>),
    /// A whole number that can pass 32 bits.
    LongCount(Option<u64>),
    /// A vendor's bits, which are no quantity.
    Code(Option<u64>),
    /// The state of a switch.
    Switch(Option<bool>),
    /// A flag that is never unknown.
    Flag(bool),
    /// A number for each cell.
    Cells(Vec<Option<f64>>),
    /// A number for each sensor.
    Sensors(Fields<f64>),
    /// The names of faults.
    Protections(Option<Protections>),
    /// Named values of any type.
    Extra(Fields),
}

impl FieldType {
    /// Whether it is one quantity, which [`FieldRef::number`] gives.
    pub const fn is_number(self) -> bool {
        matches!(self, Self::Number | Self::Count | Self::LongCount)
    }
}

impl FieldRef<'_> {
    /// The value of a measurement or a count, if it is known.
    #[inline]
    pub fn number(self) -> Option<f64> {
        match self {
            Self::Number(number) => *number,
            Self::Count(count) => count.map(f64::from),
            Self::LongCount(count) => count.map(|count| count as f64),
            _ => None,
        }
    }

    /// The value of a switch or a flag, if it is known.
    #[inline]
    pub fn flag(self) -> Option<bool> {
        match self {
            Self::Switch(state) => *state,
            Self::Flag(flag) => Some(*flag),
            _ => None,
        }
    }
}

/// JSON leaves out a field that holds nothing.
pub(crate) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Makes the struct and its table from one list, so that neither can lack a field of the other.
macro_rules! reading_table {
    (
        $(#[doc = $struct_doc:literal])+
        pub struct Reading {
            $(
                #[doc = $meaning:literal]
                pub $name:ident: $held:ty => $field_type:ident $(in $unit:ident)?,
            )+
        }
    ) => {
        $(#[doc = $struct_doc])+
        #[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
        #[serde(default)]
        pub struct Reading {
            $(
                #[doc = $meaning]
                #[serde(skip_serializing_if = "crate::table::is_default")]
                pub $name: $held,
            )+
        }

        impl Reading {
            /// Every field, in the order of JSON and Parquet.
            pub const FIELDS: &[Field] = &[$(
                Field {
                    name: stringify!($name),
                    field_type: crate::FieldType::$field_type,
                    unit: crate::table::reading_table!(@unit $($unit)?),
                    meaning: $meaning.trim_ascii(),
                    get: |reading| crate::FieldRef::$field_type(&reading.$name),
                    get_mut: |reading| crate::FieldMut::$field_type(&mut reading.$name),
                },
            )+];

            /// Every field with its value.
            #[inline]
            pub fn fields(&self) -> impl Iterator<Item = (&'static Field, crate::FieldRef<'_>)> {
                Self::FIELDS.iter().zip([$(crate::FieldRef::$field_type(&self.$name)),+])
            }

            /// Every field with its place.
            #[inline]
            pub fn fields_mut(&mut self) -> impl Iterator<Item = (&'static Field, crate::FieldMut<'_>)> {
                Self::FIELDS.iter().zip([$(crate::FieldMut::$field_type(&mut self.$name)),+])
            }

            /// The plain measurements that are known, by their JSON names.
            #[inline]
            pub fn numbers(&self) -> impl Iterator<Item = (&'static str, f64)> + use<> {
                let numbers = [$(crate::FieldRef::$field_type(&self.$name).number()),+];
                Self::FIELDS.iter().zip(numbers).filter_map(|(field, number)| Some((field.name, number?)))
            }

            /// The switch states that are known, by their JSON names.
            #[inline]
            pub fn switches(&self) -> impl Iterator<Item = (&'static str, bool)> + use<> {
                let flags = [$(crate::FieldRef::$field_type(&self.$name).flag()),+];
                let switches = Self::FIELDS.iter().zip(flags);
                let switches = switches.filter(|(field, _)| field.field_type == crate::FieldType::Switch);
                switches.filter_map(|(field, state)| Some((field.name, state?)))
            }
        }
    };
    (@unit) => { None };
    (@unit $unit:ident) => { Some(crate::Unit::$unit) };
}

pub(crate) use reading_table;
