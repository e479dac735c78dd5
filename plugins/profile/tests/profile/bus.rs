//! Polling, and listening to another master.

use std::collections::BTreeSet;
use std::time::Duration;

use packwatch_sdk::modbus::Read;
use packwatch_sdk::testing::Bench;
use packwatch_sdk::{Report, Setup, Transport};

use super::{exchange, open, reply, with_crc};

/// Its first two blocks are equally long.
const PROFILE: &str = "name = 'test'
    addresses = ['1-5']
    reply_timeout_ms = 200
    [[map]]
    blocks.reading = [
        { function = 3, start = 0, count = 4 },
        { function = 3, start = 10, count = 4 },
        { function = 3, start = 20, count = 1 },
    ]
    recognise.cells_add_up = true
    [map.reading]
    voltage_v = { register = 0, scale = 0.01 }
    soc_percent = { register = 3 }
    cells_v = { register = 10, length = 4, scale = 0.001 }
    cycles = { register = 20 }";

const SECOND: Duration = Duration::from_secs(1);
const CELLS: [u16; 4] = [3300, 3301, 3302, 3303];

fn live(addresses: &[u8]) -> Bench {
    open(PROFILE, &Setup { transport: Transport::Serial, addresses: addresses.into(), ..Setup::default() })
}

fn read_of(request: &[u8]) -> Read {
    Read::parse(request).unwrap()
}

/// Its state of charge is its address.
fn battery(read: Read) -> Vec<u8> {
    match read.start {
        0 => reply(read, &[1321, 0, 0, read.address.into()]),
        10 => reply(read, &CELLS),
        _ => reply(read, &[7]),
    }
}

fn refusal(read: Read, code: u8) -> Vec<u8> {
    with_crc(&[read.address, 0x83, code])
}

fn count_readings(bench: &Bench, address: u8) -> usize {
    let is_its_own = |report: &Report| matches!(report, Report::Reading(it) if it.soc_percent == Some(address.into()));
    bench.reports().filter(|(from, report)| *from == Some(address) && is_its_own(report)).count()
}

#[test]
fn a_search_finds_the_packs_among_strangers_and_a_dead_one_leaves_the_others_their_pace() {
    let bus = |dead_address: u8| {
        move |request: &[u8]| match read_of(request) {
            read if read.address == dead_address => Vec::new(),
            read if read.address == 2 => reply(read, &vec![2300; read.count.into()]),
            read if read.address == 4 => refusal(read, 2),
            read => battery(read),
        }
    };
    let mut bench = live(&[]);
    bench.converse(10 * SECOND, bus(0));
    assert_eq!(bench.reports().filter_map(|(address, _)| address).collect::<BTreeSet<_>>(), [1, 3, 5].into());

    let before = [1, 3, 5].map(|address| count_readings(&bench, address));
    bench.converse(60 * SECOND, bus(3));
    assert!(count_readings(&bench, 1) >= before[0] + 58 && count_readings(&bench, 5) >= before[2] + 58);
    assert!(count_readings(&bench, 3) <= before[1] + 1);
    assert_eq!(bench.rejections().len(), 0);
}

#[test]
fn a_reading_goes_on_without_a_block_that_is_refused_or_ignored() {
    type Answer = fn(Read) -> Vec<u8>;
    let answers: [(Answer, bool); 3] =
        [(|read| refusal(read, 2), false), (|_| Vec::new(), false), (|read| refusal(read, 4), true)];
    for (answer, is_fault) in answers {
        let mut bench = live(&[1]);
        bench.converse(20 * SECOND, |request| match read_of(request) {
            read if read.start == 20 => answer(read),
            read => battery(read),
        });
        assert!(bench.readings().len() >= 19);
        assert!(bench.readings().iter().all(|reading| reading.cells_v.len() == 4 && reading.cycles.is_none()));
        assert_eq!(bench.rejections().iter().any(|it| it.detail.contains("exception 4, device failure")), is_fault);
        assert_eq!(bench.rejections().is_empty(), !is_fault);
    }
}

#[test]
fn a_device_that_withholds_its_cells_is_not_recognised() {
    let mut bench = live(&[1]);
    bench.converse(5 * SECOND, |request| match read_of(request) {
        read if read.start == 10 => refusal(read, 2),
        read => battery(read),
    });
    assert_eq!(bench.reports().count(), 0);
    assert!(bench.rejections().iter().any(|it| it.detail.contains("from 10 (0xA) was refused with exception 2")));
}

#[test]
fn once_recognised_a_pack_is_believed_whatever_its_cells_say() {
    let mut bench = live(&[1]);
    bench.converse(2 * SECOND, |request| battery(read_of(request)));
    bench.converse(2 * SECOND, |request| match read_of(request) {
        read if read.start == 10 => reply(read, &[100, 0, 9000, 50]),
        read => battery(read),
    });
    assert_eq!(bench.readings().last().unwrap().cells_v, [0.1, 0.0, 9.0, 0.05].map(Some));
}

#[test]
fn a_late_reply_is_not_taken_for_the_next_block_of_the_same_length() {
    let mut bench = live(&[1]);
    bench.converse(3 * SECOND - SECOND / 10, |request| battery(read_of(request)));
    // One reply misses its time, and comes just before that to the read after the retry.
    let mut delayed = None;
    let mut has_delayed = false;
    bench.converse(3 * SECOND, |request| match read_of(request) {
        read if !std::mem::replace(&mut has_delayed, true) => {
            delayed = Some(battery(read));
            Vec::new()
        }
        read if read.start == 10 => [delayed.take().unwrap_or_default(), battery(read)].concat(),
        read => battery(read),
    });
    assert!(bench.readings().len() >= 6);
    assert!(bench.readings().iter().all(|reading| reading.cells_v == [3.3, 3.301, 3.302, 3.303].map(Some)));
    assert!(bench.rejections()[0].detail.contains("late"));
}

#[test]
fn another_masters_reads_count_however_they_are_cut() {
    let cycle =
        [exchange(0, &[1321]), exchange(12, &CELLS[2..]), exchange(2, &[0, 1]), exchange(8, &[0, 0, 3300, 3301])];
    let mut bench = live(&[]);
    bench.wait(SECOND / 100);
    let sent = bench.requests().len();
    for _ in 0..4 {
        bench.bytes(&cycle.concat()).bytes(&exchange(500, &[9, 9, 9, 9])).wait(SECOND);
    }
    assert_eq!(bench.requests().len(), sent);
    assert!(count_readings(&bench, 1) >= 3);
    assert_eq!(bench.readings()[0].cells_v, [3.3, 3.301, 3.302, 3.303].map(Some));
}

#[test]
fn without_requests_replies_of_one_length_are_not_guessed_at() {
    let mut bench = open(PROFILE, &Setup::default());
    for start in [0, 10, 20] {
        bench.bytes(&battery(Read::holding_registers(1, start, 1)));
    }
    assert_eq!(bench.finish().reports().count(), 0);
}

#[test]
fn cells_that_another_master_asks_for_alone_are_a_reading_if_they_look_like_cells() {
    let mut bench = open(PROFILE, &Setup::default());
    bench.bytes(&exchange(10, &[3300, 0, 3302, 3303])).finish();
    assert_eq!(bench.readings()[0].cells_v, [3.3, 0.0, 3.302, 3.303].map(Some));

    for strangers in [[0; 4], [0, 25_000, 0, 25_000], [1, 2, 3, 4]] {
        let mut bench = open(PROFILE, &Setup::default());
        assert_eq!(bench.bytes(&exchange(10, &strangers)).finish().reports().count(), 0, "{strangers:?}");
    }
}

#[test]
fn a_device_that_withholds_its_voltage_is_not_recognised() {
    let mut bench = live(&[1]);
    bench.converse(5 * SECOND, |request| match read_of(request) {
        read if read.start == 0 => refusal(read, 2),
        read => battery(read),
    });
    assert_eq!(bench.reports().count(), 0);
}
