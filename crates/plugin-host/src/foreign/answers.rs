//! The functions that a plugin answers through. None of them may panic, as that would end the process.

use std::ffi::c_char;
use std::time::Duration;

use packwatch_sdk::{
    Action, CanId, Descriptor, Framer, Info, Output, Reading, RejectReason, Rejection, Report, Settings, abi,
};

use super::names::Names;
use super::report;
use super::text::text;

/// The memory that the answers to one call may take, and how much more each byte of input allows.
const BUDGET_BYTES: usize = 4 << 20;
const BUDGET_BYTES_PER_INPUT_BYTE: usize = 512;
/// What the kernel takes in one socket's filter.
const MAX_CAN_IDS: usize = 512;

/// Collects a plugin's answers to one call.
pub(super) struct Answers<'a> {
    out: &'a mut Output,
    names: &'a mut Names,
    budget_bytes: usize,
    failure: Option<String>,
    pub(super) refusal: Option<String>,
    pub(super) can_ids: Vec<CanId>,
}

impl<'a> Answers<'a> {
    #[inline]
    pub(super) fn new(out: &'a mut Output, names: &'a mut Names, input_bytes: usize) -> Self {
        let budget_bytes = input_bytes.saturating_mul(BUDGET_BYTES_PER_INPUT_BYTE).saturating_add(BUDGET_BYTES);
        Self { out, names, budget_bytes, failure: None, refusal: None, can_ids: Vec::new() }
    }

    /// Gives `call` an output that is valid until it returns.
    #[inline]
    pub(super) fn collect<T>(&mut self, call: impl FnOnce(*mut abi::Output) -> T) -> T {
        call(&mut abi::Output {
            size: size_of::<abi::Output>() as u32,
            host: std::ptr::from_mut(self).cast(),
            report,
            accept_frame,
            reject_frame,
            lost_frames,
            send,
            wake_at,
            reconnect,
            fail,
            refuse_setup,
            want_can_id,
        })
    }

    /// Carries the plugin's failure on, now that none of its frames is on the stack.
    #[inline]
    pub(super) fn panic_if_failed(&self, descriptor: &Descriptor) {
        if let Some(failure) = &self.failure {
            panic!("the plugin `{}` failed: {failure}", descriptor.name);
        }
    }

    /// # Safety
    ///
    /// `out` must be from [`Self::collect`], which has not returned yet.
    #[inline]
    unsafe fn behind(out: *mut abi::Output) -> &'a mut Self {
        // SAFETY: `collect` put its `self` there, and does not use it until the plugin returns.
        unsafe { &mut *(*out).host.cast() }
    }

    fn push(&mut self, action: Action, heap_bytes: usize) {
        if self.can_afford(heap_bytes) {
            self.out.push(action);
        }
    }

    /// Takes the cost of one more action out of the budget.
    #[inline]
    fn can_afford(&mut self, heap_bytes: usize) -> bool {
        self.budget_bytes = self.budget_bytes.saturating_sub(size_of::<Action>() + heap_bytes);
        if self.budget_bytes == 0 {
            self.fail(|| "it answered one call with megabytes".into());
        }
        self.budget_bytes > 0
    }

    #[cold]
    fn fail(&mut self, message: impl FnOnce() -> String) {
        self.failure.get_or_insert_with(message);
    }
}

unsafe extern "C" fn report(out: *mut abi::Output, kind: u32, address: i32, fields: *const abi::Field, count: usize) {
    // SAFETY: the plugin passes the output that it was given, and a list that is valid during this call.
    let answers = unsafe { Answers::behind(out) };
    let address = match u8::try_from(address) {
        Ok(address) => Some(address),
        Err(_) if address == abi::NO_ADDRESS => None,
        Err(_) => {
            answers.fail(|| format!("it reported on the address {address}, which is not from 0 to 255"));
            return;
        }
    };
    let mut report = match kind {
        abi::READING => Report::Reading(Reading::default()),
        abi::INFO => Report::Info(Info::default()),
        abi::SETTINGS => Report::Settings(Settings::default()),
        // A kind that is newer than this collector.
        _ => return,
    };
    // SAFETY: as above.
    match unsafe { report::fill(&mut report, fields, count, answers.names) } {
        Ok(heap_bytes) if !answers.can_afford(heap_bytes) => {}
        Ok(_) => match address {
            Some(address) => answers.out.report_from(address, report),
            None => answers.out.report(report),
        },
        Err(fault) => {
            let rejection = Rejection::malformed(format!("the plugin's report {fault}"));
            let heap_bytes = rejection.detail.len();
            answers.push(Action::Reject(rejection), heap_bytes);
        }
    }
}

unsafe extern "C" fn accept_frame(out: *mut abi::Output) {
    // SAFETY: as in `report`.
    let answers = unsafe { Answers::behind(out) };
    if answers.can_afford(0) {
        answers.out.accept_frame();
    }
}

unsafe extern "C" fn reject_frame(out: *mut abi::Output, reason: u32, detail: *const c_char) {
    let reason = match reason {
        abi::REJECT_CHECKSUM => RejectReason::Checksum,
        abi::REJECT_TRUNCATED => RejectReason::Truncated,
        abi::REJECT_IMPLAUSIBLE => RejectReason::Implausible,
        abi::REJECT_FROZEN => RejectReason::Frozen,
        _ => RejectReason::Malformed,
    };
    // SAFETY: as in `report`.
    let answers = unsafe { Answers::behind(out) };
    // SAFETY: as in `report`.
    let detail = unsafe { text(detail, 0) };
    let heap_bytes = detail.len();
    answers.push(Action::Reject(Rejection::new(reason, detail)), heap_bytes);
}

unsafe extern "C" fn lost_frames(out: *mut abi::Output, count: u32) {
    // SAFETY: as in `report`.
    unsafe { Answers::behind(out) }.push(Action::Lost(count), 0);
}

unsafe extern "C" fn send(out: *mut abi::Output, bytes: *const u8, length: usize) {
    // SAFETY: as in `report`.
    let answers = unsafe { Answers::behind(out) };
    if length > Framer::MAX_FRAME_BYTES {
        answers.fail(|| format!("a request has {length} bytes, and the limit is {}", Framer::MAX_FRAME_BYTES));
        return;
    }
    // SAFETY: as in `report`.
    answers.push(Action::Send(unsafe { abi::slice(bytes, length) }.to_vec()), length);
}

unsafe extern "C" fn wake_at(out: *mut abi::Output, time: u64) {
    // SAFETY: as in `report`.
    unsafe { Answers::behind(out) }.push(Action::WakeAt(Duration::from_nanos(time)), 0);
}

unsafe extern "C" fn reconnect(out: *mut abi::Output, reason: *const c_char) {
    // SAFETY: as in `report`.
    let answers = unsafe { Answers::behind(out) };
    // SAFETY: as in `report`.
    let reason = unsafe { text(reason, 0) };
    let heap_bytes = reason.len();
    answers.push(Action::Reconnect(reason), heap_bytes);
}

unsafe extern "C" fn fail(out: *mut abi::Output, message: *const c_char) {
    // SAFETY: as in `report`.
    unsafe { Answers::behind(out).fail(|| text(message, 0)) }
}

unsafe extern "C" fn refuse_setup(out: *mut abi::Output, message: *const c_char) {
    // SAFETY: as in `report`.
    unsafe { Answers::behind(out).refusal = Some(text(message, 0)) }
}

unsafe extern "C" fn want_can_id(out: *mut abi::Output, raw: u32) {
    // SAFETY: as in `report`.
    let answers = unsafe { Answers::behind(out) };
    match abi::can_id_from_raw(raw) {
        None => answers.fail(|| format!("{raw:#X} is no CAN identifier; one of 29 bits needs PW_CAN_EXTENDED")),
        Some(_) if answers.can_ids.len() == MAX_CAN_IDS => {
            answers.fail(|| format!("it wants more than {MAX_CAN_IDS} CAN identifiers; ask for none to get all"));
        }
        Some(id) => answers.can_ids.push(id),
    }
}
