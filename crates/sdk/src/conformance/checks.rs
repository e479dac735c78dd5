use std::time::Duration;

use fastrand::Rng;

use super::{Kit, Sample, Shortfall};
use crate::testing::Bench;
use crate::{CanId, Checksums, Driver, Framer, Input, Name, Reading, Report, Setup, Transport, protection};

type Verdict = Result<(), Shortfall>;

const CHUNK_LENGTHS: [usize; 6] = [1, 2, 3, 7, 20, 128];

pub(super) fn descriptor(kit: &Kit) -> Verdict {
    match kit.protocol.descriptor().fault().or_else(|| kit.protocol.ble().fault()) {
        Some(fault) => Err(fault.into()),
        None => Ok(()),
    }
}

pub(super) fn readings(kit: &Kit) -> Verdict {
    let bench = kit.decode(&[&kit.sample])?;
    if bench.readings().is_empty() {
        let cause = bench.rejections().first().map_or("", |rejection| &rejection.detail).to_owned();
        return Err(format!("the capture gives no reading. {cause}").trim_end().to_owned().into());
    }
    if let Some(name) = bench.reports().flat_map(|(_, report)| names(report)).find(|name| !name.is_identifier()) {
        return Err(format!("the name {name:?} is not up to 64 of a-z, 0-9 and `_`, starting with a letter").into());
    }
    let descriptor = kit.protocol.descriptor();
    if bench.reports().any(|(address, _)| address.is_some() != descriptor.shared_bus) {
        return Err("reports must have an address on a shared bus, and only there".to_owned().into());
    }
    // Options can name further protections, which no descriptor knows.
    let is_declared = |name: &Name| {
        protection::SHARED.iter().any(|(shared, _)| name == shared)
            || descriptor.protections.iter().any(|own| name == own.as_str())
            || !kit.setup.options.is_empty()
    };
    let mut active = bench.readings().into_iter().flat_map(|reading| &reading.protections).flat_map(|set| set.iter());
    match active.find(|name| !is_declared(name)) {
        Some(name) => Err(format!("the protection {name:?} is neither a shared one nor in the descriptor").into()),
        None => Ok(()),
    }
}

fn names(report: &Report) -> Vec<&Name> {
    match report {
        Report::Reading(reading) => {
            let sensors = reading.temperatures_c.iter().map(|(name, _)| name);
            sensors.chain(reading.extra.iter().map(|(name, _)| name)).collect()
        }
        Report::Info(info) => info.extra.iter().map(|(name, _)| name).collect(),
        Report::Settings(settings) => settings.values.iter().map(|(name, _)| name).collect(),
    }
}

pub(super) fn chunking(kit: &Kit) -> Verdict {
    let Sample::Bytes(bytes) = &kit.sample else { return Err(Shortfall::Skipped("CAN frames arrive whole")) };
    if kit.protocol.ble().advertised_data.is_some() {
        return Err(Shortfall::Skipped("advertisements arrive whole"));
    }
    let mut whole = kit.capture()?;
    whole.bytes(bytes).finish();
    let mut rng = rng();
    // Each length is tried exactly at first, and then as the mean of random ones.
    for (round, longest) in CHUNK_LENGTHS.into_iter().cycle().take(18 * kit.effort).enumerate() {
        let mut bench = kit.capture()?;
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            let length = if round < CHUNK_LENGTHS.len() { longest } else { rng.usize(1..=2 * longest) };
            let (chunk, later) = rest.split_at(length.min(rest.len()));
            bench.bytes(chunk);
            rest = later;
        }
        if !bench.finish().reports().eq(whole.reports()) {
            return Err(format!("chunks of about {longest} bytes give other events than a single chunk").into());
        }
    }
    Ok(())
}

pub(super) fn recovery(kit: &Kit) -> Verdict {
    // Noise may cost the frames that it touches, so the sample comes twice.
    let last_reading = |before: &Sample| -> Result<Option<Reading>, Shortfall> {
        Ok(kit.decode(&[before, &kit.sample, &kit.sample])?.readings().pop().cloned())
    };
    let expected = last_reading(&kit.sample.part(0..0))?;
    // On a CAN bus, noise is other devices' traffic.
    let mut own_ids = kit.open(Transport::Capture, Checksums::Verify)?.can_ids();
    own_ids.extend(kit.sample.can_ids());
    let foreign_id = |rng: &mut Rng| {
        let mut ids = std::iter::repeat_with(|| CanId::Extended(rng.u32(..1 << 29)));
        ids.find(|id| !own_ids.contains(id)).unwrap_or(CanId::Extended(0))
    };
    let mut rng = rng();
    for round in 0..24 * kit.effort {
        let cut = rng.usize(..kit.sample.len());
        let (what, noise) = match (round % 4, &kit.sample) {
            (0, _) => (format!("the capture's first {cut}"), kit.sample.part(0..cut)),
            (1, _) => (format!("the capture without its first {cut}"), kit.sample.part(cut..kit.sample.len())),
            (2, Sample::Bytes(bytes)) => {
                let start_length = 1 + round / 4 % 8;
                let start = &bytes[..bytes.len().min(start_length)];
                let filler = [0xFF, 0x00][rng.usize(..2)];
                (format!("{start:02X?} and a run of {filler:02X}"), Sample::Bytes([start, &[filler; 40]].concat()))
            }
            _ => ("random noise".into(), kit.sample.noise(rng.usize(1..600), &mut rng, foreign_id)),
        };
        if last_reading(&noise)? != expected {
            return Err(format!("after {what}, the capture no longer gives its last reading").into());
        }
    }
    Ok(())
}

pub(super) fn damaged_input(kit: &Kit) -> Verdict {
    let mut rng = rng();
    let length = kit.sample.len();
    for cut in (0..length).step_by(length.div_ceil(150 * kit.effort)) {
        kit.decode(&[&kit.sample.part(0..cut)])?;
    }
    // With checksums ignored, the damage reaches the decoder.
    for checksums in [Checksums::Ignore, Checksums::Ignore, Checksums::Verify].repeat(40 * kit.effort) {
        let mut bench = Bench::with_driver(kit.open(Transport::Capture, checksums)?);
        kit.sample.damaged(&mut rng).feed(&mut bench);
        bench.finish();
    }
    Ok(())
}

pub(super) fn random_input(kit: &Kit) -> Verdict {
    let descriptor = kit.protocol.descriptor();
    let transports = match descriptor.input {
        Input::Can => &[Transport::Can][..],
        Input::Bytes if !kit.protocol.ble().is_spoken() => &[Transport::Serial],
        Input::Bytes => &[Transport::Serial, Transport::Ble],
    };
    let mut rng = rng();
    for &transport in transports.iter().cycle().take(4 * kit.effort) {
        let driver = kit.open(transport, Checksums::Verify)?;
        let pick_id = kit.any_can_id(driver.as_ref());
        let mut bench = Bench::with_driver(driver);
        for _ in 0..40 {
            let noise = kit.sample.noise(rng.usize(1..400), &mut rng, &pick_id);
            noise.feed(&mut bench);
            if rng.u8(..4) == 0 {
                kit.sample.feed(&mut bench);
            }
            bench.wait(Duration::from_millis(rng.u64(..2000)));
            if let Sample::Bytes(bytes) = noise {
                record(kit, &bytes, 20)?;
            }
        }
        if transport == Transport::Can && !bench.requests().is_empty() {
            return Err("it asks to send on a CAN bus".to_owned().into());
        }
    }
    Ok(())
}

pub(super) fn recording(kit: &Kit) -> Verdict {
    let Sample::Bytes(bytes) = &kit.sample else { return Err(Shortfall::Skipped("CAN frames are saved as they are")) };
    let expected = kit.decode(&[&kit.sample])?;
    for chunk_length in [1, 20, 4096] {
        if kit.decode(&[&Sample::Bytes(record(kit, bytes, chunk_length)?)])?.readings() != expected.readings() {
            return Err("the capture gives other readings once its secrets are blanked".to_owned().into());
        }
    }
    let mut rng = rng();
    for _ in 0..20 * kit.effort {
        if let Sample::Bytes(damaged) = kit.sample.damaged(&mut rng) {
            let mut start = damaged[..rng.usize(..=damaged.len())].to_vec();
            record(kit, &start, 128)?;
            kit.protocol.blank_request(&mut start);
        }
    }
    Ok(())
}

/// What `packwatch record` would save of `bytes`.
fn record(kit: &Kit, bytes: &[u8], chunk_length: usize) -> Result<Vec<u8>, Shortfall> {
    let mut saved = Vec::new();
    let mut held = Vec::new();
    for (chunk, at_end) in bytes.chunks(chunk_length).map(|chunk| (chunk, false)).chain([(&[][..], true)]) {
        held.extend(chunk);
        let safe = kit.protocol.blank_secrets(&mut held, at_end);
        let may_hold = if at_end { 0 } else { Framer::MAX_FRAME_BYTES };
        if held.len().checked_sub(safe).is_none_or(|unsafe_bytes| unsafe_bytes > may_hold) {
            return Err(format!("blank_secrets calls {safe} of {} bytes safe, with at_end {at_end}", held.len()).into());
        }
        saved.extend(held.drain(..safe));
    }
    Ok(saved)
}

pub(super) fn rng() -> Rng {
    Rng::with_seed(0x5EED)
}

impl Kit {
    pub(super) fn open(&self, transport: Transport, checksums: Checksums) -> Result<Box<dyn Driver>, Shortfall> {
        let setup = Setup { transport, checksums, ..self.setup.clone() };
        Ok(self.protocol.open(&setup).map_err(|error| format!("the driver does not open: {error}"))?)
    }

    /// Chooses identifiers that the driver wants, and some that it does not.
    pub(super) fn any_can_id(&self, driver: &dyn Driver) -> impl Fn(&mut Rng) -> CanId + use<> {
        let own_ids = [driver.can_ids(), self.sample.can_ids()].concat();
        move |rng| match (rng.u8(..4), rng.choice(&own_ids)) {
            (2.., Some(id)) => *id,
            (0, _) => CanId::Extended(rng.u32(..1 << 29)),
            _ => CanId::Standard(rng.u16(..1 << 11)),
        }
    }

    fn capture(&self) -> Result<Bench, Shortfall> {
        self.open(Transport::Capture, Checksums::Verify).map(Bench::with_driver)
    }

    fn decode(&self, samples: &[&Sample]) -> Result<Bench, Shortfall> {
        let mut bench = self.capture()?;
        for sample in samples {
            sample.feed(&mut bench);
        }
        bench.finish();
        Ok(bench)
    }
}
