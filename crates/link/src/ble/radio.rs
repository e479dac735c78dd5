//! Taking turns on an adapter. Many abort a connection attempt if they scan or make another at the same time.
//!
//! Sources that read advertisements take no turns, since each pause costs readings. They only give way to an attempt
//! that asks for [quiet](Radio::quiet).

use std::cmp::Reverse;
use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, OwnedMutexGuard, RwLock};
use tokio::time::Instant;

use super::advertisement::Advertisement;
use super::backend::{Adapter, Scanner};
use super::error::BleError;
use crate::BleTarget;

/// Batteries advertise at least once a second.
const SEARCH_DURATION: Duration = Duration::from_secs(3);
/// How long the name may take to follow the address. Some devices have none.
const NAME_DELAY: Duration = Duration::from_secs(1);
/// BlueZ forgets a device 30 s after it was last heard, and cannot connect to it then.
const FRESH_FOR: Duration = Duration::from_secs(15);

/// One adapter, given to its users in the order in which they asked.
pub(super) struct Radio {
    adapter: Arc<dyn Adapter>,
    turns: Turns,
}

/// Shared by all users of an adapter.
#[derive(Clone, Default)]
pub(super) struct Turns {
    last_scan: Arc<Mutex<Option<Scan>>>,
    quiet: Arc<RwLock<()>>,
}

/// Nobody else scans or connects while this is held.
pub(super) type AdapterGuard = OwnedMutexGuard<Option<Scan>>;

pub(super) struct Scan {
    ended: Instant,
    /// Whether it ran its whole time, so that what it did not hear is not there.
    is_complete: bool,
    heard: Vec<Advertisement>,
}

impl Radio {
    pub(super) fn new(adapter: Arc<dyn Adapter>, turns: Turns) -> Self {
        Self { adapter, turns }
    }

    pub(super) fn adapter(&self) -> &dyn Adapter {
        self.adapter.as_ref()
    }

    /// Each listener holds this for reading while it listens, and lets go when somebody waits to write.
    pub(super) fn quiet(&self) -> &RwLock<()> {
        &self.turns.quiet
    }

    pub(super) async fn survey(&self, duration: Duration) -> Result<Vec<Advertisement>, BleError> {
        let guard = self.turns.last_scan.clone().lock_owned().await;
        let (Scan { mut heard, .. }, _guard) = self.scan(guard, duration, None).await?;
        heard.sort_by_key(|device| (Reverse(device.rssi_dbm), device.address.clone()));
        Ok(heard)
    }

    /// Finds a device that is advertising, and keeps the adapter for connecting to it.
    ///
    /// One scan answers everybody who waited for it. So any number of absent packs delay another by a single scan.
    pub(super) async fn find(&self, target: &BleTarget) -> Result<(Advertisement, AdapterGuard), BleError> {
        let asked = Instant::now();
        let mut guard = self.turns.last_scan.clone().lock_owned().await;
        // A name is listened for to the end, lest the wrong one of two namesakes be logged as this pack.
        let stop_at = match target {
            BleTarget::Address(address) => Some(address.clone()),
            BleTarget::Name(_) => None,
        };
        let (scan, mut guard) = match guard.take().filter(|scan| scan.answers(target, asked)) {
            Some(scan) => (scan, guard),
            None => self.scan(guard, SEARCH_DURATION, stop_at).await?,
        };
        let advertisement = guard.insert(scan).take(target)?;
        Ok((advertisement, guard))
    }

    /// Like [`Radio::find`], but leaves the sighting for a connection that follows.
    pub(super) async fn hear(&self, target: &BleTarget) -> Result<Advertisement, BleError> {
        let (advertisement, mut guard) = self.find(target).await?;
        if let Some(scan) = guard.as_mut() {
            scan.heard.push(advertisement.clone());
        }
        Ok(advertisement)
    }

    /// Scans in a task, which keeps the adapter until the scan has stopped even if the caller has gone.
    async fn scan(
        &self,
        guard: AdapterGuard,
        duration: Duration,
        stop_at: Option<String>,
    ) -> Result<(Scan, AdapterGuard), BleError> {
        let adapter = self.adapter.clone();
        let task = tokio::spawn(async move {
            let mut scanner = adapter.start_scan().await?;
            let heard = listen(scanner.as_mut(), duration, stop_at.as_deref()).await;
            scanner.stop().await;
            let heard = heard?;
            let is_complete = stop_at.is_none_or(|address| !heard.contains_key(&address));
            Ok((Scan { ended: Instant::now(), is_complete, heard: heard.into_values().collect() }, guard))
        });
        task.await.map_err(|_| BleError::Abandoned)?
    }
}

/// What is heard, by address, until `duration` has passed or the device at `stop_at` has said who it is.
async fn listen(
    scanner: &mut dyn Scanner,
    duration: Duration,
    stop_at: Option<&str>,
) -> Result<HashMap<String, Advertisement>, BleError> {
    let mut end = Instant::now() + duration;
    let mut heard = HashMap::<_, Advertisement>::new();
    while Instant::now() < end {
        for advertisement in scanner.next().await?.into_iter().map(Advertisement::tidied) {
            match heard.entry(advertisement.address.clone()) {
                Entry::Occupied(known) => known.into_mut().merge(advertisement),
                Entry::Vacant(place) => {
                    place.insert(advertisement);
                }
            }
        }
        match stop_at.and_then(|address| heard.get(address)) {
            Some(device) if device.name.is_some() => break,
            Some(_) => end = end.min(Instant::now() + NAME_DELAY),
            None => {}
        }
    }
    Ok(heard)
}

impl Scan {
    fn answers(&self, target: &BleTarget, asked: Instant) -> bool {
        let is_heard = self.heard.iter().any(|device| device.is(target));
        let is_sure = self.is_complete || (is_heard && matches!(target, BleTarget::Address(_)));
        is_sure && if is_heard { self.ended.elapsed() < FRESH_FOR } else { self.ended >= asked }
    }

    /// A sighting is used once: after a failure, the device must be heard again before it may hold up the others.
    fn take(&mut self, target: &BleTarget) -> Result<Advertisement, BleError> {
        let mut found: Vec<_> = self.heard.extract_if(.., |device| device.is(target)).collect();
        let mut addresses: Vec<_> = found.iter().map(|device| device.address.clone()).collect();
        addresses.sort();
        let (BleTarget::Address(text) | BleTarget::Name(text)) = target;
        match addresses.len() {
            0 => Err(BleError::NotFound { target: text.clone() }),
            1 => Ok(found.remove(0)),
            _ => Err(BleError::SharedName { name: text.clone(), addresses }),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scan_of(devices: &[(&str, &str)], is_complete: bool) -> Scan {
        let advertisement = |(address, name): &(&str, &str)| Advertisement {
            address: address.to_string(),
            name: Some(name.to_string()),
            ..Advertisement::default()
        };
        Scan { ended: Instant::now(), is_complete, heard: devices.iter().map(advertisement).collect() }
    }

    #[tokio::test(start_paused = true)]
    async fn a_scan_answers_those_who_waited_for_it_and_a_sighting_lasts_a_while() {
        let present = BleTarget::Address("A".into());
        let absent = BleTarget::Address("B".into());
        let before = Instant::now();
        let whole = scan_of(&[("A", "JK")], true);
        let cut_short = scan_of(&[("A", "JK")], false);
        tokio::time::advance(Duration::from_secs(1)).await;
        assert!(whole.answers(&absent, before));
        assert!(!whole.answers(&absent, Instant::now()));
        assert!(!cut_short.answers(&absent, before));
        assert!(!cut_short.answers(&BleTarget::Name("JK".into()), before));
        assert!(cut_short.answers(&present, Instant::now()));
        tokio::time::advance(FRESH_FOR).await;
        assert!(!whole.answers(&present, Instant::now()));
    }

    #[test]
    fn namesakes_are_refused_and_a_sighting_is_used_once() {
        let mut scan = scan_of(&[("B", "JK"), ("A", "JK"), ("C", "ANT")], true);
        let mut take = |name: &str| scan.take(&BleTarget::Name(name.into())).map_err(|error| error.to_string());
        assert!(take("JK").unwrap_err().ends_with("name one by its address: A, B"));
        assert_eq!(take("ANT").unwrap().address, "C");
        assert!(take("ANT").unwrap_err().contains("was not found"));
    }
}
