//! Faults as they are written on the command line.

use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use packwatch_config::Period;
use packwatch_model::protection;

use super::{Fault, TimedFault, Weakness};
use crate::Limits;

impl FromStr for TimedFault {
    type Err = String;

    /// Reads `FAULT[@START[+DURATION]]`, such as `cell_overvoltage@20s+10s`.
    fn from_str(text: &str) -> Result<Self, String> {
        timed_fault(text).map_err(|error| error.to_string())
    }
}

impl FromStr for Fault {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        fault(text).map_err(|error| error.to_string())
    }
}

#[derive(Debug, thiserror::Error)]
enum ParseError {
    #[error(
        "`{0}` is not a fault; use resistance:CELL, capacity:CELL, imbalance:CELL, lead:CELL, setting:NAME=VALUE, \
         emergency, silence, noise, corruption, late, echo, at-chatter, frozen-counter, or a protection: {names}",
        names = protection_names().collect::<Vec<_>>().join(", ")
    )]
    UnknownFault(String),
    #[error("a weak cell needs its number, from 1; write it like resistance:7 or resistance:7=1.5")]
    NoCell,
    #[error("write a setting like setting:cell_overvoltage_trip_v=3.75")]
    NoValue,
    #[error("`{0}` is not a setting; use one of {names}", names = Limits::NAMES.join(", "))]
    UnknownSetting(String),
    #[error("`{text}` is not a number from {} to {}", allowed.start(), allowed.end())]
    Number { text: String, allowed: RangeInclusive<f64> },
    #[error("{0}")]
    Period(String),
}

fn timed_fault(text: &str) -> Result<TimedFault, ParseError> {
    let (name, times) = text.split_once('@').unwrap_or((text, "0s"));
    let fault = fault(name)?;
    Ok(match times.split_once('+') {
        Some((start, duration)) => TimedFault { fault, start: period(start)?, duration: Some(period(duration)?) },
        None => TimedFault { fault, start: period(times)?, duration: None },
    })
}

fn fault(text: &str) -> Result<Fault, ParseError> {
    let text = text.trim().to_ascii_lowercase().replace('_', "-");
    Ok(match text.split_once(':').unwrap_or((&text, "")) {
        ("emergency", "") => Fault::Emergency,
        ("silence", "") => Fault::Silence,
        ("noise", "") => Fault::Noise,
        ("echo", "") => Fault::Echo,
        ("at-chatter", "") => Fault::AtChatter,
        ("frozen-counter", "") => Fault::FrozenCounter,
        ("corruption", "") => Fault::Corruption(1),
        ("corruption", one_in) => Fault::Corruption(number(one_in, 1.0..=1e6)? as u32),
        ("late", "") => Fault::LateReplies(Duration::from_secs(2)),
        ("late", delay) => Fault::LateReplies(period(delay)?),
        ("setting", assignment) => setting(assignment)?,
        ("resistance", cell) => weak_cell(cell, 1.5, 0.1..=100.0, Weakness::Resistance)?,
        ("capacity", cell) => weak_cell(cell, 0.9, 0.1..=2.0, Weakness::Capacity)?,
        ("imbalance", cell) => weak_cell(cell, -0.08, -0.5..=0.5, Weakness::Imbalance)?,
        ("lead", cell) => weak_cell(cell, 0.4, 0.0..=60.0, Weakness::Lead)?,
        _ => {
            let name = protection_names().find(|name| name.replace('_', "-") == text);
            Fault::Protection(name.ok_or(ParseError::UnknownFault(text))?)
        }
    })
}

fn protection_names() -> impl Iterator<Item = &'static str> {
    protection::SHARED.iter().map(|(name, _)| *name)
}

/// Reads `CELL[=AMOUNT]`.
fn weak_cell(
    text: &str,
    usual: f64,
    allowed: RangeInclusive<f64>,
    kind: fn(f64) -> Weakness,
) -> Result<Fault, ParseError> {
    let (cell, amount) = match text.split_once('=') {
        Some((cell, amount)) => (cell, number(amount, allowed)?),
        None => (text, usual),
    };
    let cell = cell.parse().ok().filter(|cell| *cell > 0).ok_or(ParseError::NoCell)?;
    Ok(Fault::WeakCell(cell, kind(amount)))
}

/// Reads `NAME=VALUE`.
fn setting(text: &str) -> Result<Fault, ParseError> {
    let (name, value) = text.split_once('=').ok_or(ParseError::NoValue)?;
    let name = name.replace('-', "_");
    let known = Limits::NAMES.iter().find(|known| **known == name).ok_or(ParseError::UnknownSetting(name))?;
    let value = match value {
        "on" | "true" => 1.0,
        "off" | "false" => 0.0,
        _ => number(value, -100.0..=10_000.0)?,
    };
    Ok(Fault::Setting(known, value))
}

fn number(text: &str, allowed: RangeInclusive<f64>) -> Result<f64, ParseError> {
    let number = text.parse().ok().filter(|number| allowed.contains(number));
    number.ok_or_else(|| ParseError::Number { text: text.into(), allowed })
}

fn period(text: &str) -> Result<Duration, ParseError> {
    Period::from_str(text).map(|Period(duration)| duration).map_err(|error| ParseError::Period(error.to_string()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn faults_are_read_with_their_times() {
        let start = Duration::from_secs(20);
        let duration = Some(Duration::from_secs(90));
        let fault = Fault::Protection("cell_overvoltage");
        assert_eq!("cell_overvoltage@20s+1m 30s".parse(), Ok(TimedFault { fault, start, duration }));
        for (text, fault) in [
            ("Short-Circuit", Fault::Protection("short_circuit")),
            ("resistance:7", Fault::WeakCell(7, Weakness::Resistance(1.5))),
            ("imbalance:2=-0.1", Fault::WeakCell(2, Weakness::Imbalance(-0.1))),
            ("setting:charge_switch=off", Fault::Setting("charge_switch", 0.0)),
            ("late:500ms", Fault::LateReplies(Duration::from_millis(500))),
            ("corruption:3", Fault::Corruption(3)),
        ] {
            assert_eq!(text.parse(), Ok(TimedFault::from(fault)), "{text}");
        }
    }

    #[test]
    fn a_wrong_fault_is_refused_with_the_remedy() {
        for (text, remedy) in [
            ("fire", "at-chatter"),
            ("echo:3", "is not a fault"),
            ("capacity", "needs its number"),
            ("capacity:0", "needs its number"),
            ("capacity:3=nan", "from 0.1 to 2"),
            ("setting:colour=1", "cell_overvoltage_trip_v"),
            ("silence@5", "not a length of time"),
        ] {
            let message = text.parse::<TimedFault>().unwrap_err();
            assert!(message.contains(remedy), "{text}: {message}");
        }
    }
}
