//! Just enough SVG for the page's plots. Colours come from classes, so that they follow the reader's theme.

use std::fmt::{self, Display, Formatter};

use jiff::SignedDuration;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use packwatch_model::Timestamp;

use super::html::Text;

pub(super) const WIDE: f64 = 1080.0;
pub(super) const HALF: f64 = 530.0;
pub(super) const THIRD: f64 = 346.0;
const LEFT: f64 = 46.0;
const RIGHT: f64 = 14.0;
const TOP: f64 = 8.0;
const BOTTOM: f64 = 22.0;
const DAY_S: i64 = 86_400;

/// A range of values, and the labels along it.
#[derive(Clone)]
pub(super) struct Axis {
    pub start: f64,
    pub end: f64,
    pub ticks: Vec<(f64, String)>,
}

impl Axis {
    /// Round numbers around the `values` that are known, at least `min_span` apart so that noise looks small.
    pub(super) fn around(values: impl IntoIterator<Item = f64>, min_span: f64) -> Option<Self> {
        let known: Vec<_> = values.into_iter().filter(|value| value.is_finite()).collect();
        let low = known.iter().copied().reduce(f64::min)?;
        let high = known.iter().copied().reduce(f64::max)?;
        let span = (high - low).max(min_span);
        let low = (low.midpoint(high) - span / 2.0).max(if low >= 0.0 { 0.0 } else { f64::MIN });
        let magnitude = 10f64.powf((span / 5.0).log10().floor());
        let step =
            [1.0, 2.0, 5.0, 10.0].map(|factor| factor * magnitude).into_iter().find(|step| span / step <= 5.0)?;
        let first = (low / step + 1e-9).floor() as i64;
        let last = ((low + span) / step - 1e-9).ceil() as i64;
        let decimals = (-step.log10()).ceil().max(0.0) as usize;
        let ticks = (first..=last).map(|index| index as f64 * step).map(|at| (at, format!("{at:.decimals$}")));
        Some(Self { start: first as f64 * step, end: last as f64 * step, ticks: ticks.collect() })
    }

    /// A slot one wide for each label, the first from 0. At most `max_labels` are shown.
    pub(super) fn slots(labels: impl ExactSizeIterator<Item = String>, max_labels: usize) -> Self {
        let count = labels.len();
        let ticks = labels.enumerate().map(|(index, label)| (index as f64 + 0.5, label));
        Self { start: 0.0, end: count as f64, ticks: ticks.step_by(count.div_ceil(max_labels).max(1)).collect() }
    }

    /// Seconds since 1970, with labels at round times on the zone's clock.
    pub(super) fn time(from: Timestamp, to: Timestamp, zone: &TimeZone) -> Self {
        Self::time_with_ticks(from, to, zone, 10)
    }

    pub(super) fn time_with_ticks(from: Timestamp, to: Timestamp, zone: &TimeZone, max_ticks: i64) -> Self {
        const STEPS_S: [i64; 11] = [1, 5, 15, 60, 300, 900, 3600, 3 * 3600, 6 * 3600, 12 * 3600, DAY_S];
        let start = seconds(from);
        let end = seconds(to).max(start + 1.0);
        let rough_s = (end - start) as i64 / max_ticks;
        let step_s = STEPS_S.into_iter().find(|step_s| *step_s > rough_s).unwrap_or((rough_s / DAY_S + 1) * DAY_S);
        let first = zone.to_datetime(from);
        let skipped = first.duration_since(first.start_of_day()).as_secs() / step_s;
        let label = |at: DateTime| match step_s {
            ..60 => at.strftime("%H:%M:%S"),
            _ if at != at.start_of_day() => at.strftime("%H:%M"),
            _ if rough_s * max_ticks <= 180 * DAY_S => at.strftime("%-d %b"),
            _ => at.strftime("%Y-%m-%d"),
        };
        let ticks = (skipped..=skipped + max_ticks + 1).filter_map(|index| {
            let at = first.start_of_day().checked_add(SignedDuration::from_secs(index * step_s)).ok()?;
            Some((seconds(zone.to_timestamp(at).ok()?), label(at).to_string()))
        });
        Self { start, end, ticks: ticks.filter(|(at, _)| (start..=end).contains(at)).collect() }
    }

    fn share(&self, value: f64) -> f64 {
        ((value - self.start) / (self.end - self.start)).clamp(0.0, 1.0)
    }
}

pub(super) fn seconds(time: Timestamp) -> f64 {
    time.as_millisecond() as f64 / 1000.0
}

pub(super) struct Chart {
    width: f64,
    height: f64,
    x: Axis,
    y: Axis,
    shapes: String,
}

impl Chart {
    pub(super) fn new(width: f64, plot_height: f64, x: Axis, y: Axis) -> Self {
        Self { width, height: TOP + plot_height + BOTTOM, x, y, shapes: String::new() }
    }

    /// A NaN breaks it. A point that is left alone shows as a dot.
    pub(super) fn line(&mut self, class: &str, points: impl IntoIterator<Item = (f64, f64)>) {
        let points: Vec<_> = points.into_iter().collect();
        let runs = points.split(|(_, y)| y.is_nan()).filter(|run| !run.is_empty());
        let path: String = runs.map(|run| format!("M{}h0", self.coordinates(run.iter().copied()))).collect();
        self.shapes += &format!("<path class=\"line {class}\" d=\"{path}\"/>");
    }

    /// Fills between a low and a high line.
    pub(super) fn band(&mut self, class: &str, points: impl IntoIterator<Item = (f64, [f64; 2])>) {
        let points: Vec<_> = points.into_iter().collect();
        let outline = |run: &[(f64, [f64; 2])]| {
            let there_and_back = run.iter().map(|(x, y)| (*x, y[0])).chain(run.iter().rev().map(|(x, y)| (*x, y[1])));
            format!("M{}z", self.coordinates(there_and_back))
        };
        let path: String = points.split(|(_, y)| y[0].is_nan()).filter(|run| !run.is_empty()).map(outline).collect();
        self.shapes += &format!("<path class=\"band {class}\" d=\"{path}\"/>");
    }

    /// Rectangles, as ranges of x and y. Each is at least a pixel wide, so that a short gap still shows.
    pub(super) fn boxes(&mut self, class: &str, boxes: impl IntoIterator<Item = ([f64; 2], [f64; 2])>, tooltip: &str) {
        let outline = |(x, y): ([f64; 2], [f64; 2])| {
            let [left, right] = x.map(|x| self.x_px(x));
            let [one, other] = y.map(|y| self.y_px(y));
            format!("M{left:.1} {one:.1}H{:.1}V{other:.1}H{left:.1}z", right.max(left + 1.0))
        };
        let path: String = boxes.into_iter().map(outline).collect();
        if !path.is_empty() {
            self.shapes += &format!("<path class=\"box {class}\" d=\"{path}\"><title>{}</title></path>", Text(tooltip));
        }
    }

    /// Covers the whole height between two values of x.
    pub(super) fn stripes(&mut self, class: &str, spans: impl IntoIterator<Item = [f64; 2]>, tooltip: &str) {
        let y = [self.y.start, self.y.end];
        self.boxes(class, spans.into_iter().map(|x| (x, y)), tooltip);
    }

    /// Each with a tooltip.
    pub(super) fn dot(&mut self, class: &str, x: f64, y: f64, tooltip: &str) {
        let at = self.coordinates([(x, y)].into_iter());
        self.shapes +=
            &format!("<path class=\"line dots {class}\" d=\"M{at}h0\"><title>{}</title></path>", Text(tooltip));
    }

    fn coordinates(&self, points: impl Iterator<Item = (f64, f64)>) -> String {
        points.map(|(x, y)| format!("{:.1} {:.1} ", self.x_px(x), self.y_px(y))).collect()
    }

    fn x_px(&self, x: f64) -> f64 {
        LEFT + self.x.share(x) * (self.width - LEFT - RIGHT)
    }

    fn y_px(&self, y: f64) -> f64 {
        self.height - BOTTOM - self.y.share(y) * (self.height - TOP - BOTTOM)
    }
}

impl Display for Chart {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let Self { width, height, .. } = *self;
        write!(out, "<svg viewBox=\"0 0 {width} {height}\" style=\"min-width:{:.0}px\">", width * 0.7)?;
        for (y, label) in &self.y.ticks {
            let y = self.y_px(*y);
            let right = width - RIGHT;
            let x = LEFT - 6.0;
            write!(out, "<path class=\"grid\" d=\"M{LEFT} {y:.1}H{right}\"/>")?;
            write!(out, "<text class=\"y\" x=\"{x}\" y=\"{y:.1}\">{}</text>", Text(label))?;
        }
        for (x, label) in &self.x.ticks {
            let x = self.x_px(*x);
            let y = height - BOTTOM;
            write!(out, "<path class=\"grid\" d=\"M{x:.1} {y}v4\"/>")?;
            // About half of a label's width keeps the last one inside.
            let x = x.min(width - 3.2 * label.chars().count() as f64);
            write!(out, "<text class=\"x\" x=\"{x:.1}\" y=\"{}\">{}</text>", y + 16.0, Text(label))?;
        }
        write!(out, "{}</svg>", self.shapes)
    }
}
