//! Numbers that know how good they are, and the statistics behind them.
//!
//! Inside the analysis NaN stands for a value that the BMS did not report. The functions here pass over it.

use serde::Serialize;

/// An estimate, or why there is none.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(untagged)]
pub enum Outcome<T> {
    /// The data support it.
    Known(T),
    /// They do not.
    Unknown {
        /// What is missing, as the end of a sentence.
        #[serde(rename = "unknown")]
        reason: &'static str,
    },
}

impl<T> Outcome<T> {
    /// The estimate, if there is one.
    pub fn known(&self) -> Option<&T> {
        match self {
            Self::Known(known) => Some(known),
            Self::Unknown { .. } => None,
        }
    }
}

impl<T> From<Result<T, &'static str>> for Outcome<T> {
    fn from(result: Result<T, &'static str>) -> Self {
        result.map_or_else(|reason| Self::Unknown { reason }, Self::Known)
    }
}

/// A value that is meant to be within `uncertainty` of the truth 19 times in 20.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Estimate {
    /// The likeliest value.
    pub value: f64,
    /// How far off it may be, to either side.
    pub uncertainty: f64,
}

impl Estimate {
    /// Keeps the digits that the uncertainty leaves any meaning to.
    pub(crate) fn rounded(value: f64, uncertainty: f64) -> Self {
        let decimals = decimals(uncertainty) as i32 + 1;
        Self { value: round(value, decimals), uncertainty: round(uncertainty, decimals) }
    }

    /// Such as `0.62 ± 0.03 mΩ`, after multiplying by `factor`.
    pub(crate) fn text(self, factor: f64, unit: &str) -> String {
        let value = self.value * factor;
        let uncertainty = self.uncertainty * factor;
        let decimals = decimals(uncertainty);
        format!("{value:.decimals$} ± {uncertainty:.decimals$} {unit}")
    }
}

/// Enough to show one digit of `uncertainty`, or two if the first is small.
fn decimals(uncertainty: f64) -> usize {
    (-(uncertainty / 3.0).log10().floor()).clamp(0.0, 9.0) as usize
}

/// What a value lies between. A side that the data leave open is infinite, and null in JSON.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Bounds {
    /// It is at least this.
    pub low: f64,
    /// It is at most this.
    pub high: f64,
}

impl Bounds {
    pub(crate) const OPEN: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };

    /// The middle one of several findings of the same thing, to a tenth.
    pub(crate) fn median(all: impl Iterator<Item = Self> + Clone) -> Self {
        let side = |get: fn(Self) -> f64, open| median(all.clone().map(get)).map_or(open, |side| round(side, 1));
        Self { low: side(|bounds| bounds.low, Self::OPEN.low), high: side(|bounds| bounds.high, Self::OPEN.high) }
    }

    /// Whether it is at least `sure`, and the middle of its range at least `likely`.
    pub(crate) fn reaches(self, sure: f64, likely: f64) -> bool {
        self.low >= sure && self.low.midpoint(self.high) >= likely
    }

    pub(crate) fn times(self, factor: f64) -> Self {
        let one = self.low * factor;
        let other = self.high * factor;
        Self { low: one.min(other), high: one.max(other) }
    }

    /// Such as `8 to 12 %`, rounded outwards.
    pub(crate) fn percent_text(self) -> Option<String> {
        let closed = |side: f64| side.is_finite().then_some(side + 0.0);
        match (closed(self.low.floor()), closed(self.high.ceil())) {
            (Some(low), Some(high)) => Some(format!("{low} to {high} %")),
            (Some(low), None) => Some(format!("at least {low} %")),
            (None, Some(high)) => Some(format!("at most {high} %")),
            (None, None) => None,
        }
    }
}

pub(crate) fn round(value: f64, decimals: i32) -> f64 {
    let factor = 10f64.powi(decimals);
    // Adding zero turns -0 into 0.
    (value * factor).round() / factor + 0.0
}

pub(crate) fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let mut sum = 0.0;
    let mut count = 0_u32;
    for value in values.into_iter().filter(|value| !value.is_nan()) {
        sum += value;
        count += 1;
    }
    (count > 0).then(|| sum / f64::from(count))
}

pub(crate) fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let sorted = sorted(values);
    let last = sorted.len().checked_sub(1)?;
    let lower = sorted[last / 2];
    let upper = sorted[sorted.len() / 2];
    Some(lower.midpoint(upper)).filter(|middle| !middle.is_nan())
}

pub(crate) fn sorted(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<_> = values.into_iter().filter(|value| !value.is_nan()).collect();
    values.sort_unstable_by(f64::total_cmp);
    values
}

/// The standard deviation, as far as a minority of wild values cannot move it.
pub(crate) fn scatter(values: impl Iterator<Item = f64> + Clone) -> Option<f64> {
    const DEVIATIONS_PER_MAD: f64 = 1.4826;
    let middle = median(values.clone())?;
    Some(DEVIATIONS_PER_MAD * median(values.map(|value| (value - middle).abs()))?)
}

/// The value with half of the weight on each side. Each item is a value and its weight.
pub(crate) fn weighted_median(items: impl IntoIterator<Item = (f64, f64)>) -> Option<f64> {
    let mut items: Vec<_> = items.into_iter().filter(|(value, _)| !value.is_nan()).collect();
    items.sort_unstable_by(|one, other| one.0.total_cmp(&other.0));
    let mut left = items.iter().map(|(_, weight)| weight).sum::<f64>() / 2.0;
    for (value, weight) in items {
        left -= weight;
        if left <= 0.0 {
            return Some(value);
        }
    }
    None
}

/// A mean in the making.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sum {
    total: f64,
    count: f64,
}

impl Sum {
    pub(crate) fn add(&mut self, value: f64) {
        let more = if value.is_nan() { Self::default() } else { Self { total: value, count: 1.0 } };
        self.merge(more);
    }

    pub(crate) fn merge(&mut self, more: Self) {
        self.total += more.total;
        self.count += more.count;
    }

    /// NaN if there was no value.
    pub(crate) fn mean(&self) -> f64 {
        self.total / self.count
    }
}

/// The closest sequence that never falls, by pooling neighbours that do.
pub(crate) fn rising(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut pools: Vec<Pool> = Vec::new();
    for value in values {
        let mut pool = Pool { sum: value, count: 1 };
        while let Some(higher) = pools.pop_if(|earlier| earlier.mean() > pool.mean()) {
            pool.sum += higher.sum;
            pool.count += higher.count;
        }
        pools.push(pool);
    }
    pools.into_iter().flat_map(|pool| std::iter::repeat_n(pool.mean(), pool.count)).collect()
}

/// Neighbouring values that share their mean.
struct Pool {
    sum: f64,
    count: usize,
}

impl Pool {
    fn mean(&self) -> f64 {
        self.sum / self.count as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn statistics_pass_over_what_is_unknown() {
        assert_eq!(median([4.0, f64::NAN, 1.0, 2.0, 9.0]), Some(3.0));
        assert_eq!(median([f64::NAN]), None);
        assert_eq!(mean([]), None);
        assert_eq!(weighted_median([(1.0, 1.0), (f64::NAN, 9.0), (5.0, 3.0), (2.0, 1.0)]), Some(5.0));
        assert_eq!(rising([1.0, 4.0, 2.0, 5.0]), [1.0, 3.0, 3.0, 5.0]);
    }

    #[test]
    fn texts_show_no_more_than_is_known() {
        assert_eq!(Estimate::rounded(0.000_623_4, 0.000_034).text(1e3, "mΩ"), "0.62 ± 0.03 mΩ");
        assert_eq!(Estimate::rounded(98.76, 2.12).text(1.0, "Ah"), "98.8 ± 2.1 Ah");
        assert_eq!(Bounds { low: 8.7, high: 11.2 }.percent_text().unwrap(), "8 to 12 %");
        assert_eq!(Bounds { low: 8.7, ..Bounds::OPEN }.percent_text().unwrap(), "at least 8 %");
    }
}
