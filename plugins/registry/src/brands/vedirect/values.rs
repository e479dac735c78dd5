//! What the labels mean.

use packwatch_sdk::protection::*;
use packwatch_sdk::wire::scaled;
use packwatch_sdk::{AlarmBits, Info, Reading, RejectReason, Rejection};

use super::block::Block;

const STARTER_BITS: u64 = 0b1_1000;
const ALARMS: AlarmBits = AlarmBits::new(&[
    (0, PACK_UNDERVOLTAGE),
    (1, PACK_OVERVOLTAGE),
    (2, LOW_SOC),
    (5, BATTERY_UNDERTEMPERATURE),
    (6, BATTERY_OVERTEMPERATURE),
    // The midpoint has moved.
    (7, CELL_IMBALANCE),
])
.ignoring(STARTER_BITS);
const WARNINGS: AlarmBits = AlarmBits::new(&[(3, "starter_undervoltage"), (4, "starter_overvoltage")]);

/// For the block that has `V`. Solar chargers and inverters send such a block too.
pub(super) fn add_measurements(block: &Block, reading: &mut Reading) -> Result<(), Rejection> {
    if !block.has("SOC") {
        return Err(no_battery("the block has no `SOC`, so it is a charger's or an inverter's"));
    }
    if block.number::<i32>("MON")?.is_some_and(|mode| mode != 0) {
        return Err(no_battery("the monitor is set to meter a source or a load, and not a battery"));
    }
    reading.voltage_v = number(block, "V", 1000)?;
    reading.current_a = number(block, "I", 1000)?;
    reading.soc_percent = number(block, "SOC", 10)?;
    reading.temperatures_c.set_known("probe1", number(block, "T", 1)?);

    let extra = &mut reading.extra;
    extra.set_known("consumed_ah", number(block, "CE", 1000)?.map(f64::abs));
    // It is -1 while the battery is not being discharged.
    extra.set_known("time_to_empty_s", number(block, "TTG", 1)?.filter(|min| *min >= 0.0).map(|min| min * 60.0));
    extra.set_known("starter_voltage_v", number(block, "VS", 1000)?);
    extra.set_known("midpoint_voltage_v", number(block, "VM", 1000)?);
    extra.set_known("midpoint_deviation_percent", number(block, "DM", 10)?);
    extra.set_known("relay_closed", block.switch("Relay"));
    extra.set_known("alarm", block.switch("Alarm"));
    add_alarms(block, reading)
}

fn add_alarms(block: &Block, reading: &mut Reading) -> Result<(), Rejection> {
    let reasons = block.number::<u32>("AR")?.map(u64::from);
    if let Some(reasons) = reasons {
        ALARMS.set_protections(reading, reasons);
        WARNINGS.set_warnings(reading, reasons & STARTER_BITS);
    }
    if block.switch("Alarm") == Some(true) && reasons.is_none_or(|reasons| reasons == 0) {
        reading.protections.get_or_insert_default().insert(UNNAMED_FAULT);
    }
    Ok(())
}

pub(super) fn add_history(block: &Block, reading: &mut Reading) -> Result<(), Rejection> {
    reading.cycles = block.number("H4")?.or(reading.cycles);
    reading.cycled_ah = number(block, "H6", 1000)?.map(f64::abs).or(reading.cycled_ah);
    let extra = &mut reading.extra;
    extra.set_known("lowest_voltage_v", number(block, "H7", 1000)?);
    extra.set_known("highest_voltage_v", number(block, "H8", 1000)?);
    extra.set_known("since_full_s", number(block, "H9", 1)?);
    // In hundredths of a kilowatt-hour.
    extra.set_known("lifetime_discharged_wh", number(block, "H17", 1)?.map(|raw| raw * 10.0));
    extra.set_known("lifetime_charged_wh", number(block, "H18", 1)?.map(|raw| raw * 10.0));
    Ok(())
}

pub(super) fn info(block: &Block) -> Info {
    let product_id = block.text("PID");
    let model = block.text("BMV").map(|name| {
        if name.starts_with(|first: char| first.is_ascii_digit()) { format!("BMV-{name}") } else { name.into() }
    });
    let mut info = Info {
        model: model.or_else(|| product_name(product_id?).map(String::from)),
        firmware_version: block.text("FW").map(version),
        ..Info::default()
    };
    info.extra.set_known("product_id", product_id.map(String::from));
    info
}

fn product_name(product_id: &str) -> Option<&'static str> {
    match u16::from_str_radix(product_id.strip_prefix("0x")?, 16).ok()? {
        0x203 => Some("BMV-700"),
        0x204 => Some("BMV-702"),
        0x205 => Some("BMV-700H"),
        0xA381..=0xA383 => Some("BMV Smart"),
        0xA389..=0xA38B => Some("SmartShunt"),
        _ => None,
    }
}

/// `0408` is 4.08. Anything but digits is left as it is.
fn version(text: &str) -> String {
    text.parse::<u16>().map_or_else(|_| text.into(), |number| format!("{}.{:02}", number / 100, number % 100))
}

/// All the charge that was ever drawn passes 32 bits at two million ampere-hours.
fn number(block: &Block, label: &str, per_unit: u32) -> Result<Option<f64>, Rejection> {
    Ok(block.number::<i64>(label)?.map(|raw| scaled(raw as f64, per_unit)))
}

fn no_battery(detail: &str) -> Rejection {
    Rejection::new(RejectReason::Implausible, detail)
}
