use packwatch_model::Chemistry;

/// How cells of one chemistry behave. The figures are typical ones, not those of any product.
#[derive(Debug)]
pub(super) struct Traits {
    /// Open-circuit voltage by state of charge. It runs past both ends, where an abused cell goes.
    curve: &'static [(f64, f64)],
    /// Where a charger holds the highest cell: the open-circuit voltage at 100 %.
    pub full_v: f64,
    /// Where an inverter stops drawing on the lowest cell: the open-circuit voltage at 0 %.
    pub empty_v: f64,
    /// Ohmic resistance at 25 °C times capacity, which is about the same for cells of any size.
    pub resistance_ohm_ah: f64,
}

impl Traits {
    pub(super) fn of(chemistry: Chemistry) -> &'static Self {
        match chemistry {
            Chemistry::Lfp => &LFP,
            Chemistry::Nmc => &NMC,
            Chemistry::Lto => &LTO,
        }
    }

    pub(super) fn open_circuit_v(&self, soc: f64) -> f64 {
        let above = self.curve.partition_point(|(knot, _)| *knot < soc).clamp(1, self.curve.len() - 1);
        let (low_soc, low_v) = self.curve[above - 1];
        let (high_soc, high_v) = self.curve[above];
        low_v + (high_v - low_v) * ((soc - low_soc) / (high_soc - low_soc)).clamp(0.0, 1.0)
    }
}

#[rustfmt::skip]
static LFP: Traits = Traits {
    curve: &[
        (-0.03, 2.0), (-0.01, 2.5), (0.0, 2.8), (0.01, 2.93), (0.03, 3.08), (0.06, 3.18), (0.1, 3.205), (0.2, 3.25),
        (0.3, 3.28), (0.4, 3.29), (0.55, 3.295), (0.62, 3.305), (0.7, 3.328), (0.9, 3.335), (0.97, 3.345), (0.99, 3.39),
        (1.0, 3.5), (1.005, 3.65), (1.03, 4.2),
    ],
    full_v: 3.5,
    empty_v: 2.8,
    resistance_ohm_ah: 0.06,
};

#[rustfmt::skip]
static NMC: Traits = Traits {
    curve: &[
        (-0.04, 2.4), (-0.01, 2.9), (0.0, 3.1), (0.02, 3.29), (0.05, 3.41), (0.1, 3.48), (0.2, 3.56), (0.3, 3.61),
        (0.4, 3.65), (0.5, 3.7), (0.6, 3.78), (0.7, 3.87), (0.8, 3.96), (0.9, 4.05), (1.0, 4.15), (1.15, 4.45),
    ],
    full_v: 4.15,
    empty_v: 3.1,
    resistance_ohm_ah: 0.1,
};

#[rustfmt::skip]
static LTO: Traits = Traits {
    curve: &[
        (-0.04, 1.4), (-0.01, 1.75), (0.0, 1.9), (0.02, 2.03), (0.1, 2.12), (0.3, 2.19), (0.5, 2.25), (0.7, 2.35),
        (0.9, 2.48), (0.97, 2.56), (1.0, 2.65), (1.05, 3.0),
    ],
    full_v: 2.65,
    empty_v: 1.9,
    resistance_ohm_ah: 0.04,
};
