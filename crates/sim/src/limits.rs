use packwatch_model::{Chemistry, Fields};

macro_rules! limits {
    (numbers: $($number:ident),+; switches: $($switch:ident),+;) => {
        /// The settings of a BMS. Each has the name and meaning of its constant in [`packwatch_model::setting`].
        #[derive(Clone, Debug, PartialEq)]
        #[expect(missing_docs, reason = "each is described at its constant")]
        pub struct Limits {
            $(pub $number: f64,)+
            $(pub $switch: bool,)+
        }

        impl Limits {
            /// The names of the settings.
            pub const NAMES: &[&str] = &[$(stringify!($number),)+ $(stringify!($switch),)+];

            /// Every setting by name.
            pub fn fields(&self) -> Fields {
                let mut fields = Fields::default();
                $(fields.set(stringify!($number), self.$number);)+
                $(fields.set(stringify!($switch), self.$switch);)+
                fields
            }

            pub(crate) fn set(&mut self, name: &str, value: f64) {
                match name {
                    $(stringify!($number) => self.$number = value,)+
                    $(stringify!($switch) => self.$switch = value != 0.0,)+
                    _ => {}
                }
            }
        }
    };
}

limits! {
    numbers: cell_overvoltage_trip_v, cell_overvoltage_release_v, cell_undervoltage_trip_v, cell_undervoltage_release_v,
        pack_overvoltage_trip_v, pack_undervoltage_trip_v, power_off_v, cell_spread_trip_v,
        charge_overcurrent_trip_a, discharge_overcurrent_trip_a, short_circuit_delay_s,
        charge_overtemperature_trip_c, charge_overtemperature_release_c,
        charge_undertemperature_trip_c, charge_undertemperature_release_c,
        discharge_overtemperature_trip_c, discharge_overtemperature_release_c,
        discharge_undertemperature_trip_c, discharge_undertemperature_release_c,
        mosfet_overtemperature_trip_c, mosfet_overtemperature_release_c,
        balance_start_v, balance_trigger_v, balance_current_a, cell_count, capacity_ah;
    switches: charge_switch, discharge_switch, balance_switch, ignore_temperature_sensors;
}

impl Limits {
    /// How long a current must be too high before it trips.
    pub(crate) const OVERCURRENT_DELAY_S: f64 = 30.0;
    /// How long an overcurrent keeps the MOSFET open.
    pub(crate) const OVERCURRENT_RELEASE_S: f64 = 60.0;

    /// The voltages are JK's factory presets. The rest are safe values that differ from each other, so that a decoder
    /// which swaps two is found out.
    pub(crate) fn new(chemistry: Chemistry, cells: usize, capacity_ah: f64) -> Self {
        let [over_mv, over_release_mv, under_mv, under_release_mv, off_mv, balance_mv] = match chemistry {
            Chemistry::Lfp => [3600.0, 3400.0, 2600.0, 3000.0, 2500.0, 3420.0],
            Chemistry::Nmc => [4200.0, 4100.0, 2900.0, 3200.0, 2800.0, 4080.0],
            Chemistry::Lto => [2700.0, 2400.0, 1800.0, 2000.0, 1700.0, 2550.0],
        };
        let cell_count = cells.max(1) as f64;
        Self {
            cell_overvoltage_trip_v: over_mv / 1000.0,
            cell_overvoltage_release_v: over_release_mv / 1000.0,
            cell_undervoltage_trip_v: under_mv / 1000.0,
            cell_undervoltage_release_v: under_release_mv / 1000.0,
            pack_overvoltage_trip_v: over_mv * cell_count / 1000.0,
            pack_undervoltage_trip_v: under_mv * cell_count / 1000.0,
            power_off_v: off_mv / 1000.0,
            cell_spread_trip_v: 0.8,
            charge_overcurrent_trip_a: (capacity_ah * 0.8).ceil(),
            discharge_overcurrent_trip_a: (capacity_ah * 1.5).ceil(),
            short_circuit_delay_s: 0.0015,
            charge_overtemperature_trip_c: 55.0,
            charge_overtemperature_release_c: 50.0,
            charge_undertemperature_trip_c: 2.0,
            charge_undertemperature_release_c: 5.0,
            discharge_overtemperature_trip_c: 60.0,
            discharge_overtemperature_release_c: 54.0,
            discharge_undertemperature_trip_c: -20.0,
            discharge_undertemperature_release_c: -10.0,
            mosfet_overtemperature_trip_c: 75.0,
            mosfet_overtemperature_release_c: 70.0,
            balance_start_v: balance_mv / 1000.0,
            balance_trigger_v: 0.01,
            balance_current_a: 0.2,
            cell_count,
            capacity_ah,
            charge_switch: true,
            discharge_switch: true,
            balance_switch: true,
            ignore_temperature_sensors: false,
        }
    }
}
