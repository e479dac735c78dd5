//! A profile as it is written. The other modules check it and turn it into what runs.

use std::collections::BTreeMap;

use packwatch_sdk::ble::Ble;
use serde::Deserialize;
use toml::Spanned;

use crate::numbers::Run;

/// A table whose keys are the author's. Each knows its place, for the line of an error.
pub(crate) type Table<T> = BTreeMap<Spanned<String>, T>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ProfileSyntax {
    pub(crate) name: Spanned<String>,
    pub(crate) summary: Option<Spanned<String>>,
    pub(crate) baud_rates: Option<Spanned<Vec<u32>>>,
    pub(crate) addresses: Option<Spanned<Vec<Run>>>,
    pub(crate) ble_addresses: Option<Spanned<Vec<Run>>>,
    #[serde(default)]
    pub(crate) lone_addresses: Vec<Run>,
    pub(crate) reply_timeout_ms: Option<Spanned<u32>>,
    pub(crate) gap_ms: Option<Spanned<u32>>,
    pub(crate) listens_first_s: Option<Spanned<u32>>,
    #[serde(default)]
    pub(crate) own_protections: Vec<Spanned<String>>,
    pub(crate) ble: Option<Ble>,
    #[serde(default)]
    pub(crate) map: Vec<Spanned<MapSyntax>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table that begins with [[map]]")]
pub(crate) struct MapSyntax {
    like_previous: bool,
    pub(crate) addresses: Vec<Run>,
    pub(crate) first_reply_address: Option<Spanned<u8>>,
    pub(crate) reply_counts_registers: bool,
    pub(crate) no_value: Vec<i64>,
    pub(crate) blocks: BlocksSyntax,
    pub(crate) recognise: RecognitionSyntax,
    pub(crate) reading: Table<ValueSyntax>,
    pub(crate) temperatures_c: Table<ValueSyntax>,
    pub(crate) extra: Table<ValueSyntax>,
    pub(crate) info: Table<ValueSyntax>,
    pub(crate) settings: Table<ValueSyntax>,
    pub(crate) alarms: Vec<Spanned<AlarmsSyntax>>,
}

impl MapSyntax {
    /// With `like_previous`, takes over the values of a reading that this map does not give itself.
    pub(crate) fn inherit(&mut self, previous: &Self) {
        if !self.like_previous {
            return;
        }
        let tables = [
            (&mut self.reading, &previous.reading),
            (&mut self.temperatures_c, &previous.temperatures_c),
            (&mut self.extra, &previous.extra),
        ];
        for (own, inherited) in tables {
            for (key, value) in inherited {
                own.entry(key.clone()).or_insert_with(|| value.clone());
            }
        }
        if self.alarms.is_empty() {
            self.alarms.clone_from(&previous.alarms);
        }
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table with the lists `reading`, `info` and `settings`")]
pub(crate) struct BlocksSyntax {
    pub(crate) reading: Vec<Spanned<BlockSyntax>>,
    pub(crate) info: Vec<Spanned<BlockSyntax>>,
    pub(crate) settings: Vec<Spanned<BlockSyntax>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a block, like { function = 3, start = 0, count = 10 }")]
pub(crate) struct BlockSyntax {
    pub(crate) function: u8,
    pub(crate) start: u16,
    pub(crate) count: u16,
    #[serde(default)]
    pub(crate) other_counts: Vec<u16>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table with `cells_add_up` or `ranges`")]
pub(crate) struct RecognitionSyntax {
    pub(crate) cells_add_up: Option<Spanned<bool>>,
    pub(crate) ranges: Vec<Spanned<RangeSyntax>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a rule, like { register = 5, within = [1, 16] }")]
pub(crate) struct RangeSyntax {
    pub(crate) register: u16,
    pub(crate) function: Option<u8>,
    pub(crate) within: Option<Vec<u16>>,
    pub(crate) outside: Option<Vec<u16>>,
}

#[derive(Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a value, like { register = 5, scale = 0.01 }")]
pub(crate) struct ValueSyntax {
    pub(crate) register: u16,
    pub(crate) function: Option<u8>,
    #[serde(rename = "type")]
    pub(crate) number_type: Option<NumberType>,
    pub(crate) low_word_first: Option<bool>,
    #[serde(alias = "bit")]
    pub(crate) bits: Option<Run>,
    pub(crate) no_value: Option<Vec<i64>>,
    pub(crate) zero: Option<f64>,
    pub(crate) scale: Option<f64>,
    pub(crate) divide_by: Option<f64>,
    pub(crate) absolute: Option<bool>,
    pub(crate) minus_register: Option<u16>,
    pub(crate) negative_when: Option<Box<ValueSyntax>>,
    pub(crate) length: Option<u16>,
    pub(crate) count_register: Option<u16>,
    pub(crate) on: Option<Vec<u32>>,
    pub(crate) off: Option<Vec<u32>>,
    pub(crate) states: Option<BTreeMap<String, String>>,
    pub(crate) characters: Option<u16>,
}

impl ValueSyntax {
    /// The keys that are given, of those that go with only some kinds of value.
    pub(crate) fn special_keys(&self) -> impl Iterator<Item = &'static str> {
        let keys = [
            ("type", self.number_type.is_some()),
            ("low_word_first", self.low_word_first.is_some()),
            ("bits", self.bits.is_some()),
            ("no_value", self.no_value.is_some()),
            ("zero", self.zero.is_some()),
            ("scale", self.scale.is_some()),
            ("divide_by", self.divide_by.is_some()),
            ("absolute", self.absolute.is_some()),
            ("minus_register", self.minus_register.is_some()),
            ("negative_when", self.negative_when.is_some()),
            ("length", self.length.is_some()),
            ("count_register", self.count_register.is_some()),
            ("on", self.on.is_some()),
            ("off", self.off.is_some()),
            ("states", self.states.is_some()),
            ("characters", self.characters.is_some()),
        ];
        keys.into_iter().filter_map(|(key, is_given)| is_given.then_some(key))
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum NumberType {
    Bit,
    U8,
    I8,
    U16,
    I16,
    U32,
    I32,
    F32,
}

impl NumberType {
    pub(crate) fn bits(self) -> u32 {
        match self {
            Self::Bit => 1,
            Self::U8 | Self::I8 => 8,
            Self::U16 | Self::I16 => 16,
            Self::U32 | Self::I32 | Self::F32 => 32,
        }
    }

    pub(crate) fn is_signed(self) -> bool {
        matches!(self, Self::I8 | Self::I16 | Self::I32)
    }
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table that begins with [[map.alarms]]")]
pub(crate) struct AlarmsSyntax {
    pub(crate) register: u16,
    pub(crate) function: Option<u8>,
    #[serde(rename = "type")]
    pub(crate) number_type: Option<NumberType>,
    pub(crate) low_word_first: Option<bool>,
    #[serde(default)]
    pub(crate) protections: Table<String>,
    #[serde(default)]
    pub(crate) warnings: Table<String>,
    #[serde(default)]
    pub(crate) levels: Table<String>,
    pub(crate) level_bits: Option<u8>,
    pub(crate) trip_level: Option<u8>,
    #[serde(default)]
    pub(crate) ignore: Vec<Run>,
}
