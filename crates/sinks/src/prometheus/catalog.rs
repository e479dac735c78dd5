//! The metrics of a pack that have a name of their own.

use packwatch_live::Metric;

macro_rules! metrics {
    ($($constant:ident = $kind:ident $name:literal $help:literal;)+) => {
        $(pub(crate) static $constant: Metric = Metric::$kind($name, $help);)+
    };
}
pub(crate) use metrics;

metrics! {
    UP = gauge "bms_up" "Whether the pack has a current reading.";
    LINK_UP = gauge "bms_link_up" "Whether the connection to the pack delivers.";
    READING_AGE = gauge "bms_reading_age_seconds" "Time since the last reading.";
    INFO = gauge "bms_info" "Always 1. The labels say how the pack is read and what its BMS says about itself.";
    FACTORY_PASSWORD = gauge "bms_factory_password" "Whether the BMS still has a factory password.";
    ALARM = gauge "bms_alarm_active" "1 for each alarm that is firing.";

    VOLTAGE = gauge "bms_voltage_volts" "Pack voltage.";
    CURRENT = gauge "bms_current_amperes" "Current, positive while charging.";
    POWER = gauge "bms_power_watts" "Power, positive while charging.";
    STATE_OF_CHARGE = gauge "bms_state_of_charge_ratio" "State of charge, from 0 to 1.";
    STATE_OF_HEALTH = gauge "bms_state_of_health_ratio" "State of health, from 0 to 1.";
    REMAINING = gauge "bms_remaining_coulombs" "Charge left.";
    CAPACITY = gauge "bms_capacity_coulombs" "Charge when full.";
    CYCLED = gauge "bms_cycled_coulombs" "Charge cycled over the pack's life, as the BMS counts it.";
    CYCLES = gauge "bms_cycles" "Cycles over the pack's life, as the BMS counts them.";
    UPTIME = gauge "bms_uptime_seconds" "The running time of the BMS.";
    CELL_VOLTAGE = gauge "bms_cell_voltage_volts" "The voltage of each cell.";
    CELL_MIN = gauge "bms_cell_voltage_min_volts" "The voltage of the lowest cell.";
    CELL_MAX = gauge "bms_cell_voltage_max_volts" "The voltage of the highest cell.";
    CELL_SPREAD = gauge "bms_cell_voltage_spread_volts" "The highest cell less the lowest.";
    TEMPERATURE = gauge "bms_temperature_celsius" "The temperature at each sensor.";
    CHARGE_ENABLED = gauge "bms_charge_enabled" "Whether the charge MOSFET conducts.";
    DISCHARGE_ENABLED = gauge "bms_discharge_enabled" "Whether the discharge MOSFET conducts.";
    BALANCING = gauge "bms_balancing" "Whether the balancer is at work.";
    BALANCE_CURRENT = gauge "bms_balance_current_amperes" "Balancing current, negative while a cell is drained.";
    PROTECTION = gauge "bms_protection_active" "Whether the BMS reports a protection as active.";
    PROTECTION_CODE = gauge "bms_protection_code" "The vendor's own code for the active protections.";
    SUSPECT = gauge "bms_reading_suspect" "Whether the values are odd, such as cells that do not add up to the pack.";

    CHARGED = counter "bms_charged_coulombs_total" "Charge into the pack, as packwatch counts it.";
    DISCHARGED = counter "bms_discharged_coulombs_total" "Charge out of the pack, as packwatch counts it.";
    CHARGED_ENERGY = counter "bms_charged_joules_total" "Energy into the pack, as packwatch counts it.";
    DISCHARGED_ENERGY = counter "bms_discharged_joules_total" "Energy out of the pack, as packwatch counts it.";
}

/// Percent as a ratio, rounded so that 87.3 gives 0.873 and no tail of nines.
pub(crate) fn ratio(percent: f64) -> f64 {
    (percent * 1e7).round() / 1e9
}

/// Ampere-hours as coulombs or watt-hours as joules, rounded to a thousandth.
pub(crate) fn hours_to_seconds(value: f64) -> f64 {
    (value * 3.6e6).round() / 1e3
}
