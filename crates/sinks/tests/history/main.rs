//! A model of what operators and disks do to a fleet over years, in a random order for each seed.
//!
//! Machines share a Parquet folder and a hub. They are killed, lose power, are cloned, restored and damaged, have their
//! sinks renamed or left out, and find their destinations down. In the end each synced event must be at each destination
//! once, or else be counted and alarmed. `TEST_SEEDS=500` gives the long run, and `TEST_SEED` the first seed.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

mod card;
mod collector;
mod destinations;

use fastrand::Rng;

use crate::card::Card;
use crate::collector::Collector;
use crate::destinations::Destinations;

const STEPS: usize = 14;
const MAX_MACHINES: usize = 3;

#[tokio::test]
async fn every_synced_event_is_stored_once_or_counted_and_alarmed() {
    let setting = |name, default: u64| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let first = setting("TEST_SEED", 0);
    for seed in first..first + setting("TEST_SEEDS", 8) {
        println!("seed {seed}");
        let mut fleet = Fleet::new(seed);
        for _ in 0..STEPS {
            fleet.step().await;
        }
        fleet.drain_and_check().await;
    }
}

struct Fleet {
    random: Rng,
    machines: Vec<Card>,
    backups: Vec<Card>,
    destinations: Destinations,
    /// Each event carries a number of its own.
    next_number: u64,
}

impl Fleet {
    fn new(seed: u64) -> Self {
        Self {
            random: Rng::with_seed(seed),
            machines: vec![Card::blank()],
            backups: Vec::new(),
            destinations: Destinations::new(),
            next_number: 0,
        }
    }

    /// Does something to one stopped machine, and runs it once.
    async fn step(&mut self) {
        let mut card = self.machines.swap_remove(self.random.usize(..self.machines.len()));
        match self.random.u8(..10) {
            0 | 1 if !self.backups.is_empty() => {
                println!("  restore");
                card = self.backups[self.random.usize(..self.backups.len())].copy();
            }
            2 => self.keep_copy(card.copy()),
            3 => {
                println!("  rename the sinks");
                card.record.renames += 1;
            }
            4 => {
                println!("  start with an empty configuration");
                card = Collector::start_without_sinks(card).await.stop().await;
            }
            5..=7 => card.damage(&mut self.random),
            _ => {}
        }
        let card = self.run(card).await;
        self.machines.push(card);
    }

    async fn run(&mut self, card: Card) -> Card {
        let mut collector = Collector::start(card).await;
        for _ in 0..self.random.u8(1..5) {
            collector.save(self.numbers()).await;
            if self.random.u8(..6) == 0 {
                self.keep_copy(collector.image());
            }
        }
        let is_parquet_up = self.random.u8(..3) > 0;
        let is_hub_up = self.random.u8(..3) > 0;
        println!("  run to {}, with Parquet up: {is_parquet_up}, hub up: {is_hub_up}", self.next_number);
        let before_delivery = collector.image();
        let ending = self.random.u8(..5);
        if ending == 0 {
            println!("  power cut");
            let unsynced = self.numbers();
            return collector.cut_power(unsynced, &mut self.random).await;
        }
        collector.deliver(&mut self.destinations, is_parquet_up, is_hub_up).await;
        let after_delivery = collector.image();
        let stopped = collector.stop().await;
        let (how, card) = match ending {
            1 => ("kill before the cursors are saved", before_delivery),
            2 => ("kill", after_delivery),
            _ => ("stop", stopped),
        };
        println!("  {how}");
        card
    }

    fn keep_copy(&mut self, copy: Card) {
        // The machine that is being handled is not in the list.
        if self.machines.len() + 1 < MAX_MACHINES && self.random.bool() {
            println!("  clone");
            self.machines.push(copy);
        } else {
            println!("  back up");
            self.backups.push(copy);
        }
    }

    fn numbers(&mut self) -> std::ops::Range<u64> {
        let first = self.next_number;
        self.next_number += self.random.u64(1..60);
        first..self.next_number
    }

    async fn drain_and_check(mut self) {
        let mut records = Vec::new();
        for card in self.machines {
            let mut collector = Collector::start(card).await;
            collector.deliver(&mut self.destinations, true, true).await;
            records.push(collector.stop().await.record);
        }
        let in_parquet = self.destinations.in_parquet();
        let at_hub = self.destinations.at_hub();
        for record in records {
            record.check("Parquet", &in_parquet, record.lost_to_parquet);
            record.check("the hub", &at_hub, record.lost_to_hub);
        }
    }
}
