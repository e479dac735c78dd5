//! Tells from a BLE advertisement which protocols a device may speak.

mod pattern;

use std::sync::Arc;

use packwatch_link::{Advertisement, parse_uuid};
use packwatch_sdk::ble::{Ble, Rule};
use packwatch_sdk::{Protocol, Transport};

use crate::config::suits;

/// The protocols that have a BLE form, each with its rules.
pub struct Recognizer(Vec<(Arc<dyn Protocol>, Ble)>);

/// The protocols that fit an advertisement best.
pub struct Recognition {
    /// How well they fit.
    pub confidence: Confidence,
    /// At least one.
    pub protocols: Vec<Arc<dyn Protocol>>,
}

/// What an advertisement says about one protocol, least first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Confidence {
    /// It is that of a look-alike.
    Excluded,
    /// It says nothing.
    Unknown,
    /// It lists the protocol's service, as many unrelated devices do.
    SameService,
    /// It fits a rule that strangers fit too.
    Possible,
    /// It leaves little doubt.
    Likely,
}

impl Recognizer {
    /// A recognizer of those of `protocols` that are spoken over BLE.
    pub fn new(protocols: &[Arc<dyn Protocol>]) -> Self {
        let spoken = protocols.iter().filter(|protocol| suits(protocol.as_ref(), Transport::Ble));
        Self(spoken.map(|protocol| (protocol.clone(), protocol.ble())).collect())
    }

    /// `None` if nothing suggests a battery.
    pub fn recognize(&self, heard: &Advertisement) -> Option<Recognition> {
        let confidence = self.judge(heard).map(|(_, confidence)| confidence).max()?;
        let best = self.judge(heard).filter(|(_, own)| *own == confidence);
        let protocols = best.map(|(protocol, _)| protocol.clone()).collect();
        (confidence > Confidence::Unknown).then_some(Recognition { confidence, protocols })
    }

    /// Each protocol, with what the advertisement says about it.
    pub(crate) fn judge(&self, heard: &Advertisement) -> impl Iterator<Item = (&Arc<dyn Protocol>, Confidence)> {
        self.0.iter().map(|(protocol, ble)| (protocol, confidence(ble, heard)))
    }
}

fn confidence(ble: &Ble, heard: &Advertisement) -> Confidence {
    let fits_any = |rules: &[Rule]| rules.iter().any(|rule| fits(rule, heard));
    let mut services = ble.gatt.iter().flat_map(|layout| layout.services()).filter_map(|uuid| parse_uuid(uuid));
    if fits_any(&ble.never) {
        Confidence::Excluded
    } else if fits_any(&ble.likely) {
        Confidence::Likely
    } else if fits_any(&ble.possible) {
        Confidence::Possible
    } else if services.any(|service| heard.services.contains(&service)) {
        Confidence::SameService
    } else {
        Confidence::Unknown
    }
}

fn fits(rule: &Rule, heard: &Advertisement) -> bool {
    let has_all = |wanted: &[String], advertised: &[_]| {
        wanted.iter().all(|uuid| parse_uuid(uuid).is_some_and(|uuid| advertised.contains(&uuid)))
    };
    let mut company_data = rule.companies.iter().filter_map(|company_id| heard.manufacturer_data.get(company_id));
    fits_patterns(&rule.names, heard.name.as_deref())
        && fits_patterns(&rule.addresses, Some(&heard.address))
        && has_all(&rule.services, &heard.services)
        && has_all(&rule.service_data, &heard.service_data)
        && (rule.companies.is_empty()
            || company_data.any(|data| fits_patterns(&rule.data, Some(&hex::encode_upper(data)))))
}

/// An empty list sets no condition.
fn fits_patterns(patterns: &[String], text: Option<&str>) -> bool {
    patterns.is_empty() || text.is_some_and(|text| patterns.iter().any(|pattern| pattern::matches(pattern, text)))
}
