//! What a pass over an archive asks for.

use packwatch_model::Kind;

use crate::filter::Filter;

/// One pass over an archive.
pub struct Scan<'a> {
    /// The kind of event.
    pub kind: Kind,
    /// The packs and the time.
    pub filter: &'a Filter,
    /// What to read besides the time and the pack, as paths such as `extra.per_cell`. `None` is everything.
    pub columns: Option<&'a [&'a str]>,
    /// The order of the events.
    pub order: Order,
    /// What the progress bar says. A pass with a bar is one over all readings, so it also counts the odd ones.
    pub progress: Option<&'static str>,
}

/// The order in which a scan gives its events.
#[derive(Clone, Copy, PartialEq)]
pub enum Order {
    /// Each pack's events by time.
    EachPack,
    /// All events by time, unless the packs are too many for that.
    AllPacks,
}
