//! The C ABI between the collector and a plugin, from which `include/packwatch.h` is generated.
//!
//! A Rust plugin needs none of this: [`export!`](crate::export!) writes the glue.
//!
//! Within one [`ABI_VERSION`] nothing here is changed or removed. A struct that starts with its size may gain members
//! at its end (which must stay free of padding), and a list of constants may gain values.

mod field;
mod reading;

use std::ffi::{c_char, c_void};
use std::time::Duration;

pub use field::*;

use crate::Transport;

/// Changes only if plugins that were built before cannot work any more.
pub const ABI_VERSION: u32 = 1;

/// The driver reads a byte stream, from a serial port, TCP or BLE.
pub const INPUT_BYTES: u32 = 0;
/// The driver reads CAN frames.
pub const INPUT_CAN: u32 = 1;

/// A recording. Nothing is sent, and the time may stand still.
pub const TRANSPORT_CAPTURE: u32 = 0;
/// A UART or RS485 port, directly or through a TCP gateway.
pub const TRANSPORT_SERIAL: u32 = 1;
/// Bluetooth Low Energy.
pub const TRANSPORT_BLE: u32 = 2;
/// A CAN bus.
pub const TRANSPORT_CAN: u32 = 3;

/// The frame's checksum is wrong.
pub const REJECT_CHECKSUM: u32 = 0;
/// Its layout is wrong.
pub const REJECT_MALFORMED: u32 = 1;
/// The rest of it never came.
pub const REJECT_TRUNCATED: u32 = 2;
/// It holds values that no battery can have.
pub const REJECT_IMPLAUSIBLE: u32 = 3;
/// It repeats an earlier frame although the sender's counter should have moved.
pub const REJECT_FROZEN: u32 = 4;

/// Set in a CAN identifier of 29 bits.
pub const CAN_EXTENDED: u32 = 0x8000_0000;

/// The address of a pack that has its link to itself.
pub const NO_ADDRESS: i32 = -1;

/// One entry in the list that `packwatch_protocols` returns.
#[repr(C)]
#[non_exhaustive]
pub struct Protocol {
    /// `sizeof(pw_protocol)`.
    pub size: u32,
    /// Its description and its driver.
    pub plugin: *const Plugin,
    /// Called right after `open` when the user has not named this protocol, so that the link may lead to a stranger.
    /// Pass `out->send` each request that is a read to every device, and return true; this call sends nothing. With
    /// false or NULL, the driver declares nothing, and its requests go out unless they are a write in a known protocol.
    ///
    /// Until the driver has accepted a frame or made a report, the collector sends no others. On a shared bus the
    /// driver must go on sending only these to each address, until the pack there has proved to be of its kind. The
    /// `known` addresses have proved that on an earlier connection.
    pub begin_probe:
        Option<unsafe extern "C" fn(driver: *mut c_void, known: *const u8, count: usize, out: *mut Output) -> bool>,
    /// The protocol's BLE form as a JSON object, which replaces the `ble_` members of its `pw_plugin`. The manual's
    /// page on plugins gives the keys. NULL if those members say it all.
    pub ble_json: *const c_char,
    /// The options that are keys or passwords, ended by NULL. The collector keeps each as text, takes it from a file
    /// if `NAME_file` is set, and never shows it.
    pub secret_options: *const *const c_char,
    /// Called in place of `open` on a live BLE link, if it is set.
    pub open_device:
        Option<unsafe extern "C" fn(setup: *const Setup, device: *const BleDevice, out: *mut Output) -> *mut c_void>,
    /// Overwrites the passwords in one whole request of this driver before it is recorded.
    pub blank_request: Option<unsafe extern "C" fn(request: *mut u8, length: usize, out: *mut Output)>,
}

/// The device at the other end of a BLE link.
#[repr(C)]
pub struct BleDevice {
    /// Its address, in the order in which it is written.
    pub address: [u8; 6],
    /// The name that it advertises, or NULL.
    pub name: *const c_char,
}

/// A protocol: what the collector must know about it, and the functions of its driver.
///
/// Only `abi_version`, `size`, `name`, `open` and one of `handle_bytes` and `handle_can` must be set.
#[repr(C)]
pub struct Plugin {
    /// `PW_ABI_VERSION`.
    pub abi_version: u32,
    /// `sizeof(pw_plugin)`.
    pub size: u32,

    /// The name in a source's `protocol`: lower-case letters, digits and `-`.
    pub name: *const c_char,
    /// One line that says which batteries speak it.
    pub summary: *const c_char,
    /// Other names that select it, ended by NULL.
    pub aliases: *const *const c_char,
    /// The protections that it can report beyond the shared ones, ended by NULL.
    pub protections: *const *const c_char,
    /// Baud rates in use, the usual one first.
    pub baud_rates: *const u32,
    /// How many there are.
    pub baud_rate_count: usize,
    /// GATT layouts in use, tried in order.
    pub ble_profiles: *const BleProfile,
    /// How many there are.
    pub ble_profile_count: usize,
    /// Company ids in advertisements that suggest this protocol.
    pub ble_company_ids: *const u16,
    /// How many there are.
    pub ble_company_id_count: usize,
    /// Beginnings of advertised names that suggest this protocol, ended by NULL.
    pub ble_name_prefixes: *const *const c_char,
    /// A `PW_INPUT_` value.
    pub input: u32,
    /// For how many seconds the driver hears the link before it may send.
    pub listens_first_s: u32,
    /// Whether one link carries several packs, each with an address.
    pub shared_bus: bool,

    /// Makes a driver for one connection and returns its state. To refuse, call `out->refuse_setup` and return NULL.
    pub open: Option<unsafe extern "C" fn(setup: *const Setup, out: *mut Output) -> *mut c_void>,
    /// Frees a driver.
    pub close: Option<unsafe extern "C" fn(driver: *mut c_void)>,
    /// Takes bytes from the link. Their boundaries mean nothing.
    pub handle_bytes:
        Option<unsafe extern "C" fn(driver: *mut c_void, bytes: *const u8, length: usize, now: u64, out: *mut Output)>,
    /// Takes a CAN frame of up to 64 bytes.
    pub handle_can: Option<
        unsafe extern "C" fn(driver: *mut c_void, id: u32, data: *const u8, length: usize, now: u64, out: *mut Output),
    >,
    /// Called once when the link opens, and then whenever the time given to `out->wake_at` has come.
    pub handle_deadline: Option<unsafe extern "C" fn(driver: *mut c_void, now: u64, out: *mut Output)>,
    /// Called at the end of a capture: reports whatever a partial poll cycle holds.
    pub finish: Option<unsafe extern "C" fn(driver: *mut c_void, out: *mut Output)>,
    /// Overwrites the passwords in received bytes before they are recorded. Returns how many leading bytes are now safe;
    /// the rest come again with more behind them. With `at_end`, all must be made safe.
    pub blank_secrets:
        Option<unsafe extern "C" fn(bytes: *mut u8, length: usize, at_end: bool, out: *mut Output) -> usize>,
}

/// Where a BLE device takes requests and gives replies. Each is a 16-bit UUID such as "ffe0", or a full one.
#[repr(C)]
pub struct BleProfile {
    /// The service.
    pub service: *const c_char,
    /// The characteristic that notifies.
    pub notify: *const c_char,
    /// The characteristic that is written.
    pub write: *const c_char,
}

/// What a driver is told when it is made.
#[repr(C)]
pub struct Setup {
    /// The size of this struct in the running collector. Check it before reading any other member.
    pub size: u32,
    /// A `PW_TRANSPORT_` value. Refuse one that you do not know.
    pub transport: u32,
    /// Decode frames with a wrong checksum too.
    pub ignore_checksums: bool,
    /// How often to poll. Zero means as often as the protocol allows.
    pub interval: u64,
    /// On a shared bus, the addresses that the user listed. None means whichever packs answer.
    pub addresses: *const u8,
    /// How many there are.
    pub address_count: usize,
    /// The source's `options` table.
    pub options: *const SetupOption,
    /// How many there are.
    pub option_count: usize,
    /// The files that options ending in `_file` name.
    pub files: *const SetupFile,
    /// How many there are.
    pub file_count: usize,
}

/// One entry of a source's `options` table.
#[repr(C)]
pub struct SetupOption {
    /// Its key.
    pub name: *const c_char,
    /// Its value: a string as it is, without quotes, and anything else as in `json`.
    pub text: *const c_char,
    /// Its value in JSON.
    pub json: *const c_char,
}

/// A file that an option names.
#[repr(C)]
pub struct SetupFile {
    /// The option's key.
    pub name: *const c_char,
    /// The file's content.
    pub bytes: *const u8,
    /// How many bytes there are.
    pub length: usize,
}

/// Takes a driver's answers to one call. Each function is given this struct first, and copies what it is passed.
#[repr(C)]
pub struct Output {
    /// The size of this struct in the running collector.
    pub size: u32,
    /// The collector's own.
    pub host: *mut c_void,
    /// Reports a `PW_READING`, `PW_INFO` or `PW_SETTINGS` of the pack at `address`, or at `PW_NO_ADDRESS`.
    pub report: unsafe extern "C" fn(out: *mut Output, kind: u32, address: i32, fields: *const Field, count: usize),
    /// Counts a good frame from the battery.
    pub accept_frame: unsafe extern "C" fn(out: *mut Output),
    /// Counts a dropped frame, for a `PW_REJECT_` reason. `detail` must not quote the frame, which may hold a password.
    pub reject_frame: unsafe extern "C" fn(out: *mut Output, reason: u32, detail: *const c_char),
    /// Counts frames that the battery sent and that never arrived.
    pub lost_frames: unsafe extern "C" fn(out: *mut Output, count: u32),
    /// Sends a request. It must be one that only reads.
    pub send: unsafe extern "C" fn(out: *mut Output, bytes: *const u8, length: usize),
    /// Asks for `handle_deadline` at `time`, in place of any earlier such wish.
    pub wake_at: unsafe extern "C" fn(out: *mut Output, time: u64),
    /// Gives up on this connection. The collector opens a new one, with a new driver.
    pub reconnect: unsafe extern "C" fn(out: *mut Output, reason: *const c_char),
    /// Reports a bug, as a panic does in Rust. Once the call returns, the driver is closed and its source restarts.
    pub fail: unsafe extern "C" fn(out: *mut Output, message: *const c_char),
    /// In `open`: says what is wrong with the options, and how to put it right. Later: gives up for good, as when the
    /// device refuses a password. Call `reconnect` as well then, for collectors that know only that.
    pub refuse_setup: unsafe extern "C" fn(out: *mut Output, message: *const c_char),
    /// In `open`: adds a CAN identifier to the kernel's filter. Without any, all frames arrive.
    pub want_can_id: unsafe extern "C" fn(out: *mut Output, id: u32),
}

/// A time as it crosses the ABI. One beyond 584 years becomes the latest that fits.
#[inline]
pub fn nanoseconds(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}

/// A transport as it crosses the ABI.
pub fn transport_to_raw(transport: Transport) -> u32 {
    match transport {
        Transport::Capture => TRANSPORT_CAPTURE,
        Transport::Serial => TRANSPORT_SERIAL,
        Transport::Ble => TRANSPORT_BLE,
        Transport::Can => TRANSPORT_CAN,
    }
}

/// The reverse of [`transport_to_raw`]. `None` for one that is newer than this SDK.
pub fn transport_from_raw(raw: u32) -> Option<Transport> {
    match raw {
        TRANSPORT_CAPTURE => Some(Transport::Capture),
        TRANSPORT_SERIAL => Some(Transport::Serial),
        TRANSPORT_BLE => Some(Transport::Ble),
        TRANSPORT_CAN => Some(Transport::Can),
        _ => None,
    }
}

/// An identifier as it crosses the ABI.
pub fn can_id_to_raw(id: crate::CanId) -> u32 {
    match id {
        crate::CanId::Standard(id) => id.into(),
        crate::CanId::Extended(id) => id | CAN_EXTENDED,
    }
}

/// The reverse of [`can_id_to_raw`]. `None` if the number is too large for its format.
pub fn can_id_from_raw(raw: u32) -> Option<crate::CanId> {
    match (raw & CAN_EXTENDED != 0, raw & !CAN_EXTENDED) {
        (false, id @ ..0x800) => Some(crate::CanId::Standard(id as u16)),
        (true, id @ ..0x2000_0000) => Some(crate::CanId::Extended(id)),
        _ => None,
    }
}

/// The `count` items at `items`. C programs pass NULL for none.
///
/// # Safety
///
/// Unless it is null, `items` must point at `count` items that stay as they are for `'a`.
#[inline]
#[expect(unsafe_code, reason = "this is the plugin boundary")]
pub unsafe fn slice<'a, T>(items: *const T, count: usize) -> &'a [T] {
    // SAFETY: the caller vouches for a pointer that is not null.
    if items.is_null() { &[] } else { unsafe { std::slice::from_raw_parts(items, count) } }
}

/// A C string with the same text, except that a NUL in it becomes a space.
pub fn c_string(text: &str) -> std::ffi::CString {
    std::ffi::CString::new(text.replace('\0', " ")).unwrap_or_default()
}
