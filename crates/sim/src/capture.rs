use std::io::{self, BufWriter, Write};
use std::time::Duration;

use packwatch_link::capture::Payload;
use packwatch_model::Timestamp;
use packwatch_sdk::CanId;

use crate::{AsModelSpec, Device};

/// Writes what a new device sends over `length` of simulated time, as hex or candump text with times.
///
/// It polls every `interval` with the simulator's own requests, so a capture owes nothing to the driver that reads it.
pub fn write_capture(
    device: &mut Device<impl AsModelSpec>,
    start: Timestamp,
    length: Duration,
    interval: Duration,
    output: impl Write,
) -> io::Result<()> {
    let model = device.model().spec();
    let mut output = BufWriter::new(output);
    writeln!(output, "# packwatch simulation, protocol {}, variant {}", model.protocol, model.variant)?;
    let addresses: Vec<_> = device.batteries().iter().map(|battery| battery.spec().address).collect();
    let mut now = Duration::ZERO;
    let mut next_poll = Duration::ZERO;
    let mut told_limits = Vec::new();
    while now < length {
        if now >= next_poll {
            next_poll += interval.max(Duration::from_millis(1));
            device.advance_to(now);
            // Identity and settings are asked for at the start, and again when a setting has changed.
            let limits: Vec<_> = device.batteries().iter().map(|battery| battery.limits().clone()).collect();
            let mut requests = Vec::new();
            if limits != told_limits {
                requests.extend(addresses.iter().flat_map(|address| model.opening_requests(*address)));
                told_limits = limits;
            }
            requests.extend(addresses.iter().flat_map(|address| model.requests(*address)));
            for request in requests {
                device.handle_bytes(&request, now);
            }
        }
        let time = start + now;
        while let Some(payload) = device.poll(now) {
            writeln!(output, "({}.{:06}) {}", time.as_second(), time.subsec_microsecond(), text(&payload))?;
        }
        now = device.deadline().map_or(next_poll, |deadline| deadline.clamp(now, next_poll));
    }
    output.flush()
}

fn text(payload: &Payload) -> String {
    match payload {
        Payload::Bytes(bytes) => hex::encode_upper(bytes),
        Payload::Can(frame) => match frame.id {
            CanId::Standard(id) => format!("can0 {id:03X}#{}", hex::encode_upper(&frame.data)),
            CanId::Extended(id) => format!("can0 {id:08X}#{}", hex::encode_upper(&frame.data)),
        },
    }
}
