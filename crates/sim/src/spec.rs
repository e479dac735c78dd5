use std::time::Duration;

use packwatch_model::Chemistry;

use crate::{Limits, Load, TimedFault};

/// What to simulate. The default is a healthy 16-cell, 100 Ah LFP pack in a house with solar panels.
#[derive(Clone, Debug, PartialEq)]
pub struct PackSpec {
    /// What the cells are made of.
    pub chemistry: Chemistry,
    /// Cells in series, at least one. A protocol leaves out those beyond [`Model::max_cells`](crate::Model::max_cells).
    pub cells: usize,
    /// The capacity that the BMS is set to. Each cell is within about 1 % of it.
    pub capacity_ah: f64,
    /// State of charge at the start.
    pub soc_percent: f64,
    /// What draws on the pack and charges it.
    pub load: Load,
    /// The mean temperature of the air, which swings by 3 °C to either side over a day.
    pub ambient_c: f64,
    /// The time of day at the start.
    pub start_of_day: Duration,
    /// How much older the reported current is than the reported cell voltages.
    pub current_lag: Duration,
    /// How long the BMS takes to send something, give or take a fifth.
    pub reply_time: Duration,
    /// Decides the cells' differences, the load, the weather and the noise.
    pub seed: u64,
    /// No physics and no noise: the pack reports [`Values::frozen`](crate::Values::frozen). Protections, settings and
    /// faults of the line still work.
    pub frozen: bool,
    /// Its address on a shared bus.
    pub address: u8,
    /// What the BMS says about itself.
    pub identity: Identity,
    /// What goes wrong, and when.
    pub faults: Vec<TimedFault>,
}

impl PackSpec {
    /// The default pack, frozen.
    pub fn frozen() -> Self {
        Self { frozen: true, ..Self::default() }
    }

    pub(crate) fn factory_limits(&self) -> Limits {
        Limits::new(self.chemistry, self.cells, self.capacity_ah)
    }
}

impl Default for PackSpec {
    fn default() -> Self {
        Self {
            chemistry: Chemistry::Lfp,
            cells: 16,
            capacity_ah: 100.0,
            soc_percent: 60.0,
            load: Load::Household,
            ambient_c: 21.0,
            start_of_day: Duration::from_hours(9),
            current_lag: Duration::ZERO,
            reply_time: Duration::ZERO,
            seed: 1,
            frozen: false,
            address: 1,
            identity: Identity::default(),
            faults: Vec::new(),
        }
    }
}

/// The texts in a BMS that differ from one unit to the next. Each is cut to the length of its field on the wire.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identity {
    /// The serial number.
    pub serial_number: String,
    /// The name that the owner gave it.
    pub device_name: String,
    /// The connection password, in JK frames.
    pub password: String,
    /// The settings password, in JK and NW frames.
    pub settings_password: String,
    /// The code that follows the serial number in JK frames.
    pub pairing_code: String,
}

impl Identity {
    /// The default identity's passwords. They occur nowhere by chance, so a test can search any output for them.
    pub const SECRETS: [&str; 3] = ["Xq7connect", "Zv9setting", "K#8w"];
}

impl Default for Identity {
    fn default() -> Self {
        let [password, settings_password, pairing_code] = Self::SECRETS.map(str::to_owned);
        Self {
            serial_number: "4052301001".into(),
            device_name: "Simulated".into(),
            password,
            settings_password,
            pairing_code,
        }
    }
}
