use std::sync::Arc;
use std::time::Duration;

use packwatch_config::{Period, Size};
use packwatch_journal::codec::RunDecoder;
use packwatch_journal::{JournalConfig, JournalError, OtherSinks};
use packwatch_live::Role;
use packwatch_model::{Body, Reading, Totals};
use tempfile::tempdir;

use crate::{Opened, lost, metric, numbers, until};

#[tokio::test]
async fn a_reader_resumes_at_its_commit_after_a_restart_and_sequence_numbers_never_repeat() {
    let folder = tempdir().unwrap();
    let first = Opened::at(folder.path());
    let (mut reader, component) = first.reader("sink");
    // The sync for the new reader could otherwise come amid the events, and cut them into two batches.
    first.journal.synced().await.unwrap();
    first.save(0..10).await;
    let batch = reader.next(4).await.unwrap();
    assert_eq!(numbers(&batch.events), [0, 1, 2, 3]);
    reader.commit_with(batch.end, b"note".to_vec()).await;
    assert_eq!(component.status().backlog.unwrap().events, 6);
    let uncommitted = reader.next(100).await.unwrap().events;
    first.journal.close().await;

    let second = Opened::at(folder.path());
    assert_eq!(second.journal.id(), first.journal.id());
    second.save(10..12).await;
    let (mut reader, _) = second.reader("sink");
    assert_eq!(reader.sink_state().await, b"note");
    let events = reader.next(100).await.unwrap().events;
    assert_eq!(numbers(&events), Vec::from_iter(4..12));
    assert_eq!(events[..6], uncommitted);
    assert!(events.is_sorted_by(|earlier, later| earlier.sequence < later.sequence));
}

#[tokio::test]
async fn a_reader_sees_nothing_before_the_sync_and_an_urgent_event_syncs_at_once() {
    let folder = tempdir().unwrap();
    let opened = Opened::at(folder.path());
    let (mut reader, _) = opened.reader("sink");
    opened.journal.synced().await.unwrap();
    opened.append(0..3);
    assert!(tokio::time::timeout(Duration::from_millis(100), reader.next(10)).await.is_err());
    opened.raise("now");
    assert_eq!(reader.next(10).await.unwrap().events.len(), 4);
}

#[tokio::test]
async fn the_interval_syncs_without_being_asked() {
    let folder = tempdir().unwrap();
    let config = JournalConfig { sync_interval: Period(Duration::from_millis(50)), ..JournalConfig::default() };
    let opened = Opened::with(folder.path(), config);
    let (mut reader, _) = opened.reader("sink");
    for number in 0..3 {
        opened.append([number]);
        assert_eq!(numbers(&reader.next(10).await.unwrap().events), [number]);
    }
}

#[tokio::test]
async fn runs_begin_at_a_cursor_inside_a_batch() {
    let folder = tempdir().unwrap();
    let opened = Opened::at(folder.path());
    let (mut reader, _) = opened.reader("sink");
    opened.journal.synced().await.unwrap();
    opened.save(0..5).await;
    let batch = reader.next(2).await.unwrap();
    reader.commit(batch.end).await;
    reader.rewind();
    let runs = reader.next_runs(1 << 20).await.unwrap();
    let mut uptimes = Vec::new();
    RunDecoder::default().decode(&runs.runs[0], |event| uptimes.extend(event.reading().unwrap().uptime_s)).unwrap();
    assert_eq!(uptimes, [2, 3, 4]);
    assert!(reader.next_runs(1 << 20).await.is_none());
}

#[tokio::test]
async fn past_the_cap_the_oldest_go_counted_and_alarmed_until_the_sink_is_removed() {
    let folder = tempdir().unwrap();
    let opened = Opened::with(folder.path(), JournalConfig { max_size: Size(128 << 10), ..JournalConfig::default() });
    opened.journal.keep_for(["down"], OtherSinks::Removed);
    let (mut reader, component) = opened.reader("down");
    for start in (0..10_000).step_by(200) {
        opened.save(start..start + 200).await;
    }
    let journal = opened.live.component(Role::Core, "journal");
    assert!(metric(&journal, "packwatch_journal_size_bytes", None) <= 128 << 10);
    assert_eq!(opened.conditions(), ["journal_full"]);
    let gone = lost(&component, "journal_full");
    assert!((1..9000).contains(&gone), "{gone}");
    assert_eq!(numbers(&reader.next(10_000).await.unwrap().events), Vec::from_iter(gone..10_000));

    opened.journal.keep_for([""; 0], OtherSinks::Removed);
    opened.journal.synced().await.unwrap();
    assert!(opened.conditions().is_empty());
    // The removed sink's backlog gives way to new events, and those are no loss to it.
    for start in (10_000..30_000).step_by(200) {
        opened.save(start..start + 200).await;
    }
    assert!(metric(&journal, "packwatch_journal_size_bytes", None) <= 128 << 10);
    assert!(opened.conditions().is_empty());
    assert_eq!(lost(&journal, "sink_removed"), 10_000 - gone);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_fast_producer_that_waits_for_room_loses_nothing_to_a_small_cap() {
    let folder = tempdir().unwrap();
    let opened = Opened::with(folder.path(), JournalConfig { max_size: Size(1 << 20), ..JournalConfig::default() });
    let opened = Arc::new(opened);
    opened.journal.keep_for(["slow"], OtherSinks::Removed);
    let (mut reader, _component) = opened.reader("slow");
    let producer = opened.clone();
    tokio::spawn(async move {
        for number in 0..45_000 {
            producer.journal.room().await;
            producer.append([number]);
        }
        producer.journal.seal();
    });
    let mut all = Vec::new();
    // Like Parquet, it reads only when the journal presses it to.
    while reader.backlog_of(u64::MAX).await > 0 {
        let batch = reader.next(usize::MAX).await.unwrap();
        all.extend(numbers(&batch.events));
        reader.commit(batch.end).await;
    }
    assert!(all == Vec::from_iter(0..45_000), "got {}", all.len());
}

#[tokio::test]
async fn a_configured_sink_holds_the_journal_before_it_first_reads() {
    let folder = tempdir().unwrap();
    let opened = Opened::at(folder.path());
    opened.journal.keep_for(["late"], OtherSinks::Removed);
    opened.save(0..5000).await;
    opened.save(5000..5001).await;
    assert_eq!(opened.drain("late").await, Vec::from_iter(0..5001));
}

#[tokio::test]
async fn an_undelivered_alarm_keeps_no_readings() {
    let folder = tempdir().unwrap();
    let opened = Opened::at(folder.path());
    opened.journal.keep_for(["notify"], OtherSinks::Removed);
    let component = opened.live.component(Role::Sink, "notify");
    let mut reader = opened.journal.alarm_reader("notify", component.clone());
    opened.raise("first");
    opened.save(0..8191).await;
    opened.save([8191]).await;
    assert!(metric(&opened.live.component(Role::Core, "journal"), "packwatch_journal_size_bytes", None) < 16 << 10);
    assert_eq!(component.status().backlog.unwrap().events, 1);
    let events = reader.next(10).await.unwrap().events;
    assert!(
        matches!(&events[..], [entry] if matches!(&entry.event.body, Body::Alarm(alarm) if alarm.message == "first"))
    );
}

#[tokio::test]
async fn totals_show_only_once_saved_and_are_kept_with_the_states() {
    let folder = tempdir().unwrap();
    let first = Opened::at(folder.path());
    let id = &first.pack.id;
    first.journal.synced().await.unwrap();
    let more = Totals { charged_ah: 1.5, discharged_ah: 0.25, charged_wh: 80.0, discharged_wh: 13.0 };
    first.journal.add_totals(id, more);
    first.journal.add_totals(id, Totals { charged_ah: -1.0, ..more });
    first.journal.add_totals(id, Totals { charged_wh: f64::NAN, ..more });
    first.journal.set_state("alarm/a", Some(vec![1]));
    first.journal.set_state("alarm/b", Some(vec![2]));
    first.journal.set_state("hub/a", Some(vec![3]));
    assert_eq!(first.journal.totals(id), None);
    assert!(first.journal.take_changed_totals().is_empty());
    first.journal.synced().await.unwrap();
    assert_eq!(first.journal.take_changed_totals().get(id), Some(&more));
    assert!(first.journal.take_changed_totals().is_empty());
    first.journal.set_state("alarm/a", None);
    first.journal.close().await;

    let second = Opened::at(folder.path());
    assert_eq!(second.journal.states("alarm/"), [("alarm/b".to_owned(), vec![2])]);
    second.journal.add_totals(id, more);
    second.journal.synced().await.unwrap();
    let doubled = Totals { charged_ah: 3.0, discharged_ah: 0.5, charged_wh: 160.0, discharged_wh: 26.0 };
    assert_eq!(second.journal.totals(id), Some(doubled));
}

#[tokio::test]
async fn a_backlog_is_overdue_only_after_the_batching_delay_of_its_sink() {
    let folder = tempdir().unwrap();
    let opened = Opened::at(folder.path());
    let (patient, patient_component) = opened.reader("patient");
    let (_eager, eager_component) = opened.reader("eager");
    patient.set_batching_delay(Duration::from_secs(3600));
    opened.save(0..3).await;
    until("it is overdue", || eager_component.status().backlog.unwrap().overdue > Duration::ZERO).await;
    let backlog = patient_component.status().backlog.unwrap();
    assert_eq!((backlog.events, backlog.overdue), (3, Duration::ZERO));
}

#[tokio::test]
async fn a_message_that_comes_after_the_seal_is_neither_confirmed_nor_marked() {
    let folder = tempdir().unwrap();
    let opened = Opened::at(folder.path());
    opened.journal.seal();
    let event = opened.event(0, Body::Reading(Reading::default()));
    opened.journal.append_all(vec![event], vec![("hub/site".into(), Some(vec![1]))]);
    assert_eq!(opened.journal.synced().await, Err(JournalError::Closed));
    assert!(opened.journal.states("hub/").is_empty());
}

#[tokio::test]
async fn the_previous_run_is_the_last_one_that_named_its_sinks() {
    let folder = tempdir().unwrap();
    let first = Opened::at(folder.path()).journal;
    assert_eq!(first.previous_run_id(), None);
    first.keep_for(["sink"], OtherSinks::Removed);
    first.close().await;
    Opened::at(folder.path()).journal.close().await;
    let third = Opened::at(folder.path()).journal;
    assert_eq!(third.previous_run_id(), Some(first.run_id()));
    assert_ne!(third.run_id(), first.run_id());
}
