//! The test that every durable sink must pass.
//!
//! It goes through the table of [`SinkType`]s, and runs each durable one on a real journal against its [`Rig`]. A sink
//! submits that in its own tests, as a [`RigType`], and fails without one.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

#[cfg(test)]
mod http;
mod rig;
mod scenarios;
mod trial;

use std::thread;

#[cfg(test)]
pub(crate) use self::http::HttpRig;
pub use self::rig::{Destination, Rig, RigType, marks_in};
use self::scenarios::SCENARIOS;
use self::trial::Trial;
pub use self::trial::configure;
use crate::registry::SinkType;

/// Runs every scenario on each durable sink type that `is_wanted`, side by side. Returns the names of those types.
pub fn check(is_wanted: impl Fn(&SinkType) -> bool) -> Vec<&'static str> {
    let mut types = SinkType::all();
    types.retain(|sink_type| sink_type.feed.holds_cursor() && is_wanted(sink_type));
    let mut runs = Vec::new();
    for &sink_type in &types {
        let rig_type = inventory::iter::<RigType>().find(|rig_type| rig_type.sink_type == sink_type.name);
        let Some(rig_type) = rig_type else {
            panic!("the durable sink `{}` has no rig; submit a `RigType` for it in its tests", sink_type.name);
        };
        for (name, scenario) in SCENARIOS {
            let name = format!("{}: {name}", sink_type.name);
            let run =
                thread::Builder::new().name(name.clone()).spawn(move || scenario(Trial::new(sink_type, rig_type)));
            runs.push((name, run.unwrap()));
        }
    }
    let mut failed = Vec::new();
    for (name, run) in runs {
        if run.join().is_err() {
            failed.push(name);
        }
    }
    assert!(failed.is_empty(), "{failed:#?}");
    types.iter().map(|sink_type| sink_type.name).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_durable_sink_conforms() {
        let checked = super::check(|_| true);
        assert!(checked.contains(&"parquet") && checked.contains(&"webhook"), "{checked:?}");
    }
}
