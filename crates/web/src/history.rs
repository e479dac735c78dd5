//! Recent samples of every pack, for `/api/history`. The lasting record is in Parquet.
//!
//! The whole fleet shares one budget of samples: the more packs there are, the further apart their samples lie.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use packwatch_live::{Live, PackState};
use packwatch_model::{PackId, Timestamp};
use parking_lot::Mutex;
use serde::Deserialize;

use crate::answers::values;
use crate::api::History;

/// 32 MB, which is reached at about 360 packs.
const MAX_SAMPLES: usize = 1_000_000;
/// How many packs are sampled before other tasks may run.
const PACKS_PER_YIELD: usize = 250;

/// How far back a chart looks.
#[derive(Clone, Copy, Default, Deserialize)]
pub(crate) enum Range {
    #[default]
    #[serde(rename = "10m")]
    TenMinutes,
    #[serde(rename = "1h")]
    Hour,
    #[serde(rename = "24h")]
    Day,
}

impl Range {
    const ALL: [Self; 3] = [Self::TenMinutes, Self::Hour, Self::Day];

    /// The shortest that goes back so far, or else the longest.
    pub(crate) fn reaching_back(age_ms: i64) -> Self {
        Self::ALL.into_iter().find(|range| range.length_ms() >= age_ms).unwrap_or(Self::Day)
    }

    pub(crate) fn length_ms(self) -> i64 {
        let (step, count) = self.grid();
        (step * count).as_millis() as i64
    }

    /// In a small fleet: the time between two samples, and how many there are.
    fn grid(self) -> (Duration, u32) {
        match self {
            Self::TenMinutes => (Duration::from_secs(1), 600),
            Self::Hour => (Duration::from_secs(5), 720),
            Self::Day => (Duration::from_secs(60), 1440),
        }
    }
}

/// Samples the live state.
pub(crate) struct Recorder {
    origin: Instant,
    tracks: Mutex<BTreeMap<PackId, [Track; Range::ALL.len()]>>,
}

impl Recorder {
    pub(crate) fn new() -> Self {
        Self { origin: Instant::now(), tracks: Mutex::default() }
    }

    pub(crate) async fn run(&self, live: &Live) {
        loop {
            let stretch = self.sample(&live.packs(), Instant::now()).await;
            tokio::time::sleep(Range::TenMinutes.grid().0 * stretch).await;
        }
    }

    pub(crate) fn history(&self, id: &PackId, range: Range, now: Instant, wall_time: Timestamp) -> History {
        let (step, count) = range.grid();
        let end_ms = wall_time.as_millisecond();
        let mut history = History { end_s: end_ms as f64 / 1e3, ..History::default() };
        let tracks = self.tracks.lock();
        for sample in tracks.get(id).into_iter().flat_map(|tracks| &tracks[range as usize].0) {
            // Counting back from now keeps the order even if the wall clock has jumped.
            let age = (now - self.origin).saturating_sub(sample.at);
            if age <= step * count {
                history.time_s.push((end_ms - age.as_millis() as i64) as f64 / 1e3);
                let [voltage, current, soc, temperature] =
                    sample.values.map(|value| value.is_finite().then_some(value));
                history.voltage_v.push(voltage);
                history.current_a.push(current);
                history.soc_percent.push(soc);
                history.temperature_max_c.push(temperature);
            }
        }
        history
    }

    /// Returns by how much the steps are stretched to fit the budget. `packs` is in the order of their ids.
    async fn sample(&self, packs: &[Arc<PackState>], now: Instant) -> u32 {
        let per_pack: u32 = Range::ALL.iter().map(|range| range.grid().1).sum();
        let stretch = (packs.len() * per_pack as usize).div_ceil(MAX_SAMPLES).max(1) as u32;
        if self.tracks.lock().len() > packs.len() {
            self.tracks.lock().retain(|id, _| packs.binary_search_by(|state| state.pack.id.cmp(id)).is_ok());
        }
        for some_packs in packs.chunks(PACKS_PER_YIELD) {
            for state in some_packs {
                self.sample_pack(state, now, stretch);
            }
            tokio::task::yield_now().await;
        }
        stretch
    }

    fn sample_pack(&self, state: &PackState, now: Instant, stretch: u32) {
        let mut all = self.tracks.lock();
        let tracks = all.entry(state.pack.id.clone()).or_default();
        let Some(latest) = &state.latest else { return };
        let sample = match state.reading(now).map(values) {
            Some(main) => Sample {
                at: latest.received_at - self.origin,
                values: [main.voltage_v, main.current_a, main.soc_percent, main.temperature_max_c]
                    .map(|value| value.map_or(f32::NAN, |value| value as f32)),
            },
            None => Sample { at: now - self.origin, values: [f32::NAN; 4] },
        };
        for (track, (step, count)) in tracks.iter_mut().zip(Range::ALL.map(Range::grid)) {
            track.add(sample, step * stretch, (count / stretch).max(2) as usize);
        }
    }
}

/// The samples of one pack for one range, oldest first.
#[derive(Default)]
struct Track(VecDeque<Sample>);

impl Track {
    /// Keeps the first sample of each step, and one for each gap.
    fn add(&mut self, sample: Sample, step: Duration, capacity: usize) {
        let slot = |sample: &Sample| sample.at.as_millis() / step.as_millis();
        let is_news = |last: &Sample| slot(last) < slot(&sample) && !(last.is_gap() && sample.is_gap());
        if self.0.back().is_none_or(is_news) {
            self.0.drain(..(self.0.len() + 1).saturating_sub(capacity));
            self.0.reserve_exact(capacity - self.0.len());
            self.0.shrink_to(capacity);
            self.0.push_back(sample);
        }
    }
}

#[derive(Clone, Copy)]
struct Sample {
    /// Since the recorder's origin.
    at: Duration,
    /// Voltage, current, state of charge and temperature. NaN is unknown, in half the room of an `Option`.
    values: [f32; 4],
}

impl Sample {
    fn is_gap(&self) -> bool {
        self.values.iter().all(|value| value.is_nan())
    }
}

#[cfg(test)]
mod tests {
    use packwatch_live::LatestReading;
    use packwatch_model::{Body, Event, Pack, Reading};

    use super::*;

    struct Rig {
        live: Live,
        recorder: Recorder,
        packs: Vec<Arc<Pack>>,
    }

    impl Rig {
        fn new(count: usize) -> Self {
            let packs: Vec<_> = (0..count).map(|number| Arc::new(Pack::new(format!("pack{number}"), "nw"))).collect();
            let live = Live::default();
            for pack in &packs {
                live.add_pack(pack.clone(), "bus".into(), Duration::from_secs(3));
            }
            Self { live, recorder: Recorder::new(), packs }
        }

        fn at(&self, second: u64) -> Instant {
            self.recorder.origin + Duration::from_secs(second)
        }

        async fn tick(&self, second: u64, voltage_v: Option<f64>) -> u32 {
            for pack in self.packs.iter().filter(|_| voltage_v.is_some()) {
                let body = Body::Reading(Reading { voltage_v, ..Reading::default() });
                let event = Arc::new(Event::new(Timestamp::UNIX_EPOCH, pack.clone(), body));
                let latest = LatestReading { event, received_at: self.at(second) };
                self.live.update_pack(&pack.id, |state| state.latest = Some(latest));
            }
            self.recorder.sample(&self.live.packs(), self.at(second)).await
        }

        fn history(&self, range: Range, second: u64) -> History {
            let wall_time = Timestamp::from_second(second as i64).unwrap();
            self.recorder.history(&self.packs[0].id, range, self.at(second), wall_time)
        }

        fn capacity(&self) -> usize {
            self.recorder.tracks.lock().values().flatten().map(|track| track.0.capacity()).sum()
        }
    }

    #[tokio::test]
    async fn silence_is_a_gap_and_never_the_last_value_again() {
        let rig = Rig::new(1);
        for second in 0..=20 {
            rig.tick(second, [0, 1, 20].contains(&second).then_some(53.21)).await;
        }
        let history = rig.history(Range::TenMinutes, 20);
        assert_eq!(history.time_s, [0.0, 1.0, 5.0, 20.0]);
        assert_eq!(serde_json::to_string(&history.voltage_v).unwrap(), "[53.21,53.21,null,53.21]");
        assert_eq!(history.current_a, [None; 4]);
    }

    #[tokio::test]
    async fn each_range_holds_its_own_span_at_its_own_step() {
        let rig = Rig::new(1);
        for second in 0..7200 {
            rig.tick(second, Some(53.0)).await;
        }
        let span = |range| {
            let times = rig.history(range, 7200).time_s;
            (times[0], times.len())
        };
        assert_eq!(Range::ALL.map(span), [(6600.0, 600), (3600.0, 720), (0.0, 120)]);
        assert_eq!(rig.capacity(), 2760);
        assert_eq!(rig.history(Range::TenMinutes, 9000).time_s, [0.0; 0]);
    }

    #[tokio::test]
    async fn a_large_fleet_stays_within_the_budget_and_a_removed_pack_is_forgotten() {
        let rig = Rig::new(10_000);
        assert_eq!(rig.tick(0, Some(53.0)).await, 28);
        assert!((900_000..=MAX_SAMPLES).contains(&rig.capacity()), "{}", rig.capacity());
        assert_eq!(size_of::<Sample>(), 32);

        rig.live.remove_pack(&rig.packs[0].id);
        rig.tick(28, None).await;
        assert_eq!(rig.history(Range::Day, 28).time_s, [0.0; 0]);
    }
}
