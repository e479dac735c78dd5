//! The wire protocols, from the battery's side. Offsets and scales are those of each protocol's description.

mod aty;
mod aty_2021;
mod checksum;
pub(crate) mod codes;
pub(crate) mod contract;
mod daly;
mod frame;
mod jbd;
mod jk;
mod jk_frames;
mod jk_rs485;
mod nw;
mod pylontech;
mod yuhesen;

use crate::ModelSpec;

/// Every model, with the usual variant of each protocol first. A new one is its own file and a row at the end.
pub static MODELS: &[&ModelSpec] = &[
    &nw::NEW,
    &nw::OLD,
    &aty::MODEL,
    &aty_2021::MODEL,
    &jk::SLOTS_32,
    &jk::SLOTS_24,
    &jk::BALANCER,
    &jk_rs485::POLLED,
    &jk_rs485::MASTERED,
    &yuhesen::MODEL,
    &jbd::MODEL,
    &daly::MODEL,
    &pylontech::PYLON,
    &pylontech::SMA,
];
