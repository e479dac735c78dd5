//! The functions that the collector calls, each of which leads to a method of the driver.

use std::ffi::c_void;
use std::mem::offset_of;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::null_mut;
use std::time::Duration;

use super::fields::FieldList;
use super::guard::guard;
use super::setup;
use crate::abi::{self, c_string};
use crate::{Action, CanFrame, Driver, Output, RejectReason, SafeRequests, Setup, SetupError};

/// The size of the output in the first header of this ABI version.
const FIRST_OUTPUT_SIZE: usize = offset_of!(abi::Output, want_can_id) + size_of::<usize>();

/// A driver, with buffers that are used again in every call.
struct Instance<D> {
    driver: D,
    output: Output,
    fields: FieldList,
}

pub(super) unsafe extern "C" fn open<D: Driver>(setup: *const abi::Setup, out: *mut abi::Output) -> *mut c_void {
    // SAFETY: the collector passes pointers that are valid for this call.
    unsafe { make_instance(setup, out, D::new) }
}

pub(super) unsafe extern "C" fn open_device<D: Driver>(
    setup: *const abi::Setup,
    device: *const abi::BleDevice,
    out: *mut abi::Output,
) -> *mut c_void {
    // SAFETY: as in `open`.
    unsafe { make_instance(setup, out, |setup| D::for_device(setup, &setup::read_device(&*device))) }
}

/// # Safety
///
/// `setup` and `out` must be valid, and as long as their sizes say.
unsafe fn make_instance<D: Driver>(
    setup: *const abi::Setup,
    out: *mut abi::Output,
    make_driver: impl FnOnce(&Setup) -> Result<D, SetupError>,
) -> *mut c_void {
    // SAFETY: an output of any length starts with its size.
    if unsafe { out.cast::<u32>().read() as usize } < FIRST_OUTPUT_SIZE {
        // It lacks the very function that would give the reason.
        return null_mut();
    }
    // SAFETY: `setup` and `out` are valid for this call.
    let open = || unsafe {
        match setup::read(setup).and_then(|setup| make_driver(&setup)) {
            Ok(driver) => {
                for id in driver.can_ids() {
                    ((*out).want_can_id)(out, abi::can_id_to_raw(id));
                }
                let instance = Instance { driver, output: Output::default(), fields: FieldList::default() };
                Box::into_raw(Box::new(instance)).cast()
            }
            Err(error) => {
                ((*out).refuse_setup)(out, c_string(&error.to_string()).as_ptr());
                null_mut()
            }
        }
    };
    // SAFETY: `out` is valid for this call.
    unsafe { guard(out, open) }.unwrap_or_default()
}

pub(super) unsafe extern "C" fn close<D: Driver>(driver: *mut c_void) {
    // SAFETY: `open::<D>` made this box, and the collector closes a driver once.
    let instance = unsafe { Box::from_raw(driver.cast::<Instance<D>>()) };
    // The driver is gone either way, so there is nothing to restart.
    let _ = catch_unwind(AssertUnwindSafe(|| drop(instance)));
}

pub(super) unsafe extern "C" fn handle_bytes<D: Driver>(
    driver: *mut c_void,
    bytes: *const u8,
    length: usize,
    now: u64,
    out: *mut abi::Output,
) {
    let now = Duration::from_nanos(now);
    // SAFETY: the collector passes a driver from `open::<D>`, and pointers that are valid for this call.
    unsafe { call::<D>(driver, out, |driver, output| driver.handle_bytes(abi::slice(bytes, length), now, output)) }
}

pub(super) unsafe extern "C" fn handle_can<D: Driver>(
    driver: *mut c_void,
    id: u32,
    data: *const u8,
    length: usize,
    now: u64,
    out: *mut abi::Output,
) {
    let Some(id) = abi::can_id_from_raw(id) else { return };
    // SAFETY: as in `handle_bytes`.
    unsafe {
        let frame = CanFrame { id, data: abi::slice(data, length).to_vec() };
        call::<D>(driver, out, |driver, output| driver.handle_can(&frame, Duration::from_nanos(now), output));
    }
}

pub(super) unsafe extern "C" fn handle_deadline<D: Driver>(driver: *mut c_void, now: u64, out: *mut abi::Output) {
    // SAFETY: as in `handle_bytes`.
    unsafe { call::<D>(driver, out, |driver, output| driver.handle_deadline(Duration::from_nanos(now), output)) }
}

pub(super) unsafe extern "C" fn finish<D: Driver>(driver: *mut c_void, out: *mut abi::Output) {
    // SAFETY: as in `handle_bytes`.
    unsafe { call::<D>(driver, out, D::finish) }
}

pub(super) unsafe extern "C" fn begin_probe<D: Driver>(
    driver: *mut c_void,
    known: *const u8,
    count: usize,
    out: *mut abi::Output,
) -> bool {
    let mut is_declared = false;
    // SAFETY: as in `handle_bytes`.
    unsafe {
        call::<D>(driver, out, |driver, output| {
            let SafeRequests::Only(requests) = driver.begin_probe(abi::slice(known, count)) else { return };
            is_declared = true;
            for request in requests {
                output.send(request);
            }
        });
    }
    is_declared
}

pub(super) unsafe extern "C" fn blank_secrets<D: Driver>(
    bytes: *mut u8,
    length: usize,
    at_end: bool,
    out: *mut abi::Output,
) -> usize {
    // SAFETY: `bytes` is not null, and it and `out` are this call's alone.
    unsafe { guard(out, || D::blank_secrets(std::slice::from_raw_parts_mut(bytes, length), at_end)) }.unwrap_or(0)
}

pub(super) unsafe extern "C" fn blank_request<D: Driver>(request: *mut u8, length: usize, out: *mut abi::Output) {
    // SAFETY: `request` is not null, and it and `out` are this call's alone.
    unsafe { guard(out, || D::blank_request(std::slice::from_raw_parts_mut(request, length))) };
}

/// Runs one method of a driver and passes its actions on.
///
/// # Safety
///
/// `driver` must come from `open::<D>` and be in no other call, and `out` must be valid.
#[inline]
unsafe fn call<D: Driver>(driver: *mut c_void, out: *mut abi::Output, method: impl FnOnce(&mut D, &mut Output)) {
    // SAFETY: the caller vouches for both pointers, and the collector copies what it is passed before it returns.
    unsafe {
        let Instance { driver, output, fields } = &mut *driver.cast::<Instance<D>>();
        guard(out, || {
            method(driver, output);
            let is_refusal = output.take_refusal();
            for action in &output.actions {
                match action {
                    Action::Report { address, report } => {
                        let (kind, fields) = fields.describe(report);
                        let address = address.map_or(abi::NO_ADDRESS, i32::from);
                        ((*out).report)(out, kind, address, fields.as_ptr(), fields.len());
                    }
                    Action::Accept => ((*out).accept_frame)(out),
                    Action::Reject(why) => ((*out).reject_frame)(out, code(why.reason), c_string(&why.detail).as_ptr()),
                    Action::Lost(count) => ((*out).lost_frames)(out, *count),
                    Action::Send(request) => ((*out).send)(out, request.as_ptr(), request.len()),
                    Action::WakeAt(time) => ((*out).wake_at)(out, abi::nanoseconds(*time)),
                    Action::Reconnect(reason) => {
                        ((*out).reconnect)(out, c_string(reason).as_ptr());
                        if is_refusal {
                            ((*out).refuse_setup)(out, c_string(reason).as_ptr());
                        }
                    }
                }
            }
        });
        output.actions.clear();
    }
}

fn code(reason: RejectReason) -> u32 {
    match reason {
        RejectReason::Checksum => abi::REJECT_CHECKSUM,
        RejectReason::Malformed => abi::REJECT_MALFORMED,
        RejectReason::Truncated => abi::REJECT_TRUNCATED,
        RejectReason::Implausible => abi::REJECT_IMPLAUSIBLE,
        RejectReason::Frozen => abi::REJECT_FROZEN,
    }
}
