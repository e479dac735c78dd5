//! Writes the journal to InfluxDB, through the v2 or the 1.x API.
//!
//! The cursor moves only past lines that the server has stored or that are counted as lost, and an event always
//! becomes the same point, so a resend changes nothing.

mod answer;
mod bisection;
mod client;
mod config;
mod line;
mod lines;
mod sink;
mod stamp;

pub use config::{ConfigError, InfluxConfig};
pub use sink::InfluxSink;

inventory::submit!(crate::SinkType::of::<InfluxSink>("influxdb"));

#[cfg(test)]
mod tests {
    use crate::conformance::{HttpRig, RigType};

    inventory::submit!(RigType { sink_type: "influxdb", start: |_| HttpRig::start("bucket = 'b'") });
}
