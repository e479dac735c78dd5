use std::collections::VecDeque;
use std::time::Instant;

use packwatch_model::Name;

/// A site's old name falls silent within minutes, so only the latest starts matter.
const MAX_STARTS: usize = 4096;

/// Which site has lately started after which run. Where that run had another name, the site has been renamed.
#[derive(Default)]
pub(super) struct Successors(VecDeque<Start>);

struct Start {
    previous_run: u64,
    site: Name,
    heard_at: Instant,
}

impl Successors {
    pub(super) fn note(&mut self, previous_run: u64, site: &Name, heard_at: Instant) {
        self.0.truncate(MAX_STARTS - 1);
        self.0.push_front(Start { previous_run, site: site.clone(), heard_at });
    }

    /// The site that has followed `run`, and when it was first heard.
    pub(super) fn of(&self, run: u64) -> Option<(&Name, Instant)> {
        self.0.iter().find(|start| start.previous_run == run).map(|start| (&start.site, start.heard_at))
    }
}
