//! Reads a driver's options into its own types.
//!
//! A flag or a variable gives only text. That becomes a number or a switch where the driver asks for one and nowhere
//! else, so that a key such as `001234` keeps its zeros.

use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{DeserializeOwned, Deserializer, Error as _, IntoDeserializer, Visitor};
use serde_json::{Error, Map, Value};

pub(crate) fn parse<T: DeserializeOwned>(options: &Map<String, Value>) -> Result<T, Error> {
    T::deserialize(table(options))
}

fn table(options: &Map<String, Value>) -> impl Deserializer<'_, Error = Error> {
    MapDeserializer::new(options.iter().map(|(key, value)| (key.as_str(), Typed { key, value })))
}

/// An option as the user gave it. Errors name its key, and never quote what may be a secret.
#[derive(Clone, Copy)]
struct Typed<'a> {
    key: &'a str,
    value: &'a Value,
}

impl Typed<'_> {
    fn whole_number(self) -> Option<i128> {
        let Some(text) = self.value.as_str() else { return self.value.as_number()?.as_i128() };
        let text = text.trim().to_ascii_lowercase();
        match text.strip_prefix("0x") {
            Some(digits) => i128::from_str_radix(digits, 16).ok(),
            None => text.parse().ok(),
        }
    }

    fn must_be(self, what: &str) -> Error {
        Error::custom(format!("`{}` must be {what}", self.key))
    }
}

macro_rules! whole_numbers {
    ($($method:ident: $number:ty, $visit:ident;)+) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            match self.whole_number().and_then(|number| <$number>::try_from(number).ok()) {
                Some(number) => visitor.$visit(number),
                None => Err(self.must_be(&format!("a whole number from {} to {}", <$number>::MIN, <$number>::MAX))),
            }
        }
    )+};
}

impl<'de> Deserializer<'de> for Typed<'de> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.value {
            Value::Object(options) => table(options).deserialize_any(visitor),
            Value::Array(items) => {
                SeqDeserializer::new(items.iter().map(|value| Self { value, ..self })).deserialize_any(visitor)
            }
            other => other.deserialize_any(visitor),
        }
    }

    whole_numbers! {
        deserialize_u8: u8, visit_u8;
        deserialize_u16: u16, visit_u16;
        deserialize_u32: u32, visit_u32;
        deserialize_u64: u64, visit_u64;
        deserialize_i8: i8, visit_i8;
        deserialize_i16: i16, visit_i16;
        deserialize_i32: i32, visit_i32;
        deserialize_i64: i64, visit_i64;
    }

    fn deserialize_f32<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.deserialize_f64(visitor)
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let number = self.value.as_f64().or_else(|| self.value.as_str()?.trim().parse().ok());
        visitor.visit_f64(number.filter(|number| number.is_finite()).ok_or_else(|| self.must_be("a number"))?)
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let switch = self.value.as_bool().or_else(|| self.value.as_str()?.trim().to_ascii_lowercase().parse().ok());
        visitor.visit_bool(switch.ok_or_else(|| self.must_be("true or false"))?)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        if self.value.is_null() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &'static str, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.value.deserialize_enum(name, variants, visitor)
    }

    /// serde_json alone reads a key such as `"1"` as a number, for a driver that asks for a map by numbers.
    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.value.deserialize_map(visitor)
    }

    serde::forward_to_deserialize_any! {
        i128 u128 char str string bytes byte_buf unit unit_struct seq tuple tuple_struct struct identifier ignored_any
    }
}

impl<'de> IntoDeserializer<'de, Error> for Typed<'de> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

#[cfg(test)]
mod tests {
    use serde::Deserialize;
    use serde_json::json;

    use super::*;

    #[derive(Debug, Default, PartialEq, Deserialize)]
    #[serde(default, deny_unknown_fields)]
    struct Options {
        board: Option<u8>,
        factor: f64,
        strict: bool,
        key: String,
        units: Vec<i16>,
    }

    fn parsed(options: Value) -> Result<Options, String> {
        parse(options.as_object().unwrap()).map_err(|error| error.to_string())
    }

    #[test]
    fn text_takes_the_type_that_the_driver_asks_for() {
        let expected = Options { board: Some(17), factor: 0.1, strict: true, key: "001234".into(), units: vec![-1, 2] };
        let typed = json!({ "board": "0x11", "factor": "0.1", "strict": "True", "key": "001234", "units": ["-1", 2] });
        let from_file = json!({ "board": 17, "factor": 0.1, "strict": true, "key": "001234", "units": [-1, 2] });
        assert_eq!(parsed(typed).as_ref(), Ok(&expected));
        assert_eq!(parsed(from_file), Ok(expected));
    }

    #[test]
    fn a_wrong_value_is_named_by_its_key() {
        for board in [json!("256"), json!("one"), json!(1.5), json!(-1)] {
            assert_eq!(parsed(json!({ "board": board })).unwrap_err(), "`board` must be a whole number from 0 to 255");
        }
        assert_eq!(parsed(json!({ "factor": "nan" })).unwrap_err(), "`factor` must be a number");
        assert_eq!(parsed(json!({ "strict": "1" })).unwrap_err(), "`strict` must be true or false");
        assert!(parsed(json!({ "bord": 1 })).unwrap_err().contains("unknown field `bord`"));
    }
}
