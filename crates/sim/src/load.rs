use std::str::FromStr;

/// What draws on a pack and charges it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Load {
    /// Appliances that switch on and off, and solar panels under changing weather. Most days fill the pack, and a dull
    /// one empties it.
    Household,
    /// Discharge in steps to empty, rest, charge to full, rest, and again: about three cycles a day.
    Cycles,
    /// No current.
    Rest,
    /// This many amperes, positive for charging, until the BMS trips.
    Constant(f64),
}

impl FromStr for Load {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().to_ascii_lowercase().as_str() {
            "household" => Ok(Self::Household),
            "cycles" => Ok(Self::Cycles),
            "rest" => Ok(Self::Rest),
            other => match other.trim_end_matches(['a', ' ']).parse::<f64>() {
                Ok(current_a) if current_a.is_finite() => Ok(Self::Constant(current_a)),
                _ => Err(format!("`{text}` is not a load; use household, cycles, rest, or a current such as -20A")),
            },
        }
    }
}
