//! One run of a collector: the real journal and Parquet sink, and a reader that stands for the uplink.

use std::fs;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use packwatch_config::{ConfigPath, Period};
use packwatch_journal::{Journal, JournalConfig, OtherSinks, Urgency};
use packwatch_live::{Component, Live, Role};
use packwatch_model::alarm_names::JOURNAL_DAMAGED;
use packwatch_model::{Body, Event, Pack, Reading, Timestamp, Totals};
use packwatch_sinks::parquet::{ParquetConfig, ParquetSink};
use packwatch_sinks::{RunContext, Sink, SinkContext};
use tokio_util::sync::CancellationToken;

use crate::card::{Card, Record, SECTOR_BYTES};
use crate::destinations::Destinations;

pub(crate) struct Collector {
    card: Card,
    journal: Journal,
    pack: Arc<Pack>,
    core: Arc<Component>,
    parquet: Arc<Component>,
    uplink: Arc<Component>,
}

impl Collector {
    pub(crate) async fn start(card: Card) -> Self {
        let collector = Self::open(card);
        let sinks = [&collector.parquet, &collector.uplink];
        collector.journal.keep_for(sinks.map(|sink| sink.id().as_str()), OtherSinks::Removed);
        for sink in sinks {
            collector.journal.reader(sink.id(), sink.clone());
        }
        collector.check_start().await
    }

    pub(crate) async fn start_without_sinks(card: Card) -> Self {
        let collector = Self::open(card);
        collector.journal.keep_for([""; 0], OtherSinks::Removed);
        collector.check_start().await
    }

    pub(crate) async fn save(&mut self, numbers: Range<u64>) {
        self.append(numbers.clone());
        self.journal.add_totals(&self.pack.id, Totals { charged_ah: 1.0, ..Totals::default() });
        self.journal.synced().await.unwrap();
        self.card.record.synced.extend(numbers);
        self.card.record.charged_ah = self.charged_ah();
    }

    /// The card as a kill would leave it now.
    pub(crate) fn image(&self) -> Card {
        let mut image = self.card.copy();
        self.note_losses(&mut image.record);
        image
    }

    /// The card after a power cut that tore the transaction which was to save `numbers`.
    pub(crate) async fn cut_power(self, numbers: Range<u64>, random: &mut Rng) -> Card {
        let synced_bytes = self.card.log().metadata().unwrap().len() as usize;
        self.append(numbers);
        self.journal.synced().await.unwrap();
        let image = self.image();
        self.journal.close().await;

        let mut log = fs::read(image.log()).unwrap();
        let tear = random.usize(synced_bytes..log.len());
        if random.bool() {
            log.truncate(tear);
        } else {
            let sector = tear - tear % SECTOR_BYTES;
            let end = log.len().min(sector + SECTOR_BYTES);
            log[sector.max(synced_bytes)..end].fill(0);
        }
        fs::write(image.log(), log).unwrap();
        image
    }

    /// Takes no more events, and delivers all to the destinations that are up.
    pub(crate) async fn deliver(&mut self, destinations: &mut Destinations, is_parquet_up: bool, is_hub_up: bool) {
        self.journal.seal();
        let dir = ConfigPath(destinations.parquet_dir(is_parquet_up));
        let config = ParquetConfig { dir: Some(dir), ..ParquetConfig::default() };
        let sink = ParquetSink::configure(&config, &SinkContext::new(self.parquet.id(), self.card.data_dir())).unwrap();
        let context = RunContext { live: Arc::default(), component: self.parquet.clone() };
        let never = CancellationToken::new();
        tokio::select! {
            () = packwatch_sinks::run(sink, &self.journal, &context, &never) => {}
            () = until_failing(&self.parquet), if !is_parquet_up => {}
        }

        let mut reader = self.journal.reader(self.uplink.id(), self.uplink.clone());
        while is_hub_up && let Some(batch) = reader.next(100).await {
            destinations.send_to_hub(&batch.events);
            reader.commit(batch.end).await;
        }
        self.journal.synced().await.unwrap();
    }

    pub(crate) async fn stop(mut self) -> Card {
        self.journal.close().await;
        let mut record = std::mem::take(&mut self.card.record);
        self.note_losses(&mut record);
        self.card.record = record;
        self.card
    }

    fn open(card: Card) -> Self {
        let live = Arc::<Live>::default();
        let config = JournalConfig { sync_interval: Period::from_secs(3600), ..JournalConfig::default() };
        Self {
            journal: Journal::open(card.data_dir(), &config, live.clone()).unwrap(),
            pack: Arc::new(Pack::new("garage", "nw")),
            core: live.component(Role::Core, "journal"),
            parquet: live.component(Role::Sink, &format!("parquet-{}", card.record.renames)),
            uplink: live.component(Role::Sink, &format!("uplink-{}", card.record.renames)),
            card,
        }
    }

    async fn check_start(mut self) -> Self {
        self.journal.synced().await.unwrap();
        let is_alarmed = self.is_alarmed();
        let charged_ah = self.charged_ah();
        let record = &mut self.card.record;
        assert!(is_alarmed || !record.must_alarm, "damage went unnoticed");
        assert!(is_alarmed || charged_ah >= record.charged_ah, "a total fell without an alarm");
        record.must_alarm = false;
        record.charged_ah = charged_ah;
        self
    }

    fn append(&self, numbers: Range<u64>) {
        let _group = self.journal.atomic_group();
        for number in numbers {
            let mut noise = Rng::with_seed(number);
            let cells_v = (0..16).map(|_| Some(f64::from(noise.u16(3000..3500)) / 1000.0)).collect();
            let reading = Reading { uptime_s: Some(number), cells_v, ..Reading::default() };
            let time = Timestamp::from_second(1_800_000_000 + number as i64).unwrap();
            let event = Event::new(time, self.pack.clone(), Body::Reading(reading));
            self.journal.append_foreign(Arc::new(event), Urgency::Batched);
        }
    }

    fn charged_ah(&self) -> f64 {
        self.journal.totals(&self.pack.id).unwrap_or_default().charged_ah
    }

    fn is_alarmed(&self) -> bool {
        self.core.status().conditions.iter().any(|condition| condition.rule == JOURNAL_DAMAGED)
    }

    fn note_losses(&self, record: &mut Record) {
        assert!(record.was_damaged || !self.is_alarmed(), "a false alarm: {:?}", self.core.status().conditions);
        assert_eq!(lost(&self.core), 0, "a sink that was renamed or left out has lost events");
        record.has_alarmed |= self.is_alarmed();
        record.lost_to_parquet += lost(&self.parquet);
        record.lost_to_hub += lost(&self.uplink);
    }
}

fn lost(component: &Component) -> u64 {
    let samples = component.samples().into_iter().filter(|sample| sample.metric.name == "packwatch_events_lost_total");
    samples.map(|sample| sample.value as u64).sum()
}

async fn until_failing(component: &Component) {
    while !component.status().failing {
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
}
