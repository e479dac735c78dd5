use std::fmt;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use bytesize::ByteSize;
use figment::value::magic::RelativePathBuf;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// Why a text is no [`Period`] or [`Size`].
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum ValueError {
    #[error("`{0}` is ambiguous; write `m` or `months`")]
    MinutesOrMonths(String),
    #[error("`{0}` is longer than 100 years; use a shorter time")]
    TooLong(String),
    #[error("`{0}` is not a length of time; write it like \"500ms\", \"5s\", \"10m\" or \"30d\"")]
    NoPeriod(String),
    #[error("`{0}` is not a size; write it like \"512MB\" or \"1GiB\"")]
    NoSize(String),
}

/// A length of time, written as `500ms`, `5s`, `5 s`, `1h 30m` or `30d`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Period(pub Duration);

impl Period {
    /// Longer than anybody means, and short enough that adding it to a time cannot overflow.
    const MAX: Duration = Duration::from_secs(100 * 366 * 86_400);

    /// A period of whole seconds.
    pub const fn from_secs(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }
}

impl FromStr for Period {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<Self, ValueError> {
        match humantime::parse_duration(text.trim()) {
            // To humantime a capital M is a month, which nobody who types `5M` means.
            Ok(_) if text.split(|mark: char| !mark.is_alphabetic()).any(|unit| unit == "M") => {
                Err(ValueError::MinutesOrMonths(text.to_owned()))
            }
            Ok(duration) if duration <= Self::MAX => Ok(Self(duration)),
            Ok(_) => Err(ValueError::TooLong(text.to_owned())),
            Err(_) => Err(ValueError::NoPeriod(text.to_owned())),
        }
    }
}

impl fmt::Display for Period {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        humantime::format_duration(self.0).fmt(formatter)
    }
}

/// A number of bytes, written as `512MB` (decimal) or `512MiB` (binary).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Size(pub u64);

impl FromStr for Size {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<Self, ValueError> {
        let size = text.trim().parse::<ByteSize>();
        size.map(|size| Self(size.0)).map_err(|_| ValueError::NoSize(text.to_owned()))
    }
}

impl fmt::Display for Size {
    /// Exact, so that what is shown can be written back.
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let units = [("GiB", 1 << 30), ("GB", 1_000_000_000), ("MiB", 1 << 20), ("MB", 1_000_000), ("KiB", 1 << 10)];
        let (unit, bytes) = units.into_iter().find(|(_, bytes)| self.0.is_multiple_of(*bytes)).unwrap_or(("B", 1));
        write!(formatter, "{}{unit}", self.0 / bytes)
    }
}

/// Implements `Serialize` and `Deserialize` for a type through its `Display` and `FromStr`.
#[macro_export]
macro_rules! serde_as_text {
    ($($type:ty),+) => {$(
        impl ::serde::Serialize for $type {
            fn serialize<S: ::serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> ::serde::Deserialize<'de> for $type {
            fn deserialize<D: ::serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                $crate::deserialize_text(deserializer)?.parse().map_err(::serde::de::Error::custom)
            }
        }
    )+};
}

serde_as_text!(Period, Size);

/// Reads text, and takes a bare number for its digits, so that the type's own parser can say what is missing.
pub fn deserialize_text<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    struct Text;

    impl de::Visitor<'_> for Text {
        type Value = String;

        fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
            formatter.write_str("text in quotes")
        }

        fn visit_str<E>(self, text: &str) -> Result<String, E> {
            Ok(text.to_owned())
        }

        fn visit_i64<E>(self, number: i64) -> Result<String, E> {
            Ok(number.to_string())
        }

        fn visit_u64<E>(self, number: u64) -> Result<String, E> {
            Ok(number.to_string())
        }

        fn visit_f64<E>(self, number: f64) -> Result<String, E> {
            Ok(number.to_string())
        }
    }

    deserializer.deserialize_any(Text)
}

/// A path. A relative one starts at the folder of the file that set it, or else at the working directory.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConfigPath(pub PathBuf);

impl Deref for ConfigPath {
    type Target = Path;

    fn deref(&self) -> &Path {
        &self.0
    }
}

impl Serialize for ConfigPath {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0.display())
    }
}

impl<'de> Deserialize<'de> for ConfigPath {
    /// Works only under figment, which knows where a value came from.
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let path = RelativePathBuf::deserialize(deserializer)?;
        if path.original().starts_with("~") {
            return Err(de::Error::custom("only a shell knows `~`; write the whole path"));
        }
        Ok(Self(path.relative()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn periods_are_read_as_people_type_them() {
        for text in ["5s", "5 s", " 5 seconds", "5000ms"] {
            assert_eq!(text.parse(), Ok(Period::from_secs(5)), "{text}");
        }
        assert_eq!("0.5s".parse(), Ok(Period(Duration::from_millis(500))));
        for text in ["5", "5M", "5M 1s", "-1s", "soon", "999years"] {
            assert!(text.parse::<Period>().is_err(), "{text}");
        }
    }

    #[test]
    fn sizes_keep_decimal_and_binary_units_apart() {
        assert_eq!("512MB".parse(), Ok(Size(512_000_000)));
        assert_eq!("512 MiB".parse(), Ok(Size(536_870_912)));
        assert_eq!(
            [Size(1 << 30), Size(512_000_000), Size(1001)].map(|size| size.to_string()),
            ["1GiB", "512MB", "1001B"]
        );
    }
}
