//! Reads advertisements that were heard elsewhere, for `scan --from`.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, anyhow};
use packwatch_config::read_text;
use packwatch_link::{Advertisement, parse_uuid};
use serde::Deserialize;

/// Other keys are ignored here and below, so that a file can carry notes.
#[derive(Deserialize)]
struct File {
    advertisements: Vec<Entry>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Entry {
    address: Option<String>,
    name: Option<String>,
    rssi: i16,
    service_uuids: Vec<String>,
    manufacturer_data: BTreeMap<String, String>,
    service_data: BTreeMap<String, String>,
}

pub(super) fn read(path: &Path) -> anyhow::Result<Vec<Advertisement>> {
    let file: File = serde_json::from_str(&read_text(path)?).map_err(|error| {
        anyhow!("{}: {error}; write it like {{\"advertisements\": [{{\"name\": \"JK-B2A8S\"}}]}}", path.display())
    })?;
    let mut devices = Vec::new();
    for (entry, number) in file.advertisements.into_iter().zip(1..) {
        devices.push(entry.parse().map_err(|error| anyhow!("{}, advertisement {number}: {error}", path.display()))?);
    }
    Ok(devices)
}

impl Entry {
    fn parse(self) -> anyhow::Result<Advertisement> {
        let uuid = |text: &String| {
            parse_uuid(text).with_context(|| format!("{text:?} is neither four hex digits nor a full UUID"))
        };
        let mut manufacturer_data = BTreeMap::new();
        for (company, data) in &self.manufacturer_data {
            let remedy = "write `manufacturer_data` in hex, like {\"0b65\": \"88a0\"}";
            manufacturer_data
                .insert(u16::from_str_radix(company, 16).context(remedy)?, hex::decode(data).context(remedy)?);
        }
        let heard = Advertisement {
            address: self.address.unwrap_or_default().to_uppercase(),
            name: self.name,
            rssi_dbm: self.rssi,
            services: self.service_uuids.iter().map(uuid).collect::<Result<_, _>>()?,
            manufacturer_data,
            service_data: self.service_data.keys().map(uuid).collect::<Result<_, _>>()?,
        };
        Ok(heard.tidied())
    }
}
