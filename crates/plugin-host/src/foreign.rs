//! The collector's side of the C ABI.
//!
//! Every count, length and code from a plugin is checked. That its pointers lead somewhere has to be trusted.

#![expect(unsafe_code, reason = "this is the plugin boundary")]

mod answers;
mod driver;
mod fault;
mod names;
mod report;
mod setup;
mod table;
mod text;

use std::ffi::{CStr, c_void};
use std::ptr::null;
use std::sync::Arc;

use packwatch_sdk::ble::{Ble, Device};
use packwatch_sdk::{Descriptor, Driver, Output, Protocol, Setup, SetupError, abi};

use self::answers::Answers;
use self::driver::ForeignDriver;
use self::names::Names;
use self::setup::with_c_setup;
use self::table::Table;
use crate::instance::Instance;
use crate::refusal::Refusal;

/// The protocols in the list that `packwatch_protocols` returns.
///
/// # Safety
///
/// `list` must be null, or follow the rules of `packwatch.h` for as long as the process runs.
pub unsafe fn from_list(list: *const *const abi::Protocol) -> Result<Vec<Arc<dyn Protocol>>, Refusal> {
    // SAFETY: the caller vouches for the list.
    let tables = unsafe { Table::read_list(list)? };
    Ok(tables.into_iter().map(protocol).collect())
}

/// The protocol behind the table that `packwatch_plugin` returns.
///
/// # Safety
///
/// `table` must be null, or follow the rules of `packwatch.h` for as long as the process runs.
pub unsafe fn from_table(table: *const abi::Plugin) -> Result<Arc<dyn Protocol>, Refusal> {
    // SAFETY: the caller vouches for the table.
    Ok(protocol(unsafe { Table::read(table)? }))
}

fn protocol(table: Table) -> Arc<dyn Protocol> {
    Arc::new(ForeignProtocol { table: Arc::new(table), names: Names::default() })
}

/// The factory of a library's drivers.
struct ForeignProtocol {
    table: Arc<Table>,
    names: Names,
}

impl Protocol for ForeignProtocol {
    fn descriptor(&self) -> &Descriptor {
        &self.table.descriptor
    }

    fn ble(&self) -> Ble {
        self.table.ble.clone()
    }

    fn secret_options(&self) -> Vec<String> {
        self.table.secret_options.clone()
    }

    fn open(&self, setup: &Setup) -> Result<Box<dyn Driver>, SetupError> {
        // SAFETY: `setup` and `out` outlive the call.
        self.make_driver(setup, |setup, out| self.table.plugin.open.map(|open| unsafe { open(setup, out) }))
    }

    fn open_device(&self, setup: &Setup, device: &Device) -> Result<Box<dyn Driver>, SetupError> {
        let Some(open_device) = self.table.open_device else { return self.open(setup) };
        let name = device.name.as_deref().map(abi::c_string);
        let device = abi::BleDevice { address: device.address, name: name.as_deref().map_or(null(), CStr::as_ptr) };
        // SAFETY: `setup`, `out`, the device and its name outlive the call.
        self.make_driver(setup, |setup, out| Some(unsafe { open_device(setup, &device, out) }))
    }

    fn blank_secrets(&self, bytes: &mut [u8], at_end: bool) -> usize {
        let Some(blank_secrets) = self.table.plugin.blank_secrets else { return bytes.len() };
        // SAFETY: `bytes` and `out` outlive the call, and nothing else uses them meanwhile.
        let safe = self.call(|out| unsafe { blank_secrets(bytes.as_mut_ptr(), bytes.len(), at_end, out) });
        safe.min(bytes.len())
    }

    fn blank_request(&self, request: &mut [u8]) {
        if let Some(blank_request) = self.table.blank_request {
            // SAFETY: as in `blank_secrets`.
            self.call(|out| unsafe { blank_request(request.as_mut_ptr(), request.len(), out) });
        }
    }
}

impl ForeignProtocol {
    /// `open` calls one of the table's two functions that make a driver.
    fn make_driver(
        &self,
        setup: &Setup,
        open: impl FnOnce(&abi::Setup, *mut abi::Output) -> Option<*mut c_void>,
    ) -> Result<Box<dyn Driver>, SetupError> {
        let mut unused = Output::default();
        let mut names = self.names.clone();
        let mut answers = Answers::new(&mut unused, &mut names, 0);
        let state = with_c_setup(setup, |setup| answers.collect(|out| open(setup, out)));
        // Made first, so that it is closed whatever comes next.
        let driver = state.filter(|state| !state.is_null()).map(|state| {
            // SAFETY: this table has just made the state.
            unsafe { ForeignDriver::new(self.table.clone(), state, self.names.clone()) }
        });
        answers.panic_if_failed(self.descriptor());
        match (answers.refusal, driver) {
            (None, Some(driver)) => Ok(driver.into_driver(answers.can_ids)),
            (Some(refusal), _) => Err(SetupError::new(refusal)),
            (None, None) => Err(SetupError::new("the plugin made no driver and gave no reason; tell its author")),
        }
    }

    /// Calls a function that belongs to no driver.
    fn call<T>(&self, call: impl FnOnce(*mut abi::Output) -> T) -> T {
        let mut unused = Output::default();
        let mut names = self.names.clone();
        let mut answers = Answers::new(&mut unused, &mut names, 0);
        let result = answers.collect(call);
        answers.panic_if_failed(self.descriptor());
        result
    }
}
