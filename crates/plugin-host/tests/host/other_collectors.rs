//! A plugin must refuse a setup from a collector that it cannot understand.

#![expect(unsafe_code, reason = "this is the plugin boundary")]

use std::ffi::{CStr, c_char};
use std::ptr::{from_mut, from_ref, null};

use libloading::Library;
use packwatch_sdk::{abi, export};

use crate::compile_source;

/// A `pw_output`. `open` must call none of its functions but `refuse_setup`.
#[repr(C)]
struct Refusals {
    size: u32,
    message: *mut Option<String>,
    uncalled: [usize; 8],
    refuse_setup: unsafe extern "C" fn(*mut Self, *const c_char),
    want_can_id: usize,
}

unsafe extern "C" fn refuse_setup(out: *mut Refusals, message: *const c_char) {
    // SAFETY: `refusal` made `out`, and the plugin passes a C string.
    unsafe { *(*out).message = Some(CStr::from_ptr(message).to_string_lossy().into()) }
}

/// Opens and closes a driver, and says why it was refused if it was.
fn refusal(plugin: &abi::Plugin, setup: *const abi::Setup) -> Option<String> {
    let mut message = None;
    let size = size_of::<abi::Output>() as u32;
    let mut out = Refusals { size, message: &raw mut message, uncalled: [1; 8], refuse_setup, want_can_id: 1 };
    // SAFETY: both are as long as they say, and outlive the call.
    let driver = unsafe { plugin.open.unwrap()(setup, from_mut(&mut out).cast()) };
    assert_eq!(driver.is_null(), message.is_some());
    if !driver.is_null() {
        // SAFETY: `open` has just made it.
        unsafe { plugin.close.unwrap()(driver) }
    }
    message
}

fn setup(size: usize, transport: u32) -> abi::Setup {
    abi::Setup {
        size: size as u32,
        transport,
        ignore_checksums: false,
        interval: 0,
        addresses: null(),
        address_count: 0,
        options: null(),
        option_count: 0,
        files: null(),
        file_count: 0,
    }
}

fn assert_checks_its_setup(plugin: &abi::Plugin) {
    let size = size_of::<abi::Setup>();
    assert_eq!(refusal(plugin, &setup(size, abi::TRANSPORT_SERIAL)), None);

    let longer = [setup(2 * size, abi::TRANSPORT_BLE), setup(0, 0)];
    assert_eq!(refusal(plugin, longer.as_ptr()), None);

    // What lies past its end would crash a plugin that read it.
    let shorter = abi::Setup { options: std::ptr::dangling(), option_count: 9, ..setup(8, abi::TRANSPORT_SERIAL) };
    assert!(refusal(plugin, from_ref(&shorter)).unwrap().contains("upgrade the collector"));

    assert!(refusal(plugin, &setup(size, 4)).unwrap().contains("does not know the link's transport"));
}

#[test]
fn a_rust_plugin_checks_the_size_and_the_transport() {
    assert_checks_its_setup(export::table::<packwatch_jk::Jk>(None));
}

#[test]
fn the_c_template_does_too() {
    let folder = tempfile::tempdir().unwrap();
    let file = compile_source("../../plugins/examples/c/plugin.c", &folder.path().join("acme.so"), &[]);
    // SAFETY: the header declares this function, and the library outlives its table.
    unsafe {
        let library = Library::new(file).unwrap();
        let table = library.get::<unsafe extern "C" fn() -> *const abi::Plugin>("packwatch_plugin").unwrap();
        assert_checks_its_setup(&*table());
    }
}
