//! Keeps a driver's panics inside its library.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::abi::{self, c_string};
use crate::panic_message;

thread_local! {
    static PANIC_LOCATION: Cell<Option<String>> = const { Cell::new(None) };
}

/// A library has its own copy of `std`. The collector logs a panic, and sums up one that repeats.
pub(super) fn silence_panics() {
    std::panic::set_hook(Box::new(|panic| PANIC_LOCATION.set(panic.location().map(ToString::to_string))));
}

/// Turns a panic into a call of `fail`, because one that left an `extern "C"` function would end the process.
///
/// # Safety
///
/// `out` must be valid.
#[inline]
pub(super) unsafe fn guard<T>(out: *mut abi::Output, body: impl FnOnce() -> T) -> Option<T> {
    let result = catch_unwind(AssertUnwindSafe(body));
    if let Err(panic) = &result {
        let location = PANIC_LOCATION.take().map(|location| format!(", at {location}")).unwrap_or_default();
        let message = c_string(&format!("{}{location}", panic_message(&**panic)));
        // SAFETY: the caller vouches for `out`.
        unsafe { ((*out).fail)(out, message.as_ptr()) }
    }
    result.ok()
}
