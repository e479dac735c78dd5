//! How a protocol is spoken over Bluetooth Low Energy, and how its devices are told from others.
//!
//! ```
//! use packwatch_sdk::ble::{Ble, Gatt, Rule};
//!
//! let ble = Ble::new()
//!     .gatt(Gatt::new("ffe0", "ffe4", "ffe9").write_service("ffe5"))
//!     .likely(Rule::new().names(["ACME-####"]).service("ffe0"))
//!     .possible(Rule::new().company(0x1234));
//! assert_eq!(ble.fault(), None);
//! ```

mod device;
mod gatt;
mod rule;

use serde::{Deserialize, Serialize};

pub use self::device::Device;
pub use self::gatt::{Gatt, Unlock, WriteType};
pub use self::rule::Rule;
use crate::Descriptor;
use crate::descriptor::is_uuid;

/// The most layouts, rules of one kind, or patterns in one list.
const MAX_LIST_ITEMS: usize = 512;

/// The BLE form of a protocol. See [`Driver::ble`](crate::Driver::ble).
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Ble {
    /// The GATT layouts in use, tried in order.
    pub gatt: Vec<Gatt>,
    /// The company id whose manufacturer data is the driver's input, for a device that is never connected to.
    pub advertised_data: Option<u16>,
    /// Advertisements that leave little doubt. A probe then sends no other protocol's requests.
    pub likely: Vec<Rule>,
    /// Advertisements that other devices have too.
    pub possible: Vec<Rule>,
    /// Advertisements of look-alikes, which outweigh the other rules.
    pub never: Vec<Rule>,
}

impl Ble {
    /// No BLE form, to be added to.
    pub fn new() -> Self {
        Self::default()
    }

    /// What the `ble_` fields of a descriptor say.
    pub fn of(descriptor: &Descriptor) -> Self {
        let mut ble = Self::new();
        for profile in &descriptor.ble_profiles {
            ble = ble.gatt(Gatt::new(&profile.service, &profile.notify, &profile.write));
        }
        for prefix in &descriptor.ble_name_prefixes {
            ble = ble.likely(Rule::new().names([Rule::starting_with(prefix)]));
        }
        for company_id in &descriptor.ble_company_ids {
            ble = ble.likely(Rule::new().company(*company_id));
        }
        ble
    }

    /// Adds a layout.
    #[must_use]
    pub fn gatt(mut self, gatt: Gatt) -> Self {
        self.gatt.push(gatt);
        self
    }

    /// Reads advertisements in place of a connection. Each call of [`handle_bytes`](crate::Driver::handle_bytes) then
    /// brings this company's data from one advertisement, whole and without the id, and nothing can be sent.
    #[must_use]
    pub fn advertised_data(self, company_id: u16) -> Self {
        Self { advertised_data: Some(company_id), ..self }
    }

    /// Adds a rule that no stranger fits. Protocols whose devices look the same each have it.
    #[must_use]
    pub fn likely(mut self, rule: Rule) -> Self {
        self.likely.push(rule);
        self
    }

    /// Adds a rule that strangers may fit too.
    #[must_use]
    pub fn possible(mut self, rule: Rule) -> Self {
        self.possible.push(rule);
        self
    }

    /// Adds a rule for devices that look like this protocol's and speak another.
    #[must_use]
    pub fn never(mut self, rule: Rule) -> Self {
        self.never.push(rule);
        self
    }

    /// Whether the protocol can be used on a `ble:` link.
    pub fn is_spoken(&self) -> bool {
        !self.gatt.is_empty() || self.advertised_data.is_some()
    }

    /// Says what the collector could not work with, if anything.
    pub fn fault(&self) -> Option<String> {
        if self.advertised_data.is_some() && !self.gatt.is_empty() {
            return Some("it has both `gatt` and `advertised_data`; make a protocol of each".into());
        }
        let rule_lists = [&self.likely, &self.possible, &self.never];
        if self.gatt.len() > MAX_LIST_ITEMS || rule_lists.iter().any(|rules| rules.len() > MAX_LIST_ITEMS) {
            return Some(format!("a list of layouts or rules has more than {MAX_LIST_ITEMS} items"));
        }
        let rules = || rule_lists.into_iter().flatten();
        let mut uuids = self.gatt.iter().flat_map(Gatt::uuids).chain(rules().flat_map(Rule::uuids));
        if let Some(uuid) = uuids.find(|uuid| !is_uuid(uuid)) {
            return Some(format!("{uuid:?} is neither four hex digits nor a full UUID"));
        }
        self.gatt.iter().find_map(Gatt::fault).or_else(|| rules().find_map(Rule::fault)).map(String::from)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::BleProfile;

    #[test]
    fn a_descriptor_gives_its_layouts_and_hints() {
        let descriptor = Descriptor {
            ble_profiles: vec![BleProfile::new("ff00", "ff01", "ff02")],
            ble_name_prefixes: vec!["No#1".into()],
            ble_company_ids: vec![7],
            ..Descriptor::default()
        };
        let expected = Ble::new()
            .gatt(Gatt::new("ff00", "ff01", "ff02"))
            .likely(Rule::new().names([r"No\#1*"]))
            .likely(Rule::new().company(7));
        assert_eq!(Ble::of(&descriptor), expected);
        assert!(!Ble::of(&Descriptor::default()).is_spoken());
    }

    #[test]
    fn what_cannot_work_is_a_fault() {
        let gatt = || Gatt::new("ff00", "ff01", "ff02");
        for (ble, expected) in [
            (Ble::new().gatt(gatt()).advertised_data(1), "both `gatt` and `advertised_data`"),
            (Ble::new().gatt(gatt().write_service("ff0")), "\"ff0\" is neither"),
            (Ble::new().gatt(gatt().write_bytes(0)), "from 1 to 512"),
            (Ble::new().gatt(gatt().unlock("fffa", b"")), "from 1 to 20"),
            (Ble::new().gatt(Gatt::notify_only("ff00", "ff01").write_service("ff00")), "needs `write`"),
            (Ble::new().never(Rule::new().service_data("x")), "\"x\" is neither"),
            (Ble::new().likely(Rule::new()), "no condition"),
            (Ble::new().likely(Rule::new().data(["10*"])), "needs `companies`"),
        ] {
            let fault = ble.fault().unwrap();
            assert!(fault.contains(expected), "{fault}");
        }
    }
}
