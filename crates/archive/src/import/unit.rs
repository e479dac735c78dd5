//! The units in which loggers write, and how each becomes ours.

use std::fmt;

/// What a unit measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Dimension {
    Voltage,
    Current,
    Power,
    Charge,
    Energy,
    Temperature,
    Share,
    Resistance,
    Time,
    Count,
}

/// A written number is `offset + per * ours`. Dividing by `per` gives the nearest number to the decimal.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Unit {
    pub dimension: Dimension,
    symbol: &'static str,
    per: f64,
    offset: f64,
    /// How many steps of the written number make one of `symbol`.
    steps: f64,
    /// What the logger added, in `symbol`.
    added: f64,
}

pub(super) const VOLT: Unit = Unit::new(Dimension::Voltage, "V", 1.0);
pub(super) const MILLIVOLT: Unit = Unit::new(Dimension::Voltage, "mV", 1e3);
pub(super) const AMPERE: Unit = Unit::new(Dimension::Current, "A", 1.0);
const MILLIAMPERE: Unit = Unit::new(Dimension::Current, "mA", 1e3);
pub(super) const AMPERE_HOUR: Unit = Unit::new(Dimension::Charge, "Ah", 1.0);
pub(super) const CELSIUS: Unit = Unit::new(Dimension::Temperature, "°C", 1.0);
pub(super) const FAHRENHEIT: Unit = Unit { offset: 32.0, ..Unit::new(Dimension::Temperature, "°F", 1.8) };
pub(super) const KELVIN: Unit = Unit { offset: 273.15, ..Unit::new(Dimension::Temperature, "K", 1.0) };
pub(super) const PERCENT: Unit = Unit::new(Dimension::Share, "%", 1.0);
pub(super) const OHM: Unit = Unit::new(Dimension::Resistance, "Ω", 1.0);
pub(super) const MILLIOHM: Unit = Unit::new(Dimension::Resistance, "mΩ", 1e3);
const SECOND: Unit = Unit::new(Dimension::Time, "s", 1.0);
const WATT: Unit = Unit::new(Dimension::Power, "W", 1.0);
const COUNT: Unit = Unit::new(Dimension::Count, "", 1.0);

/// Each unit with its spellings, in lower case.
const SPELLINGS: &[(Unit, &[&str])] = &[
    (VOLT, &["v", "vdc"]),
    (MILLIVOLT, &["mv", "millivolt", "millivolts"]),
    (AMPERE, &["a", "adc"]),
    (MILLIAMPERE, &["ma", "milliamp", "milliamps"]),
    (WATT, &["w", "watt", "watts"]),
    (Unit::new(Dimension::Power, "kW", 1e-3), &["kw"]),
    (AMPERE_HOUR, &["ah", "amphours"]),
    (Unit::new(Dimension::Charge, "mAh", 1e3), &["mah"]),
    (Unit::new(Dimension::Energy, "Wh", 1.0), &["wh"]),
    (Unit::new(Dimension::Energy, "kWh", 1e-3), &["kwh"]),
    (CELSIUS, &["c", "°c", "℃", "degc", "celsius"]),
    (FAHRENHEIT, &["f", "°f", "℉", "degf", "fahrenheit"]),
    (KELVIN, &["k", "kelvin"]),
    (PERCENT, &["%", "pct", "percent", "percentage", "perc"]),
    (OHM, &["ω", "ohm", "ohms"]),
    (MILLIOHM, &["mω", "mohm", "mohms", "milliohm"]),
    (SECOND, &["s", "sec", "secs", "seconds"]),
    (Unit::new(Dimension::Time, "ms", 1e3), &["ms", "msec", "millis", "milliseconds"]),
    (Unit::new(Dimension::Time, "min", 1.0 / 60.0), &["minutes", "mins", "min"]),
    (Unit::new(Dimension::Time, "h", 1.0 / 3600.0), &["h", "hours", "hrs"]),
];

impl Unit {
    const fn new(dimension: Dimension, symbol: &'static str, per: f64) -> Self {
        Self { dimension, symbol, per, offset: 0.0, steps: 1.0, added: 0.0 }
    }

    /// The unit that a word in lower case names.
    pub(super) fn named(word: &str) -> Option<Self> {
        SPELLINGS.iter().find(|(_, spellings)| spellings.contains(&word)).map(|(unit, _)| *unit)
    }

    /// A unit as a user gives it: `mV`, `0.1A` or `C+40`.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let text = text.to_lowercase().replace(' ', "");
        let (text, added) = match text.split_once('+') {
            Some((text, added)) => (text, added.parse().ok().filter(|added: &f64| added.is_finite())?),
            None => (text.as_str(), 0.0),
        };
        let symbol = text.trim_start_matches(|letter: char| letter.is_ascii_digit() || letter == '.');
        let step: f64 = match text.strip_suffix(symbol)? {
            "" => 1.0,
            step => step.parse().ok().filter(|step| (1e-9..=1e6).contains(step))?,
        };
        Some(Self::named(symbol)?.in_steps(tidy(1.0 / step)).plus(added))
    }

    /// Our own unit for what `dimension` measures.
    pub(super) fn base(dimension: Dimension) -> Self {
        SPELLINGS.iter().map(|(unit, _)| *unit).find(|unit| unit.dimension == dimension).unwrap_or(COUNT)
    }

    /// The same, written as `steps` times as much.
    pub(super) const fn in_steps(self, steps: f64) -> Self {
        Self { steps, ..self }
    }

    /// The same, written with `added` on top.
    pub(super) const fn plus(self, added: f64) -> Self {
        Self { added, ..self }
    }

    /// The same, with the other sign.
    pub(super) fn negated(self) -> Self {
        Self { per: -self.per, ..self }
    }

    /// Whether the logger has added something, so that 0 is the end of its scale.
    pub(super) fn has_offset(self) -> bool {
        self.added != 0.0
    }

    /// A written number in our unit.
    #[inline]
    pub(super) fn convert(self, written: f64) -> f64 {
        if self.offset == 0.0 && self.added == 0.0 {
            // The sum turns -0 into 0.
            written / (self.per * self.steps) + 0.0
        } else {
            tidy((written / self.steps - self.added - self.offset) / self.per)
        }
    }
}

impl fmt::Display for Unit {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.steps != 1.0 {
            write!(formatter, "{} ", tidy(1.0 / self.steps))?;
        }
        formatter.write_str(self.symbol)?;
        if self.has_offset() {
            write!(formatter, " + {}", self.added)?;
        }
        Ok(())
    }
}

/// Takes off the tail that binary arithmetic leaves, as in 4.0200000000000005.
pub(super) fn tidy(number: f64) -> f64 {
    if number.abs() < 1e6 { (number * 1e9).round() / 1e9 + 0.0 } else { number }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_unit_may_have_a_step_and_an_offset() {
        let cases = [("mV", 3294.0, 3.294), ("0.01 A", -1250.0, -12.5), ("C+40", 65.0, 25.0), ("°F", 77.9, 25.5)];
        for (text, written, ours) in cases.into_iter().chain([("0.1K", 2981.0, 24.95), ("10mAh", 28000.0, 280.0)]) {
            assert_eq!(Unit::parse(text).unwrap().convert(written), ours, "{text}");
        }
        for text in ["", "0V", "volts per day", "C+", "C+inf", "1.2.3V"] {
            assert_eq!(Unit::parse(text), None, "{text}");
        }
    }
}
