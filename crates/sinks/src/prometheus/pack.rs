//! The metrics of a pack.

use packwatch_live::Metric;
use packwatch_model::{LinkState, Reading, Totals};

use crate::prometheus::family::{Family, Series};
use crate::prometheus::named_values::NamedValues;
use crate::prometheus::reading;
use crate::prometheus::snapshot::PackSnapshot;
use crate::prometheus::units::{hours_to_seconds, seconds};

static ALARM: Metric = Metric::gauge("bms_alarm_active", "1 for each alarm that is firing.");
static UP: Metric = Metric::gauge("bms_up", "Whether the pack has a current reading.");
static LINK_UP: Metric = Metric::gauge("bms_link_up", "Whether the connection to the pack delivers.");
static READING_AGE: Metric = Metric::gauge("bms_reading_age_seconds", "Time since the last reading.");
static INFO: Metric =
    Metric::gauge("bms_info", "Always 1. The labels say how the pack is read and what its BMS says about itself.");
static FACTORY_PASSWORD: Metric =
    Metric::gauge("bms_factory_password", "Whether the BMS still has a factory password.");

static CELL_MIN: Metric = Metric::gauge("bms_cell_voltage_min_volts", "The voltage of the lowest cell.");
static CELL_MAX: Metric = Metric::gauge("bms_cell_voltage_max_volts", "The voltage of the highest cell.");
static CELL_SPREAD: Metric = Metric::gauge("bms_cell_voltage_spread_volts", "The highest cell less the lowest.");

static CHARGED: Metric = Metric::counter("bms_charged_coulombs_total", "Charge into the pack, as packwatch counts it.");
static DISCHARGED: Metric =
    Metric::counter("bms_discharged_coulombs_total", "Charge out of the pack, as packwatch counts it.");
static CHARGED_ENERGY: Metric =
    Metric::counter("bms_charged_joules_total", "Energy into the pack, as packwatch counts it.");
static DISCHARGED_ENERGY: Metric =
    Metric::counter("bms_discharged_joules_total", "Energy out of the pack, as packwatch counts it.");

pub(super) fn families() -> Vec<Family<PackSnapshot>> {
    let mut families = vec![
        Family::new(&ALARM, add_alarms),
        Family::new(&INFO, add_identity),
        single(&UP, |pack| pack.battery().map(|_| pack.reading().is_some())),
        single(&LINK_UP, |pack| Some(pack.battery()?.link.as_ref()?.state == LinkState::Up)),
        single(&READING_AGE, |pack| pack.reading_age().map(seconds)),
        single(&FACTORY_PASSWORD, |pack| pack.battery()?.info.as_ref()?.factory_password),
        single(&CELL_MIN, |pack| pack.reading().and_then(Reading::cell_min_v)),
        single(&CELL_MAX, |pack| pack.reading().and_then(Reading::cell_max_v)),
        single(&CELL_SPREAD, |pack| pack.reading().and_then(Reading::cell_spread_v)),
        total(&CHARGED, |totals| totals.charged_ah),
        total(&DISCHARGED, |totals| totals.discharged_ah),
        total(&CHARGED_ENERGY, |totals| totals.charged_wh),
        total(&DISCHARGED_ENERGY, |totals| totals.discharged_wh),
    ];
    let device = NamedValues {
        prefix: "bms_device",
        label: "field",
        help: "A further detail of the device",
        get: |pack| Some(&pack.battery()?.info.as_ref()?.extra),
    };
    let settings = NamedValues {
        prefix: "bms_setting",
        label: "setting",
        help: "A setting of the BMS",
        get: |pack| {
            let settings = pack.battery()?.settings.as_ref()?;
            pack.reading().is_some().then_some(&settings.values)
        },
    };
    families.extend(device.families());
    families.extend(settings.families());
    families.extend(reading::families());
    families
}

/// A family with at most one series for a pack.
fn single<V: Into<f64> + 'static>(metric: &Metric, get: fn(&PackSnapshot) -> Option<V>) -> Family<PackSnapshot> {
    Family::new(metric, move |pack, series| series.add_known(get(pack)))
}

fn total(metric: &Metric, get: fn(Totals) -> f64) -> Family<PackSnapshot> {
    Family::new(metric, move |pack: &PackSnapshot, series| {
        let totals = pack.battery().and_then(|state| state.totals);
        series.add_known(totals.map(get).map(hours_to_seconds));
    })
}

fn add_alarms(pack: &PackSnapshot, series: &mut Series) {
    for active in pack.alarms() {
        series.add(&[("rule", &active.alarm.rule), ("severity", active.alarm.severity.as_str())], 1);
    }
}

fn add_identity(pack: &PackSnapshot, series: &mut Series) {
    let Some(state) = pack.battery() else { return };
    let mut labels = vec![("protocol", state.pack.protocol.as_str()), ("source", state.source.as_str())];
    if let Some(info) = &state.info {
        labels.extend(info.texts().map(|(name, text)| -> (&str, &str) { (name, text) }));
    }
    series.add(&labels, 1);
}
