//! The words that loggers use in their headers. A new logger mostly needs no more than a word here.
//!
//! They come from the logs and manuals of LeafSpy, Soul EV Spy, Torque, Orion's utility, Victron's VRM, Batrium,
//! batmon, ESPHome's BMS components, the tools of JK and JBD, and Chinese cars' telemetry.

use std::collections::HashMap;
use std::sync::LazyLock;

/// What a word says about its column.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Term {
    Voltage,
    Current,
    Power,
    Temperature,
    Resistance,
    Soc,
    Soh,
    Level,
    Capacity,
    Remaining,
    Full,
    Cycles,
    Time,
    Cell,
    Battery,
    /// The whole pack, or the device that measures it.
    Pack,
    Highest,
    Lowest,
    Mosfet,
    Board,
    Lead,
    Balance,
    Charge,
    Discharge,
    Enabled,
    /// Another device, unless it only stands in the battery's name.
    Elsewhere,
    /// Not a measurement of the battery: a limit, a sum, a mean, an index or the like.
    Decoy,
    /// It says nothing.
    Filler,
}

const WORDS: &[(Term, &str)] = &[
    (Term::Voltage, "voltage voltages volt volts vol vlt u spannung tension tensione voltaje spanning"),
    (Term::Current, "current curr cur amp amps ampere amperes amperage i strom courant corriente corrente stroom"),
    (Term::Power, "power pwr leistung"),
    (Term::Temperature, "temperature temperatures temp temps tmp t ntc thermistor temperatur température temperatura"),
    (Term::Resistance, "resistance resistances res widerstand"),
    (Term::Soc, "soc rsoc ladezustand"),
    (Term::Soh, "soh health"),
    (Term::Level, "level"),
    (Term::Capacity, "capacity cap ahr kapazität"),
    (Term::Remaining, "remaining remain rem residual rest amphours"),
    (Term::Full, "full nominal rated design fcc"),
    (Term::Cycles, "cycles cycle zyklen"),
    (
        Term::Time,
        "time timestamp datetime date ts epoch unix utc changed updated elapsed zeit zeitstempel uhrzeit datum",
    ),
    (Term::Cell, "cell cells cp zelle zellen zell cellule celda cella cel"),
    (Term::Battery, "battery batt bat batterie akku bateria hv"),
    (Term::Pack, "pack bms total tot sum shunt monitor stack gesamt"),
    (Term::Highest, "max maximum high highest hi"),
    (Term::Lowest, "min minimum low lowest lo"),
    (Term::Mosfet, "mos mosfet fet tube"),
    (Term::Board, "board pcb internal"),
    (Term::Lead, "wire lead wr"),
    (Term::Balance, "balance balancing balancer bal"),
    (Term::Charge, "charge charging chg"),
    (Term::Discharge, "discharge discharging dsg dischg disch"),
    (Term::Enabled, "enabled enable switch allowed"),
    (
        Term::Elsewhere,
        "solar pv panel grid ac mains inverter charger mppt load motor engine obd adapter obc input output supply bus \
         gps car room outdoor outside indoor cpu esp wifi",
    ),
    (
        Term::Decoy,
        "avg average ave mean median delta diff difference deviation spread imbalance limit limits ccl dcl cvl setting \
         settings setpoint target request requested threshold protection alarm warning error fault trigger recovery \
         calibration offset id index idx no nr n number pos position open ocv abs aux auxiliary starter mid midpoint \
         ambient env environment air inlet intake coolant heat heater heating fan tire tyre cabin android phone \
         accumulative accumulated cumulative consumed daily today available bypass insulation uptime runtime relay",
    ),
    (Term::Filler, "sensor probe dc of the value state status inst instant instantaneous actual module deg count num"),
];

/// Several words that mean one, and the words of languages that have no spaces. Earlier ones are replaced first.
pub(super) const PHRASES: &[(&str, &str)] = &[
    ("state of charge", "soc"),
    ("state of health", "soh"),
    ("amp hours", "amphours"),
    ("capacity to empty", "remaining capacity"),
    ("m v", "mv"),
    ("m a", "ma"),
    ("m ah", "mah"),
    ("full charge", "full"),
    ("12 v bat", "aux bat"),
    ("时间", "time"),
    ("日期", "date"),
    ("单体", "cell"),
    ("电芯", "cell"),
    ("电池", "battery"),
    ("总", "total"),
    ("电压", "voltage"),
    ("电流", "current"),
    ("温度", "temperature"),
    ("最高", "max"),
    ("最低", "min"),
    ("平均", "mean"),
    ("环境", "ambient"),
    ("均衡", "balance"),
    ("剩余", "remaining"),
    ("容量", "capacity"),
    ("循环次数", "cycles"),
];

/// What a word in lower case says.
pub(super) fn term(word: &str) -> Option<Term> {
    static TERMS: LazyLock<HashMap<&str, Term>> =
        LazyLock::new(|| WORDS.iter().flat_map(|(term, words)| words.split(' ').map(|word| (word, *term))).collect());
    TERMS.get(word).copied()
}
