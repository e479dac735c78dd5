use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use packwatch_config::{ConfigPath, Period, Secret};
use packwatch_link::{AdapterSpec, Framing, LinkNeeds, LinkSpec, Pace, Parity, StopBits};
use packwatch_model::{Chemistry, Name, PackId, check_labels, check_name};
use packwatch_sdk::{Input, Protocol, Setup, Transport};
use serde::{Deserialize, Serialize};

use crate::PackNaming;

/// For a BLE protocol that comes through a serial bridge.
const BRIDGE_BAUD: u32 = 115_200;

/// A table under `[sources]`. The reference configuration describes each key.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[expect(missing_docs, reason = "the reference configuration describes each key")]
pub struct SourceConfig {
    pub protocol: String,
    pub link: LinkSpec,
    pub interval: Option<Period>,
    pub stale_after: Option<Period>,
    pub chemistry: Option<Chemistry>,
    #[serde(default)]
    pub labels: BTreeMap<Name, Name>,
    #[serde(default)]
    pub invert_current: bool,
    pub baud: Option<u32>,
    pub parity: Option<Parity>,
    pub stop_bits: Option<StopBits>,
    pub adapter: Option<AdapterSpec>,
    pub adapter_key: Option<Secret>,
    pub adapter_key_file: Option<ConfigPath>,
    #[serde(default)]
    pub pace: Pace,
    #[serde(default)]
    pub release: bool,
    #[serde(default)]
    pub addresses: Vec<u8>,
    #[serde(default)]
    pub names: BTreeMap<String, String>,
    #[serde(default)]
    pub isolate: bool,
    #[serde(default)]
    pub options: serde_json::Map<String, serde_json::Value>,
}

/// The key of a source's table that is wrong, and the cause and remedy.
pub type SourceProblem = (&'static str, String);

impl SourceConfig {
    /// The `protocol` that is found by probing the link.
    pub const AUTO: &str = "auto";

    /// A source with every other key at its default.
    pub fn new(protocol: &str, link: LinkSpec) -> Self {
        Self {
            protocol: protocol.into(),
            link,
            interval: None,
            stale_after: None,
            chemistry: None,
            labels: BTreeMap::new(),
            invert_current: false,
            baud: None,
            parity: None,
            stop_bits: None,
            adapter: None,
            adapter_key: None,
            adapter_key_file: None,
            pace: Pace::default(),
            release: false,
            addresses: Vec::new(),
            names: BTreeMap::new(),
            isolate: false,
            options: serde_json::Map::new(),
        }
    }

    /// Whether the protocol is to be found by probing.
    pub fn is_auto(&self) -> bool {
        self.protocol == Self::AUTO
    }

    /// How often to poll. Connecting takes seconds and makes some boards beep, so `release` defaults to a minute.
    pub fn interval(&self) -> Duration {
        self.interval.map_or(Duration::from_secs(if self.release { 60 } else { 1 }), |interval| interval.0)
    }

    /// How long a reading counts as current. The default outlasts two missed readings.
    pub fn stale_after(&self) -> Duration {
        self.stale_after.map_or((self.interval() * 3).max(Duration::from_secs(30)), |stale_after| stale_after.0)
    }

    /// Finds keys that contradict each other.
    pub fn check(&self) -> Result<(), SourceProblem> {
        let transport = self.link.transport();
        let wrong = |key, message: &str| Err((key, message.to_owned()));
        if self.stale_after() <= self.interval() {
            return wrong(
                "stale_after",
                "the pack would go stale between two readings; make it longer than `interval`",
            );
        }
        if self.baud.is_some_and(|baud| baud == 0 || !matches!(self.link, LinkSpec::Serial(_))) {
            return wrong("baud", "it must be above 0, on a `serial:` link; a gateway's rate is set on the gateway");
        }
        for (key, is_set) in [("parity", self.parity.is_some()), ("stop_bits", self.stop_bits.is_some())] {
            if is_set && !matches!(self.link, LinkSpec::Serial(_)) {
                return wrong(
                    key,
                    "only a `serial:` link has this; remove it, and for a gateway set it on the gateway",
                );
            }
        }
        if self.adapter.is_some() && transport != Transport::Ble {
            return wrong("adapter", "only a `ble:` link has an adapter; remove it");
        }
        if self.release && !matches!(transport, Transport::Ble | Transport::Serial) {
            return wrong("release", "a CAN bus or a replay has nothing to let go of; remove it");
        }
        check_labels(&self.labels).map_err(|message| ("labels", message))?;
        for (address, name) in &self.names {
            if address.parse::<u8>().is_err() {
                return wrong("names", &format!("`{address}` is no bus address; write it like {{ 1 = \"left\" }}"));
            }
            check_name(name).map_err(|message| ("names", message))?;
        }
        Ok(())
    }

    /// Finds keys that do not suit the protocol.
    pub fn check_against(&self, protocol: &dyn Protocol) -> Result<(), SourceProblem> {
        let name = &protocol.descriptor().name;
        if !suits(protocol, self.link.transport()) {
            let forms = [(Transport::Serial, "serial:, tcp:"), (Transport::Ble, "ble:"), (Transport::Can, "can:")];
            let forms: Vec<_> = forms.iter().filter(|(it, _)| suits(protocol, *it)).map(|(_, form)| *form).collect();
            return Err((
                "link",
                format!("`{name}` is not spoken on this kind of link; use {} or replay:", forms.join(", ")),
            ));
        }
        for (key, is_set) in [("addresses", !self.addresses.is_empty()), ("names", !self.names.is_empty())] {
            if is_set && !protocol.descriptor().shared_bus {
                return Err((key, format!("`{name}` has one pack per link; remove it")));
            }
        }
        if self.release && protocol.ble().advertised_data.is_some() {
            return Err(("release", format!("`{name}` is read without a connection; remove it")));
        }
        Ok(())
    }

    /// What the driver is told, apart from the files that its options name.
    pub fn setup(&self) -> Setup {
        Setup {
            transport: self.link.transport(),
            // While connected, a source that lets go wants its one reading soon.
            interval: if self.release { Duration::from_secs(1) } else { self.interval() },
            addresses: self.addresses.clone(),
            options: self.options.clone(),
            ..Setup::default()
        }
    }

    /// What the link must provide for `protocol`.
    pub fn link_needs(&self, protocol: &dyn Protocol) -> LinkNeeds {
        LinkNeeds {
            baud: self.baud.or(protocol.descriptor().baud_rates.first().copied()).or(Some(BRIDGE_BAUD)),
            framing: Framing { parity: self.parity.unwrap_or_default(), stop_bits: self.stop_bits.unwrap_or_default() },
            ble: (self.link.transport() == Transport::Ble).then(|| Arc::new(protocol.ble())),
            adapter: self.adapter.clone(),
            pace: self.pace,
            ..LinkNeeds::default()
        }
    }

    /// How the packs of the source `id` are named.
    pub fn naming(&self, id: &str, site: Option<&Name>) -> PackNaming {
        let names = self.names.iter().filter_map(|(address, name)| Some((address.parse().ok()?, Name::new(name))));
        PackNaming {
            source: PackId { site: site.cloned(), name: Name::new(id) },
            labels: self.labels.clone(),
            names: names.collect(),
            addresses: self.addresses.clone(),
            substitutes: BTreeMap::new(),
        }
    }
}

/// Whether a protocol can be spoken over a transport.
pub(crate) fn suits(protocol: &dyn Protocol, transport: Transport) -> bool {
    let input = protocol.descriptor().input;
    match transport {
        // A stream keeps no boundaries between advertisements.
        Transport::Serial => input == Input::Bytes && protocol.ble().advertised_data.is_none(),
        Transport::Ble => input == Input::Bytes && protocol.ble().is_spoken(),
        Transport::Can => input == Input::Can,
        Transport::Capture => true,
    }
}
