use packwatch_sdk::BleProfile;
use uuid::Uuid;

use super::uuid::parse_uuid;
use crate::BleTarget;

/// What a BLE device says of itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Advertisement {
    /// In upper case and with colons.
    pub address: String,
    /// Its name, trimmed. Anybody in range can choose it, so escape it before printing.
    pub name: Option<String>,
    /// The strength of its signal.
    pub rssi_dbm: i16,
    /// The services that it advertises, which need not be all that it has.
    pub services: Vec<Uuid>,
    /// The company ids of its manufacturer data.
    pub company_ids: Vec<u16>,
}

impl Advertisement {
    /// Whether it advertises the service of `profile`. Many unrelated devices share those of batteries.
    pub fn offers(&self, profile: &BleProfile) -> bool {
        parse_uuid(&profile.service).is_some_and(|service| self.services.contains(&service))
    }

    pub(super) fn is(&self, target: &BleTarget) -> bool {
        is_target(target, &self.address, self.name.as_deref())
    }

    /// Adds what was heard of the same device later. A scan response repeats nothing of the advertisement before it.
    pub(super) fn merge(&mut self, later: Self) {
        self.rssi_dbm = later.rssi_dbm;
        self.name = later.name.or(self.name.take());
        for service in later.services {
            if !self.services.contains(&service) {
                self.services.push(service);
            }
        }
        self.company_ids.extend(later.company_ids);
        self.company_ids.sort_unstable();
        self.company_ids.dedup();
    }

    /// Trims the name, which ANT boards end with a carriage return.
    pub(super) fn tidied(self) -> Self {
        let name = self.name.map(|name| name.trim().to_owned()).filter(|name| !name.is_empty());
        Self { name, ..self }
    }
}

pub(super) fn is_target(target: &BleTarget, address: &str, name: Option<&str>) -> bool {
    match target {
        BleTarget::Address(wanted) => wanted == address,
        BleTarget::Name(wanted) => name.is_some_and(|name| name.trim().to_lowercase() == wanted.to_lowercase()),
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
