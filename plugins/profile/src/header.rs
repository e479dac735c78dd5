//! The keys above the first map, as far as the collector needs them before it opens a link.

use std::ops::RangeInclusive;

use packwatch_sdk::Descriptor;
use packwatch_sdk::ble::Ble;
use toml::Spanned;

use crate::error::{Mistake, identifier};
use crate::syntax::ProfileSyntax;

const USUAL_BAUD: u32 = 9600;
const MAX_BAUD_RATES: usize = 8;
const MAX_OWN_PROTECTIONS: usize = 128;

pub(crate) fn descriptor(syntax: &ProfileSyntax) -> Result<Descriptor, Mistake> {
    if !Descriptor::is_valid_name(syntax.name.get_ref()) {
        return Err(Mistake::at(&syntax.name, "`name` must be up to 32 of a-z, 0-9 and `-`, starting with a letter"));
    }
    let mut descriptor = Descriptor {
        name: syntax.name.get_ref().clone(),
        summary: "A Modbus battery".into(),
        baud_rates: vec![USUAL_BAUD],
        shared_bus: true,
        listens_first_s: bounded(&syntax.listens_first_s, 0..=600)?.unwrap_or(0),
        ..Descriptor::default()
    };
    if let Some(summary) = &syntax.summary {
        if summary.get_ref().contains(char::is_control) {
            return Err(Mistake::at(summary, "`summary` must be one line of text"));
        }
        descriptor.summary.clone_from(summary.get_ref());
    }
    if let Some(rates) = &syntax.baud_rates {
        if rates.get_ref().contains(&0) || rates.get_ref().len() > MAX_BAUD_RATES {
            return Err(Mistake::at(rates, format!("give up to {MAX_BAUD_RATES} rates above 0, like [9600]")));
        }
        descriptor.baud_rates.clone_from(rates.get_ref());
    }
    if let Some(name) = syntax.own_protections.get(MAX_OWN_PROTECTIONS) {
        return Err(Mistake::at(name, format!("a profile has {MAX_OWN_PROTECTIONS} protections of its own at most")));
    }
    for name in &syntax.own_protections {
        descriptor.protections.push(identifier(name.get_ref(), name)?.to_string());
    }
    Ok(descriptor)
}

/// The profile's Bluetooth form. `text` is searched for its place, since a table of dotted keys has none.
pub(crate) fn ble(syntax: &ProfileSyntax, text: &str) -> Result<Ble, Mistake> {
    let ble = syntax.ble.clone().unwrap_or_default();
    let fault = if ble.gatt.iter().any(|gatt| gatt.unlock.is_some()) {
        "`unlock` is a write, and a profile only reads; remove it".into()
    } else if ble.advertised_data.is_some() {
        "`advertised_data` is not for Modbus; use `gatt`".into()
    } else if let Some(fault) = ble.fault() {
        fault
    } else {
        return Ok(ble);
    };
    let is_ble =
        |line: &str| line.split(['[', ']', '.', '=']).map(str::trim).find(|key| !key.is_empty()) == Some("ble");
    let offset = text.split_inclusive('\n').take_while(|line| !is_ble(line)).map(str::len).sum();
    Err(Mistake::at_offset(offset, format!("in [ble], {fault}")))
}

pub(crate) fn bounded(number: &Option<Spanned<u32>>, range: RangeInclusive<u32>) -> Result<Option<u32>, Mistake> {
    match number {
        Some(number) if !range.contains(number.get_ref()) => {
            Err(Mistake::at(number, format!("this must be from {} to {}", range.start(), range.end())))
        }
        _ => Ok(number.as_ref().map(|number| *number.get_ref())),
    }
}
