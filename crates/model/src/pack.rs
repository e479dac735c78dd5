use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::Name;

const MAX_NAME_BYTES: usize = 128;
const MAX_LABELS: usize = 32;
/// Labels that the sinks set themselves.
const RESERVED_LABELS: [&str; 10] =
    ["pack", "protocol", "cell", "sensor", "protection", "rule", "severity", "kind", "state", "time"];

/// Where an event comes from.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Pack {
    /// Which pack it is.
    #[serde(flatten)]
    pub id: PackId,
    /// The protocol that it speaks.
    pub protocol: Name,
    /// The user's labels.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub labels: BTreeMap<Name, Name>,
}

impl Pack {
    /// The name and protocol under which the collector reports on itself, such as a full disk. No source may take it.
    pub const COLLECTOR: &str = "packwatch";

    /// The protocol of a bank, whose readings are made from those of its members.
    pub const BANK: &str = "bank";

    /// A pack with no site and no labels.
    pub fn new(name: impl Into<Name>, protocol: impl Into<Name>) -> Self {
        Self { id: PackId { site: None, name: name.into() }, protocol: protocol.into(), labels: BTreeMap::new() }
    }

    /// What the collector of `site` reports on itself as.
    pub fn collector(site: Option<Name>) -> Self {
        Self { id: PackId { site, name: Self::COLLECTOR.into() }, ..Self::new(Self::COLLECTOR, Self::COLLECTOR) }
    }

    /// Whether this stands for a collector and not for a battery.
    pub fn is_collector(&self) -> bool {
        self.protocol == Self::COLLECTOR
    }

    /// Refuses what no configuration could have made, for packs that come from elsewhere.
    pub fn check(&self) -> Result<(), String> {
        self.id.site.as_deref().map_or(Ok(()), check_name)?;
        if !(self.is_collector() && self.id.name == Self::COLLECTOR) {
            check_name(&self.id.name)?;
            check_name(&self.protocol)?;
        }
        check_labels(&self.labels)
    }

    /// `pack`, `site` and the user's labels, each key once, for stores that know one flat set of tags.
    pub fn tags(&self) -> impl Iterator<Item = (&str, &str)> {
        let site = self.id.site.as_deref().map(|site| ("site", site));
        let labels = self.labels.iter().map(|(key, value)| (key.as_str(), value.as_str()));
        let labels = labels.filter(move |(key, _)| *key != "pack" && !(*key == "site" && site.is_some()));
        [("pack", self.id.name.as_str())].into_iter().chain(site).chain(labels)
    }
}

/// Refuses what cannot name a pack, a bank or a site. Any other text is fine.
pub fn check_name(name: &str) -> Result<(), String> {
    if name.trim().is_empty() || name.len() > MAX_NAME_BYTES {
        return Err(format!("a name takes 1 to {MAX_NAME_BYTES} bytes; choose another"));
    }
    if name == Pack::COLLECTOR {
        return Err(format!("the collector reports on itself as `{name}`; choose another name"));
    }
    Ok(())
}

/// Refuses labels that Prometheus or InfluxDB would not take, or that they get from elsewhere.
pub fn check_labels(labels: &BTreeMap<Name, Name>) -> Result<(), String> {
    if labels.len() > MAX_LABELS {
        return Err(format!("there are more labels than the limit of {MAX_LABELS}; remove some"));
    }
    for (key, value) in labels {
        if !key.is_identifier() {
            return Err(format!("{key:?} cannot name a label; use a-z, 0-9 and _, starting with a letter"));
        }
        if RESERVED_LABELS.contains(&key.as_str()) {
            return Err(format!("packwatch sets the label `{key}` itself; choose another name"));
        }
        if value.is_empty() || value.len() > MAX_NAME_BYTES {
            return Err(format!("the value of `{key}` must take 1 to {MAX_NAME_BYTES} bytes; correct or remove it"));
        }
    }
    Ok(())
}

/// What tells one pack from every other in a fleet.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct PackId {
    /// The `site` of the collector that reads it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub site: Option<Name>,
    /// Its name there.
    #[serde(rename = "pack")]
    pub name: Name,
}

impl PackId {
    /// Whether a user means this pack by `name`: its name, alone or as `site/name`.
    pub fn is_called(&self, name: &str) -> bool {
        let without_site = || name.strip_prefix(self.site.as_deref()?)?.strip_prefix('/');
        self.name == name || without_site() == Some(&self.name)
    }
}

impl fmt::Display for PackId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.site {
            Some(site) => write!(formatter, "{site}/{}", self.name),
            None => self.name.fmt(formatter),
        }
    }
}

/// What a pack's cells are made of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Chemistry {
    /// Lithium iron phosphate.
    #[serde(alias = "LFP")]
    Lfp,
    /// Lithium nickel manganese cobalt oxide.
    #[serde(alias = "NMC")]
    Nmc,
    /// Lithium titanate.
    #[serde(alias = "LTO")]
    Lto,
}
