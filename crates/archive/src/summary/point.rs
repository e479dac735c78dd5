//! What the readings of one step come to.

use packwatch_model::Reading;

/// A value of which a point has the mean, the lowest and the highest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    /// Pack voltage, in volts.
    Voltage,
    /// In amperes, positive while charging.
    Current,
    /// In watts, positive while charging.
    Power,
    /// State of charge, in percent.
    Soc,
    /// The warmest sensor, in degrees Celsius.
    Temperature,
    /// The highest cell less the lowest, in volts.
    CellSpread,
    /// The lowest cell, in volts.
    LowestCell,
    /// The highest cell, in volts.
    HighestCell,
}

impl Quantity {
    const ALL: [Self; 8] = [
        Self::Voltage,
        Self::Current,
        Self::Power,
        Self::Soc,
        Self::Temperature,
        Self::CellSpread,
        Self::LowestCell,
        Self::HighestCell,
    ];

    pub(super) fn of(self, reading: &Reading) -> Option<f64> {
        match self {
            Self::Voltage => reading.voltage_v,
            Self::Current => reading.current_a,
            Self::Power => reading.power_w.or_else(|| Some(reading.voltage_v? * reading.current_a?)),
            Self::Soc => reading.soc_percent,
            Self::Temperature => reading.temperatures_c.iter().map(|(_, celsius)| *celsius).reduce(f64::max),
            Self::CellSpread => reading.cell_spread_v(),
            Self::LowestCell => reading.cell_min_v(),
            Self::HighestCell => reading.cell_max_v(),
        }
    }
}

/// The readings of one step.
#[derive(Clone, Debug, Default)]
pub struct Point {
    quantities: [Stats; Quantity::ALL.len()],
    cells: Vec<Mean>,
    pub(super) charged_wh: f64,
    pub(super) discharged_wh: f64,
}

impl Point {
    /// What it has of `quantity`.
    pub fn stats(&self, quantity: Quantity) -> &Stats {
        &self.quantities[quantity as usize]
    }

    /// The number of the last cell that it knows of.
    pub fn cell_count(&self) -> usize {
        self.cells.len()
    }

    /// The mean voltage of a cell, the first of which has the index 0.
    pub fn cell_v(&self, index: usize) -> Option<f32> {
        self.cells.get(index)?.get()
    }

    /// The energy that went in.
    pub fn charged_wh(&self) -> Option<f32> {
        self.stats(Quantity::Power).mean().map(|_| self.charged_wh as f32)
    }

    /// The energy that came out.
    pub fn discharged_wh(&self) -> Option<f32> {
        self.stats(Quantity::Power).mean().map(|_| self.discharged_wh as f32)
    }

    pub(super) fn add(&mut self, reading: &Reading, max_cells: usize) {
        for (stats, quantity) in self.quantities.iter_mut().zip(Quantity::ALL) {
            if let Some(value) = quantity.of(reading) {
                stats.merge(&Stats { mean: Mean { count: 1, sum: value }, min: value as f32, max: value as f32 });
            }
        }
        self.make_room(reading.cells_v.len().min(max_cells));
        for (mean, voltage_v) in self.cells.iter_mut().zip(&reading.cells_v) {
            if let Some(sum) = *voltage_v {
                mean.merge(&Mean { count: 1, sum });
            }
        }
    }

    pub(super) fn merge(&mut self, other: &Self, max_cells: usize) {
        for (stats, more) in self.quantities.iter_mut().zip(&other.quantities) {
            stats.merge(more);
        }
        self.make_room(other.cells.len().min(max_cells));
        for (mean, more) in self.cells.iter_mut().zip(&other.cells) {
            mean.merge(more);
        }
        self.charged_wh += other.charged_wh;
        self.discharged_wh += other.discharged_wh;
    }

    /// Every number takes four bytes, little-endian.
    pub(super) fn write(&self, bytes: &mut Vec<u8>) {
        for stats in &self.quantities {
            stats.mean.write(bytes);
            bytes.extend(stats.min.to_le_bytes());
            bytes.extend(stats.max.to_le_bytes());
        }
        bytes.extend((self.charged_wh as f32).to_le_bytes());
        bytes.extend((self.discharged_wh as f32).to_le_bytes());
        bytes.extend((self.cells.len() as u32).to_le_bytes());
        for mean in &self.cells {
            mean.write(bytes);
        }
    }

    pub(super) fn read(bytes: &mut &[u8]) -> Option<Self> {
        let mut point = Self::default();
        for stats in &mut point.quantities {
            stats.mean = Mean::read(bytes)?;
            stats.min = f32::from_le_bytes(take(bytes)?);
            stats.max = f32::from_le_bytes(take(bytes)?);
        }
        point.charged_wh = f32::from_le_bytes(take(bytes)?).into();
        point.discharged_wh = f32::from_le_bytes(take(bytes)?).into();
        for _ in 0..u32::from_le_bytes(take(bytes)?) {
            point.cells.push(Mean::read(bytes)?);
        }
        Some(point)
    }

    fn make_room(&mut self, cell_count: usize) {
        if self.cells.len() < cell_count {
            self.cells.resize(cell_count, Mean::default());
        }
    }
}

/// Some values of one quantity. Each figure is `None` if there were none.
#[derive(Clone, Copy, Debug, Default)]
pub struct Stats {
    mean: Mean,
    min: f32,
    max: f32,
}

impl Stats {
    /// Their mean.
    pub fn mean(&self) -> Option<f32> {
        self.mean.get()
    }

    /// The lowest.
    pub fn min(&self) -> Option<f32> {
        (self.mean.count > 0).then_some(self.min)
    }

    /// The highest.
    pub fn max(&self) -> Option<f32> {
        (self.mean.count > 0).then_some(self.max)
    }

    fn merge(&mut self, other: &Self) {
        if self.mean.count == 0 {
            *self = *other;
        } else if other.mean.count > 0 {
            self.mean.merge(&other.mean);
            self.min = self.min.min(other.min);
            self.max = self.max.max(other.max);
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
struct Mean {
    count: u64,
    sum: f64,
}

impl Mean {
    fn get(&self) -> Option<f32> {
        (self.count > 0).then(|| (self.sum / self.count as f64) as f32)
    }

    fn merge(&mut self, other: &Self) {
        self.count += other.count;
        self.sum += other.sum;
    }

    fn write(&self, bytes: &mut Vec<u8>) {
        bytes.extend(u32::try_from(self.count).unwrap_or(u32::MAX).to_le_bytes());
        bytes.extend(self.get().unwrap_or_default().to_le_bytes());
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        let count = u32::from_le_bytes(take(bytes)?);
        let mean = f32::from_le_bytes(take(bytes)?);
        Some(Self { count: count.into(), sum: f64::from(mean) * f64::from(count) })
    }
}

pub(super) fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (taken, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*taken)
}
