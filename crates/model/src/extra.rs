//! The names of extra values in a reading that brands share, which alarms, the page and the report rely on.

/// Per cell: the resistance of its balance lead.
pub const LEAD_RESISTANCES_OHM: &str = "lead_resistances_ohm";
/// Per cell: 1 while it is being balanced, else 0.
pub const BALANCING_CELLS: &str = "balancing_cells";
/// Time left in emergency mode, which bypasses every protection.
pub const EMERGENCY_TIME_S: &str = "emergency_time_s";
/// Flag: the heater is on.
pub const HEATING: &str = "heating";
/// Flag: the BMS says that the pack is charging.
pub const CHARGING: &str = "charging";
/// The lowest cell, from a BMS that does not report each one.
pub const CELL_MIN_V: &str = "cell_min_v";
/// The highest cell, from a BMS that does not report each one.
pub const CELL_MAX_V: &str = "cell_max_v";
/// For a bank: how many packs it has.
pub const MEMBERS: &str = "members";
/// For a bank: how many of them are silent. While any is, it has no totals.
pub const SILENT_MEMBERS: &str = "silent_members";
/// Text: the values that were left out of this reading because no battery can have them, such as `cells_v.3`.
pub const IMPOSSIBLE_VALUES: &str = "impossible_values";
/// Text, in device info: something that the driver found odd and the user should know of. The collector logs it.
pub const NOTICE: &str = "notice";
