//! Runs a source whose link is a capture.

use std::time::Instant;

use packwatch_link::{LinkError, Links};
use packwatch_model::Timestamp;
use packwatch_pipeline::Pipeline;

use crate::{Arrival, Decoder, Feed, Outcome, Playback, ProbeError, SourceConfig};

/// Why a capture could not be replayed to its end.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum ReplayError {
    #[error(transparent)]
    Link(#[from] LinkError),
    #[error(transparent)]
    Probe(#[from] ProbeError),
    #[error("{link} holds no `{protocol}` frame; `packwatch decode` says why")]
    NoFrames { link: String, protocol: String },
}

pub(crate) async fn replay(
    config: &SourceConfig,
    links: &Links,
    decoder: &mut Decoder,
    feed: &mut Feed,
    pipeline: &Pipeline,
) -> Result<(), ReplayError> {
    let mut link = links.open(&config.link, &config.link_needs(decoder.protocol().as_ref())).await?;
    let mut replay = Replay {
        feed,
        pipeline,
        playback: Playback::default(),
        outcomes: Vec::new(),
        started: tokio::time::Instant::now().into_std(),
        start_time: Timestamp::now(),
        has_reports: false,
    };
    let ended = loop {
        let chunk = match link.receive().await {
            Ok(Some(chunk)) => chunk,
            ended => break ended,
        };
        replay.playback.wake_before(decoder, &chunk, &mut replay.outcomes);
        replay.pass_on().await;
        replay.playback.play(decoder, &chunk, &mut replay.outcomes);
        replay.pass_on().await;
    };
    decoder.finish(&mut replay.outcomes);
    replay.pass_on().await;
    let end = replay.arrival();
    replay.feed.end_of_input(end);
    ended?;
    if !replay.has_reports {
        return Err(ReplayError::NoFrames {
            link: config.link.to_string(),
            protocol: decoder.descriptor().name.clone(),
        });
    }
    Ok(())
}

struct Replay<'a> {
    feed: &'a mut Feed,
    pipeline: &'a Pipeline,
    playback: Playback,
    outcomes: Vec<Outcome>,
    started: Instant,
    start_time: Timestamp,
    has_reports: bool,
}

impl Replay<'_> {
    /// Feeds the outcomes in, no faster than the journal takes them.
    async fn pass_on(&mut self) {
        let mut outcomes = std::mem::take(&mut self.outcomes);
        for outcome in outcomes.drain(..) {
            match outcome {
                // Nothing is sent, so no reading is a reply to us.
                Outcome::Send(_) => continue,
                Outcome::Report(..) => {
                    self.has_reports = true;
                    self.pipeline.journal().room().await;
                }
                _ => {}
            }
            let arrival = self.arrival();
            self.feed.take(outcome, arrival);
        }
        self.outcomes = outcomes;
    }

    fn arrival(&self) -> Arrival {
        let elapsed = self.playback.elapsed();
        let since_start = || self.start_time.checked_add(elapsed?).ok();
        Arrival {
            monotonic: elapsed.and_then(|elapsed| self.started.checked_add(elapsed)),
            wall: self.playback.wall_time().or_else(since_start).unwrap_or_else(Timestamp::now),
        }
    }
}
