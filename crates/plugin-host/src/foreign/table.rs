//! Copies and checks what a library says about its protocols.

use std::ffi::{CStr, c_char, c_void};
use std::mem::{MaybeUninit, offset_of};

use packwatch_sdk::ble::Ble;
use packwatch_sdk::{BleProfile, Descriptor, Input, abi};

use super::text::text;
use crate::refusal::Refusal;

/// The size of each struct in the first header that has it. Members that came later may be missing.
const FIRST_PLUGIN_SIZE: usize = offset_of!(abi::Plugin, blank_secrets) + size_of::<usize>();
const FIRST_PROTOCOL_SIZE: usize = offset_of!(abi::Protocol, begin_probe) + size_of::<usize>();
const MAX_LIST_ITEMS: usize = 256;
const MAX_BLE_JSON_BYTES: usize = 64 << 10;

/// One protocol of a library.
pub(super) struct Table {
    pub(super) plugin: abi::Plugin,
    pub(super) begin_probe: Option<unsafe extern "C" fn(*mut c_void, *const u8, usize, *mut abi::Output) -> bool>,
    pub(super) open_device: Option<OpenDevice>,
    pub(super) blank_request: Option<unsafe extern "C" fn(*mut u8, usize, *mut abi::Output)>,
    pub(super) descriptor: Descriptor,
    pub(super) ble: Ble,
    pub(super) secret_options: Vec<String>,
}

type OpenDevice = unsafe extern "C" fn(*const abi::Setup, *const abi::BleDevice, *mut abi::Output) -> *mut c_void;

// SAFETY: the table is never written, and the header allows its functions to be called from any thread.
unsafe impl Send for Table {}
// SAFETY: as above; different drivers may run at the same time.
unsafe impl Sync for Table {}

impl Table {
    /// # Safety
    ///
    /// `list` must be null or follow the rules of `packwatch.h`.
    pub(super) unsafe fn read_list(list: *const *const abi::Protocol) -> Result<Vec<Self>, Refusal> {
        let mut tables = Vec::new();
        // SAFETY: the caller vouches for the list and its entries, each of which starts with its size.
        unsafe {
            for &entry in until_null(list)? {
                let size = (*entry).size as usize;
                if size < FIRST_PROTOCOL_SIZE {
                    return Err(Refusal::invalid(format!("`size` is {size} instead of sizeof(pw_protocol)")));
                }
                let protocol = copy(entry, size);
                let table = Self::read(protocol.plugin)?;
                tables.push(Self {
                    begin_probe: protocol.begin_probe,
                    open_device: protocol.open_device,
                    blank_request: protocol.blank_request,
                    ble: if protocol.ble_json.is_null() { table.ble } else { read_ble(protocol.ble_json)? },
                    secret_options: texts(protocol.secret_options)?,
                    ..table
                });
            }
        }
        if tables.is_empty() {
            return Err(Refusal::invalid("`packwatch_protocols` returned no protocol"));
        }
        Ok(tables)
    }

    /// # Safety
    ///
    /// `table` must be null or follow the rules of `packwatch.h`.
    pub(super) unsafe fn read(table: *const abi::Plugin) -> Result<Self, Refusal> {
        if table.is_null() {
            return Err(Refusal::invalid("its `pw_plugin` is NULL"));
        }
        // SAFETY: a table of any version starts with that version, and one of this version has its size next.
        let size = match unsafe { (*table).abi_version } {
            // SAFETY: as above.
            abi::ABI_VERSION => unsafe { (*table).size as usize },
            other => return Err(Refusal::AbiVersion(other)),
        };
        if size < FIRST_PLUGIN_SIZE {
            return Err(Refusal::invalid(format!("`size` is {size} instead of sizeof(pw_plugin)")));
        }
        // SAFETY: the table is as long as it says.
        let plugin = unsafe { copy(table, size) };
        // SAFETY: the caller vouches for the pointers in the table.
        let descriptor = unsafe { describe(&plugin)? };
        if let Some(fault) = descriptor.fault() {
            return Err(Refusal::Invalid(fault));
        }
        Ok(Self {
            plugin,
            begin_probe: None,
            open_device: None,
            blank_request: None,
            ble: Ble::of(&descriptor),
            descriptor,
            secret_options: Vec::new(),
        })
    }
}

/// # Safety
///
/// `json` must be a valid string.
unsafe fn read_ble(json: *const c_char) -> Result<Ble, Refusal> {
    // SAFETY: the caller vouches for the string.
    let json = unsafe { CStr::from_ptr(json) }.to_bytes();
    if json.len() > MAX_BLE_JSON_BYTES {
        return Err(Refusal::invalid("`ble_json` is larger than the limit of 64 KiB"));
    }
    let ble: Ble = serde_json::from_slice(json).map_err(|error| Refusal::invalid(format!("`ble_json`: {error}")))?;
    match ble.fault() {
        Some(fault) => Err(Refusal::invalid(format!("`ble_json`: {fault}"))),
        None => Ok(ble),
    }
}

/// Copies a struct from a header that may be older or newer than ours. Members that it lacks are zero, for "not set".
///
/// # Safety
///
/// `size` bytes at `original` must be readable, and zero must be a valid value of every member of `T`.
unsafe fn copy<T>(original: *const T, size: usize) -> T {
    let mut copy = MaybeUninit::<T>::zeroed();
    // SAFETY: no more is copied than either side has.
    unsafe {
        copy.as_mut_ptr().cast::<u8>().copy_from_nonoverlapping(original.cast(), size.min(size_of::<T>()));
        copy.assume_init()
    }
}

unsafe fn describe(table: &abi::Plugin) -> Result<Descriptor, Refusal> {
    if table.open.is_none() {
        return Err(Refusal::invalid("`open` is not set"));
    }
    let input = match table.input {
        abi::INPUT_BYTES if table.handle_bytes.is_none() => return Err(Refusal::invalid("`handle_bytes` is not set")),
        abi::INPUT_CAN if table.handle_can.is_none() => return Err(Refusal::invalid("`handle_can` is not set")),
        abi::INPUT_BYTES => Input::Bytes,
        abi::INPUT_CAN => Input::Can,
        other => return Err(Refusal::invalid(format!("`input` is {other}, which this collector does not know"))),
    };
    // SAFETY: the caller vouches for each list and each string.
    unsafe {
        let profile =
            |it: &abi::BleProfile| BleProfile::new(&text(it.service, 0), &text(it.notify, 0), &text(it.write, 0));
        Ok(Descriptor {
            name: text(table.name, 0),
            aliases: texts(table.aliases)?,
            summary: text(table.summary, 0),
            input,
            baud_rates: counted(table.baud_rates, table.baud_rate_count)?.to_vec(),
            ble_profiles: counted(table.ble_profiles, table.ble_profile_count)?.iter().map(profile).collect(),
            ble_name_prefixes: texts(table.ble_name_prefixes)?,
            ble_company_ids: counted(table.ble_company_ids, table.ble_company_id_count)?.to_vec(),
            shared_bus: table.shared_bus,
            listens_first_s: table.listens_first_s,
            protections: texts(table.protections)?,
        })
    }
}

unsafe fn counted<'a, T>(items: *const T, count: usize) -> Result<&'a [T], Refusal> {
    if count > MAX_LIST_ITEMS {
        return Err(Refusal::invalid(format!("a list has more than {MAX_LIST_ITEMS} items")));
    }
    // SAFETY: the caller vouches for the list.
    Ok(unsafe { abi::slice(items, count) })
}

unsafe fn until_null<'a, T>(items: *const *const T) -> Result<&'a [*const T], Refusal> {
    if items.is_null() {
        return Ok(&[]);
    }
    // SAFETY: the caller vouches for the list, and the search stops at the NULL that ends it.
    unsafe {
        let count = (0..=MAX_LIST_ITEMS).take_while(|index| !items.add(*index).read().is_null()).count();
        counted(items, count)
    }
}

unsafe fn texts(items: *const *const c_char) -> Result<Vec<String>, Refusal> {
    // SAFETY: the caller vouches for the list and its strings.
    unsafe { Ok(until_null(items)?.iter().map(|item| text(*item, 0)).collect()) }
}
