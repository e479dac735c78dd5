//! What a load that lasts for minutes adds to the voltages.

use super::estimate::{Bounds, Estimate, median};
use super::point::Point;

/// What the changes in the load have shown about the cells, and about the board that measures them.
pub(super) struct Channels {
    pub cells_ohm: Vec<Option<Estimate>>,
    pub resolution_v: f64,
}

pub(super) struct LoadDrop {
    /// What the board rounds a cell's voltage to.
    pub resolution_v: f64,
    /// The resistance of the median cell.
    pub common_ohm: Bounds,
    /// How much more each cell has.
    own_ohm: Vec<Option<Estimate>>,
    /// For a cell that no step has measured.
    unknown_ohm: f64,
}

impl LoadDrop {
    /// The most that a current of 1 C is taken to move a cell's voltage, while nothing better is known.
    const MAX_V_PER_C: f64 = 0.2;
    /// Over minutes, a cell's resistance grows to at most this many times what a step shows.
    const MAX_GROWTH: f64 = 2.0;

    /// `slow_ohm` is the resistance that shows over minutes.
    pub(super) fn new(channels: Channels, slow_ohm: Option<f64>, capacity_ah: f64) -> Self {
        let Channels { cells_ohm, resolution_v } = channels;
        let most_ohm = Self::MAX_V_PER_C / capacity_ah;
        let Some(step_ohm) = median(cells_ohm.iter().flatten().map(|cell| cell.value)) else {
            return Self {
                resolution_v,
                common_ohm: Bounds { low: 0.0, high: most_ohm },
                own_ohm: Vec::new(),
                unknown_ohm: most_ohm / 2.0,
            };
        };
        let growth = match slow_ohm.map(|slow_ohm| (slow_ohm / step_ohm).max(1.0)) {
            Some(growth) => Bounds { low: growth * 0.9, high: growth * 1.2 },
            None => Bounds { low: 1.0, high: Self::MAX_GROWTH },
        };
        // A cell's excess may grow like the rest, or not at all if it is in a connection.
        let own = |cell: Estimate| {
            let excess_ohm = cell.value - step_ohm;
            let doubt = (growth.high - 1.0) / 2.0;
            Estimate { value: excess_ohm * (1.0 + doubt), uncertainty: excess_ohm.abs() * doubt + cell.uncertainty }
        };
        let own_ohm = cells_ohm.into_iter().map(|cell| cell.map(own)).collect();
        Self { resolution_v, common_ohm: growth.times(step_ohm), own_ohm, unknown_ohm: most_ohm / 2.0 }
    }

    pub(super) fn own_ohm(&self, cell: usize) -> Estimate {
        self.own_ohm.get(cell).copied().flatten().unwrap_or(Estimate { value: 0.0, uncertainty: self.unknown_ohm })
    }

    /// The voltage that a cell would have with the resistance of the median one.
    pub(super) fn levelled_cell_v(&self, point: &Point, cell: usize) -> f64 {
        point.cells_v[cell] - self.own_ohm(cell).value * point.current_a
    }

    pub(super) fn levelled_v(&self, point: &Point) -> impl Iterator<Item = f64> {
        (0..point.cells_v.len()).map(move |cell| self.levelled_cell_v(point, cell))
    }
}
