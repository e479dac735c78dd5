//! What each way into the pipeline does to the rules, the live state and the journal.

#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_alarms::AlarmsConfig;
use packwatch_journal::{Journal, JournalConfig};
use packwatch_live::{Live, PackState, Role};
use packwatch_model::{Body, Chemistry, Event, Pack, Timestamp, Totals};
use packwatch_pipeline::{Clock, PackOptions, Pipeline, SiteUpdate};
use serde_json::{Value, json};
use tempfile::TempDir;

const OPTIONS: PackOptions =
    PackOptions { stale_after: Duration::from_secs(180), chemistry: Some(Chemistry::Lfp), counts_totals: true };

struct Rig {
    pipeline: Pipeline,
    pack: Arc<Pack>,
    _folder: TempDir,
}

impl Rig {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let live = Arc::new(Live::default());
        let journal = Journal::open(folder.path(), &JournalConfig::default(), live.clone()).unwrap();
        let pipeline = Pipeline::new(live, journal, &AlarmsConfig::default(), None).unwrap();
        let pack = Arc::new(Pack::new("shed", "jk"));
        pipeline.add_pack(pack.clone(), "shed".into(), OPTIONS);
        Self { pipeline, pack, _folder: folder }
    }

    fn event(&self, body: Value) -> Event {
        Event::new(Timestamp::now(), self.pack.clone(), serde_json::from_value(body).unwrap())
    }

    fn cell_at(&self, cell_v: f64) -> Event {
        self.event(json!({ "kind": "reading", "cells_v": [cell_v], "current_a": 10.0, "power_w": 30.0 }))
    }

    fn state(&self) -> Arc<PackState> {
        self.pipeline.live().pack(&self.pack.id).unwrap()
    }

    async fn sync_and_tick(&self) {
        self.pipeline.journal().synced().await.unwrap();
        self.pipeline.tick(Instant::now(), Timestamp::now(), Clock::Own);
    }

    /// Each reading's cell, and each alarm's rule and state.
    async fn stored(&self) -> Vec<String> {
        self.pipeline.journal().seal();
        let mut reader = self.pipeline.journal().reader("test", self.pipeline.live().component(Role::Sink, "test"));
        let mut lines = Vec::new();
        while let Some(batch) = reader.next(100).await {
            lines.extend(batch.events.iter().map(|entry| match &entry.event.body {
                Body::Reading(reading) => format!("{:?}", reading.cells_v[0]),
                Body::Alarm(alarm) if alarm.quiet => format!("{} quiet", alarm.rule),
                Body::Alarm(alarm) => format!("{} {}", alarm.rule, alarm.state.as_str()),
                other => panic!("{other:?}"),
            }));
        }
        lines
    }
}

#[tokio::test]
async fn between_stored_readings_only_those_that_raise_or_clear_an_alarm_are_stored() {
    let rig = Rig::new();
    let start = Instant::now();
    for (cell_v, second) in [3.3, 2.4, 2.41, 2.42, 3.2, 3.21, 3.22, 3.23, 3.24].into_iter().zip(0..) {
        rig.pipeline.observe(rig.cell_at(cell_v), start + Duration::from_secs(second), Clock::Own);
    }
    let expected = ["Some(2.4)", "cell_voltage_low firing", "Some(3.2)", "Some(3.23)", "cell_voltage_low resolved"];
    assert_eq!(rig.stored().await, expected);
}

#[tokio::test]
async fn another_sites_events_are_stored_with_their_state_and_meet_no_rules() {
    let rig = Rig::new();
    let events = vec![Arc::new(rig.cell_at(2.0))];
    let states = vec![("hub/mark".to_owned(), Some(vec![7]))];
    rig.pipeline.publish_remote(&"hub".into(), SiteUpdate { events, states, ..SiteUpdate::default() });
    assert_eq!(rig.pipeline.journal().states("hub/"), [("hub/mark".to_owned(), vec![7])]);
    assert_eq!(rig.stored().await, ["Some(2.0)"]);
}

#[tokio::test]
async fn totals_show_once_saved_and_not_while_they_are_not_counted() {
    let rig = Rig::new();
    let more = Totals { charged_ah: 1.5, ..Totals::default() };
    rig.pipeline.add_totals(&rig.pack.id, more);
    rig.sync_and_tick().await;
    assert_eq!(rig.state().totals, Some(more));

    rig.pipeline.add_totals(&rig.pack.id, more);
    rig.pipeline.add_pack(rig.pack.clone(), "shed".into(), PackOptions { counts_totals: false, ..OPTIONS });
    rig.sync_and_tick().await;
    assert_eq!(rig.state().totals, None);

    rig.pipeline.add_pack(rig.pack.clone(), "shed".into(), OPTIONS);
    assert_eq!(rig.state().totals, Some(Totals { charged_ah: 3.0, ..more }));
}
