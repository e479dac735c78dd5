//! Each driver, through the SDK's contract. The frames are made up, with values worked out from each protocol's layout.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

mod abc;
mod cbt;
mod cbt_vb;
mod ecoworthy;
mod ej;
mod felicity;
mod humsienk;
mod ks;
mod lipower;
mod litime;
mod neey;
mod offgridtec;
mod roypow;
mod support;
mod tdt;
mod tianpower;
mod topband;
mod vatrer;
