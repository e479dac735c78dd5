//! The options that say what to simulate, whether it is then served or written out.

use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, bail};
use clap::builder::{PossibleValuesParser, RangedU64ValueParser, TypedValueParser};
use packwatch_config::Period;
use packwatch_model::Chemistry;
use packwatch_sim::{Device, Fault, Identity, Load, MODELS, ModelSpec, PackSpec, TimedFault};

use crate::failure::Failure;

#[derive(Clone, clap::Args)]
pub(super) struct PackArgs {
    #[arg(long, help = protocol_help())]
    pub protocol: Option<String>,
    #[arg(long, help = variant_help())]
    variant: Option<String>,
    /// How many packs [default: 1, or 4 in a history]
    #[arg(long, visible_alias = "packs", value_parser = RangedU64ValueParser::<usize>::new().range(1..=50_000))]
    pub count: Option<usize>,
    /// Cells in series
    #[arg(long, default_value_t = 16, value_parser = RangedU64ValueParser::<usize>::new().range(2..=48))]
    pub cells: usize,
    /// What they are made of
    #[arg(long, default_value = "lfp", ignore_case = true, value_parser = chemistry())]
    pub chemistry: Chemistry,
    /// Capacity in Ah
    #[arg(long, value_name = "AH", default_value = "100", value_parser = within(1.0..=600.0))]
    capacity: f64,
    /// State of charge at the start, in percent
    #[arg(long, value_name = "PERCENT", default_value = "60", value_parser = within(0.0..=100.0))]
    soc: f64,
    /// Mean air temperature in °C
    #[arg(long, value_name = "CELSIUS", default_value = "21", allow_hyphen_values = true)]
    #[arg(value_parser = within(-35.0..=80.0))]
    ambient: f64,
    /// household, cycles, rest, or a constant current such as -20A
    #[arg(long, default_value = "household", allow_hyphen_values = true)]
    load: Load,
    /// How much older the reported current is than the cell voltages
    #[arg(long, value_name = "PERIOD", default_value = "0s")]
    current_lag: Period,
    /// Decides all that is random. Each further pack takes the next number
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Report fixed values: with the other defaults, 52.8 V, -12.5 A and 75 %
    #[arg(long, conflicts_with_all = ["load", "soc", "ambient", "current_lag"])]
    frozen: bool,
    /// What goes wrong, in which pack and when (see below). May be repeated
    #[arg(long = "fault", value_name = "FAULT")]
    pub faults: Vec<PackFault>,
}

impl PackArgs {
    /// The arguments that mean nothing without a simulated battery.
    pub(super) const OF_THE_MODEL: [&str; 12] = [
        "variant",
        "count",
        "cells",
        "chemistry",
        "capacity",
        "soc",
        "ambient",
        "load",
        "current_lag",
        "seed",
        "frozen",
        "faults",
    ];
    const MAX_CURRENT_LAG: Duration = Duration::from_secs(60);
    /// Amperes for each Ah. More would leave the range of the model before the BMS trips.
    const MAX_RATE_C: f64 = 5.0;

    pub(super) fn model(&self) -> Result<&'static ModelSpec, Failure> {
        let choices = protocols().join(", ");
        let Some(protocol) = &self.protocol else { return Err(Failure::usage(format!("give --protocol: {choices}"))) };
        let is_wanted = |name: &&str| name.eq_ignore_ascii_case(protocol);
        let speaks_it = |model: &&ModelSpec| is_wanted(&model.protocol) || model.aliases.iter().any(is_wanted);
        let models: Vec<_> = MODELS.iter().copied().filter(speaks_it).collect();
        let Some(usual) = models.first() else {
            let remedy = format!("use one of {choices}, or play a capture of it with --from");
            return Err(Failure::usage(format!("cannot simulate `{protocol}`; {remedy}")));
        };
        let variant = self.variant.as_deref().unwrap_or(usual.variant);
        models.iter().copied().find(|model| model.variant.eq_ignore_ascii_case(variant)).ok_or_else(|| {
            let variants = variants(usual.protocol).join(" or ");
            Failure::usage(format!("{} has no variant `{variant}`; use {variants}", usual.protocol))
        })
    }

    /// Each pack, at address 1.
    pub(super) fn specs(&self, model: &ModelSpec, start_of_day: Duration) -> Result<Vec<PackSpec>, Failure> {
        let count = self.count.unwrap_or(1);
        self.check(model, count).map_err(Failure::usage)?;
        let spec = |index: usize| {
            let faults = self.faults.iter().filter(|fault| fault.pack.is_none_or(|pack| pack == index + 1));
            PackSpec {
                chemistry: self.chemistry,
                cells: self.cells,
                capacity_ah: self.capacity,
                soc_percent: self.soc,
                load: self.load,
                ambient_c: self.ambient,
                start_of_day,
                current_lag: self.current_lag.0,
                seed: self.seed.wrapping_add(index as u64),
                frozen: self.frozen,
                identity: Identity { serial_number: (4_052_301_001 + index as u64).to_string(), ..Identity::default() },
                faults: faults.map(|fault| fault.timed).collect(),
                ..PackSpec::default()
            }
        };
        Ok((0..count).map(spec).collect())
    }

    /// A device for each pack, or one for all the packs of a bus.
    pub(super) fn devices(&self, start_of_day: Duration) -> Result<Vec<Device<&'static ModelSpec>>, Failure> {
        let model = self.model()?;
        let specs = self.specs(model, start_of_day)?;
        let Some(addresses) = model.bus_addresses.clone() else {
            return Ok(specs.into_iter().map(|spec| Device::new(model, spec)).collect());
        };
        if specs.len() > addresses.len() {
            return Err(Failure::usage(format!("this bus has room for {} packs; lower --count", addresses.len())));
        }
        let mut specs = specs.into_iter().zip(addresses).map(|(spec, address)| PackSpec { address, ..spec });
        let Some(first) = specs.next() else { return Ok(Vec::new()) };
        Ok(vec![specs.fold(Device::new(model, first), Device::with_pack)])
    }

    fn check(&self, model: &ModelSpec, count: usize) -> anyhow::Result<()> {
        let name = format!("{} ({})", model.protocol, model.variant);
        if self.cells > model.max_cells {
            bail!("{name} has room for {} cells; lower --cells", model.max_cells);
        }
        if self.current_lag.0 > Self::MAX_CURRENT_LAG {
            bail!("the current can lag by a minute at most; lower --current-lag");
        }
        let most_a = Self::MAX_RATE_C * self.capacity;
        if matches!(self.load, Load::Constant(current_a) if current_a.abs() > most_a) {
            bail!("these cells take {most_a} A at most; lower --load or raise --capacity");
        }
        for PackFault { pack, timed, text } in &self.faults {
            let problem = match timed.fault {
                _ if pack.is_some_and(|pack| pack > count) => format!("the last pack is {count}; raise --count"),
                Fault::WeakCell(cell, _) if cell > self.cells => {
                    format!("the last cell is {}; raise --cells", self.cells)
                }
                Fault::WeakCell(..) if self.frozen => "a frozen pack has no physics; leave out --frozen".into(),
                Fault::Protection(_) if model.protections().is_empty() => format!("{name} reports no protections"),
                Fault::Protection(protection) if !model.protections().contains(&protection) => {
                    format!("{name} cannot report that; use one of {}", model.protections().join(", "))
                }
                Fault::FrozenCounter if !model.has_alive_counter => format!("{name} has no alive counter"),
                Fault::Echo | Fault::AtChatter if model.is_can => "that does not happen on CAN".into(),
                _ => continue,
            };
            bail!("--fault {text}: {problem}");
        }
        Ok(())
    }
}

/// `[PACK/]FAULT[@START[+DURATION]]`.
#[derive(Clone)]
pub(super) struct PackFault {
    /// From 1; `None` means every pack.
    pack: Option<usize>,
    timed: TimedFault,
    pub text: String,
}

impl FromStr for PackFault {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> anyhow::Result<Self> {
        let number = |pack: &str| pack.parse().ok().filter(|pack| *pack > 0);
        let (pack, fault) = match text.split_once('/') {
            Some((pack, fault)) => (Some(number(pack).context("packs are numbered from 1: 2/silence")?), fault),
            None => (None, text),
        };
        Ok(Self { pack, timed: fault.parse().map_err(anyhow::Error::msg)?, text: text.into() })
    }
}

/// The protocols that have a model.
fn protocols() -> Vec<&'static str> {
    let mut protocols = Vec::new();
    for model in MODELS {
        if !protocols.contains(&model.protocol) {
            protocols.push(model.protocol);
        }
    }
    protocols
}

fn variants(protocol: &str) -> Vec<&'static str> {
    MODELS.iter().filter(|model| model.protocol == protocol).map(|model| model.variant).collect()
}

fn protocol_help() -> String {
    format!("The protocol to speak: {}; with --from, any [default in a history: jk-rs485]", protocols().join(", "))
}

fn variant_help() -> String {
    let with_choice = protocols().into_iter().filter(|protocol| variants(protocol).len() > 1);
    let choices: Vec<_> =
        with_choice.map(|protocol| format!("{protocol}: {}", variants(protocol).join(", "))).collect();
    format!("Its variant. {}", choices.join("; "))
}

/// The name of a source, by its index.
pub(super) fn source_name(index: usize, count: usize) -> String {
    if count == 1 { "sim".into() } else { format!("sim{:01$}", index + 1, count.to_string().len()) }
}

pub(in crate::command) fn chemistry() -> impl TypedValueParser<Value = Chemistry> {
    PossibleValuesParser::new(["lfp", "nmc", "lto"]).try_map(|name| serde_json::from_value(name.to_lowercase().into()))
}

fn within(range: RangeInclusive<f64>) -> impl Fn(&str) -> anyhow::Result<f64> + Clone {
    move |text| {
        let number = text.parse().ok().filter(|number| range.contains(number));
        number.with_context(|| format!("use a number from {} to {}", range.start(), range.end()))
    }
}
