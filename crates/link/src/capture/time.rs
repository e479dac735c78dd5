//! The times in text captures.

use std::time::Duration;

use packwatch_model::Timestamp;

/// Takes off the `(seconds.fraction)` that candump and recordings start a line with.
pub(super) fn split_time(line: &str) -> (Option<Timestamp>, &str) {
    if let Some((seconds, rest)) = line.strip_prefix('(').and_then(|line| line.split_once(')'))
        && let Some(time) = parse_seconds(seconds).and_then(since_epoch)
    {
        return (Some(time), rest.trim_start());
    }
    (None, line)
}

/// Reads `12.345` exactly, which a float would not at the size of Unix times.
pub(super) fn parse_seconds(text: &str) -> Option<Duration> {
    let (whole, fraction) = text.split_once(['.', ','])?;
    let missing_digits = 9_usize.checked_sub(fraction.len())?;
    let nanoseconds = fraction.parse::<u32>().ok()? * 10_u32.pow(missing_digits as u32);
    Some(Duration::new(whole.parse().ok()?, nanoseconds))
}

pub(super) fn since_epoch(elapsed: Duration) -> Option<Timestamp> {
    Timestamp::UNIX_EPOCH.checked_add(elapsed).ok()
}
