//! What is known of the device at one address.

use packwatch_sdk::modbus::Read;
use packwatch_sdk::polled::Reply;

use crate::frame::data_bytes;
use crate::layout::MAX_MAPS;

#[derive(Default)]
pub(crate) struct Device {
    /// The map by which it was recognised.
    pub(crate) map: Option<usize>,
    /// Until then, the maps that its replies have fitted so far.
    pub(crate) is_promising: [bool; MAX_MAPS],
    /// Whether it has ever ignored or refused a read. What is missing from its replies then counts against it.
    pub(crate) has_withheld: bool,
    /// Replies with its identity and settings that came before it was recognised.
    pub(crate) early_replies: Vec<(Reply, Vec<u8>)>,
    /// A read whose reply may still come.
    overdue: Option<Read>,
    /// A read whose reply was dropped because it may have been that one.
    doubted: Option<Read>,
}

impl Device {
    pub(crate) fn note_miss(&mut self, read: Read) {
        self.has_withheld = true;
        // If no second reply has come, the doubted one was the right one after all.
        if self.doubted.take() != Some(read) {
            self.overdue = Some(read);
        }
    }

    /// Notes a reply that fits `read`, and says whether it could as well be the late one to another read.
    pub(crate) fn may_be_late(&mut self, read: Read) -> bool {
        let overdue = self.overdue.take_if(|overdue| *overdue != read);
        let is_alike = |overdue: Read| overdue.function == read.function && data_bytes(overdue) == data_bytes(read);
        self.doubted = overdue.is_some_and(is_alike).then_some(read);
        self.doubted.is_some()
    }

    /// Keeps the latest reply for each block.
    pub(crate) fn keep_early_reply(&mut self, reply: Reply, data: &[u8]) {
        self.early_replies.retain(|(earlier, _)| earlier.command != reply.command);
        self.early_replies.push((reply, data.to_vec()));
    }
}
