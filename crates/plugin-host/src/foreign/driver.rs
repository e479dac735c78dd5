use std::ffi::c_void;
use std::sync::Arc;
use std::time::Duration;

use packwatch_sdk::{Action, CanFrame, Output, SafeRequests, abi};

use super::answers::Answers;
use super::names::Names;
use super::table::Table;
use crate::instance::Instance;

/// A driver that runs in a library.
pub(super) struct ForeignDriver {
    table: Arc<Table>,
    state: *mut c_void,
    names: Names,
}

// SAFETY: the header allows a driver to move between threads, and `&mut self` keeps it to one call at a time.
unsafe impl Send for ForeignDriver {}

impl ForeignDriver {
    /// # Safety
    ///
    /// `state` must come from the table's `open`, and have no other owner.
    pub(super) unsafe fn new(table: Arc<Table>, state: *mut c_void, names: Names) -> Self {
        Self { table, state, names }
    }

    #[inline]
    fn call<T>(
        &mut self,
        input_bytes: usize,
        out: &mut Output,
        call: impl FnOnce(*mut c_void, *mut abi::Output) -> T,
    ) -> T {
        let mut answers = Answers::new(out, &mut self.names, input_bytes);
        let result = answers.collect(|out| call(self.state, out));
        answers.panic_if_failed(&self.table.descriptor);
        if let Some(reason) = answers.refusal {
            out.refuse_setup(reason);
        }
        result
    }
}

impl Instance for ForeignDriver {
    fn begin_probe(&mut self, known_addresses: &[u8]) -> SafeRequests {
        let Some(begin_probe) = self.table.begin_probe else { return SafeRequests::Undeclared };
        let mut declared = Output::default();
        let is_declared = self.call(0, &mut declared, |state, out| {
            // SAFETY: the state is from this plugin's `open`, and the other pointers outlive the call.
            unsafe { begin_probe(state, known_addresses.as_ptr(), known_addresses.len(), out) }
        });
        if !is_declared {
            return SafeRequests::Undeclared;
        }
        SafeRequests::only(declared.drain().filter_map(|action| match action {
            Action::Send(request) => Some(request),
            _ => None,
        }))
    }

    #[inline]
    fn handle_bytes(&mut self, bytes: &[u8], now: Duration, out: &mut Output) {
        let Some(handle) = self.table.plugin.handle_bytes else { return };
        let now = abi::nanoseconds(now);
        // SAFETY: as in `begin_probe`.
        self.call(bytes.len(), out, |state, out| unsafe { handle(state, bytes.as_ptr(), bytes.len(), now, out) });
    }

    #[inline]
    fn handle_can(&mut self, frame: &CanFrame, now: Duration, out: &mut Output) {
        let Some(handle) = self.table.plugin.handle_can else { return };
        let id = abi::can_id_to_raw(frame.id);
        let data = &frame.data;
        let now = abi::nanoseconds(now);
        // SAFETY: as in `begin_probe`.
        self.call(data.len(), out, |state, out| unsafe { handle(state, id, data.as_ptr(), data.len(), now, out) });
    }

    fn handle_deadline(&mut self, now: Duration, out: &mut Output) {
        let Some(handle) = self.table.plugin.handle_deadline else { return };
        // SAFETY: as in `begin_probe`.
        self.call(0, out, |state, out| unsafe { handle(state, abi::nanoseconds(now), out) });
    }

    fn finish(&mut self, out: &mut Output) {
        let Some(finish) = self.table.plugin.finish else { return };
        // SAFETY: as in `begin_probe`.
        self.call(0, out, |state, out| unsafe { finish(state, out) });
    }
}

impl Drop for ForeignDriver {
    fn drop(&mut self) {
        if let Some(close) = self.table.plugin.close {
            // SAFETY: the state is from this plugin's `open`, and is not used again.
            unsafe { close(self.state) }
        }
    }
}
