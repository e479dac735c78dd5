use std::path::Path;

use packwatch_model::alarm_names::DELIVERY_BLOCKED;

/// Precedes an event's number in one of its texts.
pub(super) const MARK: &str = "mark-";

/// A sink's destination, real or a stand-in, under a test's control. It starts [`Destination::Up`].
pub trait Rig {
    /// The keys of a sink that delivers here with little delay, as TOML.
    fn table(&self) -> String;

    /// Returns once the destination behaves like this.
    fn set(&mut self, state: Destination);

    /// The number of each event that it has taken, in order and with any repeats. [`marks_in`] finds them in the text
    /// of a reading's `extra` or an alarm's message. A reading also has its number as `uptime_s`.
    fn received(&self) -> Vec<u64>;

    /// A text for which it rejects an event. `None` if it can store any event.
    fn unacceptable_text(&self) -> Option<String>;

    /// The alarm for [`Destination::Refusing`].
    fn blocked_rule(&self) -> &'static str {
        DELIVERY_BLOCKED
    }
}

/// How a destination behaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Destination {
    /// It takes what it is sent.
    Up,
    /// It cannot be reached.
    Down,
    /// It refuses the sink, as for a wrong token.
    Refusing,
    /// It keeps the sink waiting.
    Hanging,
}

/// Joins a sink type to its rig, once it is given to `inventory::submit!`.
pub struct RigType {
    /// The name of the sink type.
    pub sink_type: &'static str,
    /// Starts a rig. It may keep files in the folder.
    pub start: fn(&Path) -> Box<dyn Rig>,
}

inventory::collect!(RigType);

/// The numbers of the test's events in `text`, in order.
pub fn marks_in(text: &str) -> Vec<u64> {
    let number = |rest: &str| rest.split(|character: char| !character.is_ascii_digit()).next()?.parse().ok();
    text.split(MARK).skip(1).filter_map(number).collect()
}
