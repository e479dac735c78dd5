//! Which protocols to try on a device with some advertisement, and in which order.

use std::cmp::Reverse;
use std::sync::Arc;

use packwatch_link::Advertisement;
use packwatch_sdk::Protocol;
use packwatch_sdk::ble::Ble;

use crate::probe::request::Request;
use crate::probe::result::ProbeError;
use crate::{Confidence, Recognizer};

pub(super) struct Candidates {
    /// What the advertisement leaves little doubt about, or what the user has named.
    pub(super) likely: Vec<Candidate>,
    /// The best first.
    pub(super) others: Vec<Candidate>,
}

pub(super) struct Candidate {
    pub(super) protocol: Arc<dyn Protocol>,
    pub(super) ble: Ble,
    /// Whether anything speaks for it beyond a service that strangers have too.
    pub(super) is_suggested: bool,
}

impl Candidates {
    /// Fails if no likely protocol can start with the source's options.
    pub(super) fn of(request: &Request<'_>, heard: &Advertisement) -> Result<Self, ProbeError> {
        let recognizer = Recognizer::new(request.protocols);
        let mut judged: Vec<_> = recognizer
            .judge(heard)
            .map(|(protocol, advertised)| (protocol, weigh(request, protocol, advertised)))
            .collect();
        judged.sort_by_key(|(_, confidence)| Reverse(*confidence));

        let mut candidates = Self { likely: Vec::new(), others: Vec::new() };
        let mut refusal = None;
        for (protocol, confidence) in judged {
            let candidate = Candidate::new(protocol, confidence);
            // A device's own advertisement is the only sign of a protocol that is read from it.
            if confidence == Confidence::Excluded || (candidate.is_advertised() && !candidate.is_suggested) {
                continue;
            }
            match (request.decoder(protocol, request.setup()).start(), confidence) {
                (Ok(_), Confidence::Likely) => candidates.likely.push(candidate),
                (Ok(_), _) => candidates.others.push(candidate),
                (Err(cause), Confidence::Likely) => {
                    refusal.get_or_insert(ProbeError::Options { name: protocol.descriptor().name.clone(), cause });
                }
                (Err(_), _) => {}
            }
        }
        match refusal {
            Some(refusal) if candidates.likely.is_empty() => Err(refusal),
            _ => Ok(candidates),
        }
    }
}

fn weigh(request: &Request<'_>, protocol: &Arc<dyn Protocol>, advertised: Confidence) -> Confidence {
    if !request.config.is_auto() {
        Confidence::Likely
    } else if request.confirmed.protocol == protocol.descriptor().name.as_str() {
        advertised.max(Confidence::Possible)
    } else {
        advertised
    }
}

impl Candidate {
    fn new(protocol: &Arc<dyn Protocol>, confidence: Confidence) -> Self {
        let is_suggested = confidence >= Confidence::Possible;
        // Nobody knows what a stranger would make of a write to a third characteristic.
        let ble = if is_suggested { protocol.ble() } else { without_unlocking(protocol.ble()) };
        Self { protocol: protocol.clone(), ble, is_suggested }
    }

    pub(super) fn is_advertised(&self) -> bool {
        self.ble.advertised_data.is_some()
    }
}

/// What to open a link with: the first candidate's advertisements, or else any layout of any candidate.
pub(super) fn first_link(candidates: &[Candidate]) -> Ble {
    let mut ble = Ble::new();
    ble.advertised_data = candidates.first().and_then(|first| first.ble.advertised_data);
    if ble.advertised_data.is_none() {
        ble.gatt = candidates.iter().flat_map(|candidate| candidate.ble.gatt.clone()).collect();
    }
    ble
}

fn without_unlocking(mut ble: Ble) -> Ble {
    for layout in &mut ble.gatt {
        layout.unlock = None;
    }
    ble
}

#[cfg(test)]
mod tests {
    use packwatch_link::{Links, parse_uuid};

    use super::*;
    use crate::known_packs::Confirmed;
    use crate::{Effort, SourceConfig};

    fn heard(name: &str, service: &str) -> Advertisement {
        let services = parse_uuid(service).into_iter().collect();
        Advertisement { address: "02:00:00:00:00:01".into(), name: Some(name.into()), services, ..Default::default() }
    }

    fn candidates_for(heard: &Advertisement) -> Result<Candidates, ProbeError> {
        let request = Request {
            links: &Links::default(),
            config: &SourceConfig::new(SourceConfig::AUTO, "ble:Shed".parse().unwrap()),
            protocols: &packwatch_registry::protocols(),
            confirmed: &Confirmed::default(),
            effort: Effort::Quick,
            wants_info: false,
        };
        Candidates::of(&request, heard)
    }

    fn names(candidates: &[Candidate]) -> Vec<&str> {
        candidates.iter().map(|candidate| candidate.protocol.descriptor().name.as_str()).collect()
    }

    #[test]
    fn a_clear_advertisement_sets_its_protocol_apart() {
        assert_eq!(names(&candidates_for(&heard("JK-B1A8S", "ffe0")).unwrap().likely), ["jk"]);
    }

    #[test]
    fn otherwise_rules_come_before_services_and_a_stranger_is_not_unlocked() {
        let mut renamed = heard("Shed", "fff0");
        renamed.manufacturer_data.insert(0x0B65, vec![1]);
        let Candidates { likely, others } = candidates_for(&renamed).unwrap();
        assert!(likely.is_empty());
        let place = |name| names(&others).iter().position(|other| *other == name);
        assert_eq!(place("jk"), Some(0));
        assert!(place("daly").unwrap() < place("aty").unwrap());
        assert_eq!(place("victron-ble"), None);
        assert!(others.iter().flat_map(|other| &other.ble.gatt).all(|layout| layout.unlock.is_none()));
    }

    #[test]
    fn a_likely_protocol_says_which_option_it_lacks() {
        let mut shunt = heard("Shed", "");
        shunt.manufacturer_data.insert(0x02E1, vec![0x10, 0x02, 0x89, 0xA3, 0x02, 0x01]);
        let message = candidates_for(&shunt).err().unwrap().to_string();
        assert!(
            message.starts_with("the device advertises as `victron-ble`") && message.contains("`key`"),
            "{message}"
        );
    }
}
