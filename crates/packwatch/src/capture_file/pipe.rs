//! Finds the protocol of a capture that is still being written, without waiting for a whole sample.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use packwatch_link::capture::CaptureReader;

use super::sample::{Item, Sample};

/// How often the protocols are tried on what has come. A file that is piped in has filled the sample by then.
const TRIAL_INTERVAL: Duration = Duration::from_secs(1);
const MAX_QUEUED_CHUNKS: usize = 64;

/// Takes a sample until it is full, the input ends or the sample `is_enough`, and returns it with the rest.
pub(crate) fn take_sample(
    reader: CaptureReader<'static>,
    is_enough: impl Fn(&Sample) -> bool,
) -> (Sample, impl Iterator<Item = Item>) {
    let (sender, receiver) = mpsc::sync_channel(MAX_QUEUED_CHUNKS);
    std::thread::spawn(move || {
        for item in reader {
            if sender.send(item).is_err() {
                break;
            }
        }
    });
    let mut sample = Sample::default();
    let mut next_trial = Instant::now() + TRIAL_INTERVAL;
    while !sample.is_full() {
        match receiver.recv_timeout(next_trial.saturating_duration_since(Instant::now())) {
            Ok(item) => sample.keep(item),
            Err(RecvTimeoutError::Timeout) if !is_enough(&sample) => next_trial = Instant::now() + TRIAL_INTERVAL,
            Err(_) => break,
        }
    }
    (sample, receiver.into_iter())
}
