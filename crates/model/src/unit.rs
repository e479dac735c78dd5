/// The unit of a number. A name ends in its unit, as `voltage_v` does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each is its own name")]
pub enum Unit {
    Volt,
    Ampere,
    Watt,
    AmpereHour,
    WattHour,
    Celsius,
    Second,
    Ohm,
    Percent,
}

impl Unit {
    /// Every unit.
    pub const ALL: &[Self] = &[
        Self::Volt,
        Self::Ampere,
        Self::Watt,
        Self::AmpereHour,
        Self::WattHour,
        Self::Celsius,
        Self::Second,
        Self::Ohm,
        Self::Percent,
    ];

    /// Splits a name such as `fan_percent` into its stem and its unit, if it ends in one.
    pub fn split(name: &str) -> Option<(&str, Self)> {
        Self::ALL.iter().find_map(|unit| Some((name.strip_suffix(unit.suffix())?, *unit)))
    }

    /// How a name in this unit ends.
    pub const fn suffix(self) -> &'static str {
        match self {
            Self::Volt => "_v",
            Self::Ampere => "_a",
            Self::Watt => "_w",
            Self::AmpereHour => "_ah",
            Self::WattHour => "_wh",
            Self::Celsius => "_c",
            Self::Second => "_s",
            Self::Ohm => "_ohm",
            Self::Percent => "_percent",
        }
    }

    /// What follows a number in text.
    pub const fn symbol(self) -> &'static str {
        match self {
            Self::Volt => "V",
            Self::Ampere => "A",
            Self::Watt => "W",
            Self::AmpereHour => "Ah",
            Self::WattHour => "Wh",
            Self::Celsius => "°C",
            Self::Second => "s",
            Self::Ohm => "Ω",
            Self::Percent => "%",
        }
    }
}
