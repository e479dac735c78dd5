use std::collections::BTreeMap;

use uuid::Uuid;

use crate::BleTarget;

/// What a BLE device says of itself.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Advertisement {
    /// In upper case and with colons.
    pub address: String,
    /// Its name, trimmed. Anybody in range can choose it, so escape it before printing.
    pub name: Option<String>,
    /// The strength of its signal.
    pub rssi_dbm: i16,
    /// The services that it advertises, which need not be all that it has.
    pub services: Vec<Uuid>,
    /// Its latest manufacturer data, by company id and without it.
    pub manufacturer_data: BTreeMap<u16, Vec<u8>>,
    /// The services for which it advertises data.
    pub service_data: Vec<Uuid>,
}

impl Advertisement {
    pub(super) fn is(&self, target: &BleTarget) -> bool {
        is_target(target, &self.address, self.name.as_deref())
    }

    /// Adds what was heard of the same device later. A scan response repeats nothing of the advertisement before it.
    pub(super) fn merge(&mut self, later: Self) {
        self.rssi_dbm = later.rssi_dbm;
        self.name = later.name.or(self.name.take());
        add_new(&mut self.services, later.services);
        add_new(&mut self.service_data, later.service_data);
        self.manufacturer_data.extend(later.manufacturer_data);
    }

    /// Trims the name, which some modules pad with spaces or NULs, or end with a carriage return.
    #[must_use]
    pub fn tidied(self) -> Self {
        let name = self.name.map(|name| trimmed(&name).to_owned()).filter(|name| !name.is_empty());
        Self { name, ..self }
    }
}

fn add_new(known: &mut Vec<Uuid>, later: Vec<Uuid>) {
    for uuid in later {
        if !known.contains(&uuid) {
            known.push(uuid);
        }
    }
}

pub(super) fn trimmed(name: &str) -> &str {
    name.trim_matches(|character: char| character.is_whitespace() || character.is_control())
}

pub(super) fn is_target(target: &BleTarget, address: &str, name: Option<&str>) -> bool {
    match target {
        BleTarget::Address(wanted) => wanted == address,
        BleTarget::Name(wanted) => {
            name.is_some_and(|name| trimmed(name).to_lowercase() == trimmed(wanted).to_lowercase())
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_matches_whole_in_any_case_and_without_its_carriage_return() {
        let target = BleTarget::Name("ant-ble16s".into());
        assert!(is_target(&target, "A", Some("ANT-BLE16S\r")));
        assert!(!is_target(&target, "A", Some("ANT-BLE16S-2")));
        assert!(!is_target(&target, "A", None));
    }
}
