//! Copies of one site's card, at a hub.

use std::fs;

use packwatch_harness::{Collector, free_port};
use tempfile::TempDir;

use super::nats::Nats;
use super::{live_battery, start_hub, start_site, stop_and_select, wait_for_backlog, wait_for_more_events};

#[test]
fn clones_under_one_site_have_their_common_backlog_stored_once_and_nothing_dropped() {
    let nats = Nats::single("");
    let mut hub = [start_hub(&nats.keys("link"))];
    let first_battery = live_battery(1);
    let mut image = start_site("cabin", &first_battery, &format!("url = \"nats://127.0.0.1:{}\"", free_port()));
    wait_for_backlog(&image, |events| events >= 20.0);
    image.process.kill();

    let mut batteries = [2, 3].map(live_battery);
    let mut clones = [("one", &batteries[0]), ("two", &batteries[1])].map(|(pack, battery)| {
        let folder = TempDir::new().unwrap();
        let journal = folder.path().join("data/journal");
        fs::create_dir_all(&journal).unwrap();
        for file in fs::read_dir(image.path("data/journal")).unwrap().map(Result::unwrap) {
            fs::copy(file.path(), journal.join(file.file_name())).unwrap();
        }
        let source = battery.source_table(pack);
        let uplink = nats.keys("url");
        let configuration = format!(
            "site = \"cabin\"\n[journal]\nsync_interval = \"200ms\"\n{source}interval = \"100ms\"\n\
             [sinks.nats]\nflush_interval = \"200ms\"\n{uplink}"
        );
        Collector::start_in(folder, &configuration)
    });
    wait_for_more_events(&hub[0], 100.0);
    for battery in &mut batteries {
        battery.unplug();
    }

    let columns = "pack, epoch_ms(time)";
    let mut at_sites = stop_and_select(&mut clones, "readings", columns);
    at_sites.dedup();
    nats.wait_until_drained();
    assert!(["garage", "one", "two"].iter().all(|pack| at_sites.iter().any(|row| row[0] == *pack)));
    assert_eq!(stop_and_select(&mut hub, "readings", columns), at_sites);
}
