//! Reads the collector's setup, which may come from an older or a newer header.

use std::ffi::{CStr, c_char};
use std::mem::offset_of;
use std::time::Duration;

use crate::ble::Device;
use crate::{Checksums, Setup, SetupError, abi};

/// The size of the setup in the first header of this ABI version. Members that came later may be missing.
const FIRST_SIZE: usize = offset_of!(abi::Setup, file_count) + size_of::<usize>();

/// # Safety
///
/// Unless it is null, `setup` must be as long as its `size` says, and the pointers in it must be valid.
pub(super) unsafe fn read(setup: *const abi::Setup) -> Result<Setup, SetupError> {
    // SAFETY: a setup of any length starts with its size.
    let size = if setup.is_null() { 0 } else { unsafe { setup.cast::<u32>().read() as usize } };
    if size < FIRST_SIZE {
        let cause = format!("the collector's setup has a size of {size} bytes, and this plugin needs {FIRST_SIZE}");
        return Err(SetupError::new(format!("{cause}; upgrade the collector")));
    }
    // SAFETY: it has every member that is read here, and the caller vouches for each list and each string in it.
    unsafe {
        let setup = &*setup;
        let Some(transport) = abi::transport_from_raw(setup.transport) else {
            let cause = format!("this plugin does not know the link's transport, number {}", setup.transport);
            return Err(SetupError::new(format!("{cause}; use another link, or build it with this collector's SDK")));
        };
        let text = |text: *const c_char| CStr::from_ptr(text).to_string_lossy().into_owned();
        let option = |it: &abi::SetupOption| (text(it.name), serde_json::from_str(&text(it.json)).unwrap_or_default());
        let file = |it: &abi::SetupFile| (text(it.name), abi::slice(it.bytes, it.length).to_vec());
        Ok(Setup {
            transport,
            interval: Duration::from_nanos(setup.interval),
            addresses: abi::slice(setup.addresses, setup.address_count).to_vec(),
            checksums: if setup.ignore_checksums { Checksums::Ignore } else { Checksums::Verify },
            options: abi::slice(setup.options, setup.option_count).iter().map(option).collect(),
            files: abi::slice(setup.files, setup.file_count).iter().map(file).collect(),
        })
    }
}

/// # Safety
///
/// Unless it is null, the device's name must be a valid string.
pub(super) unsafe fn read_device(device: &abi::BleDevice) -> Device {
    // SAFETY: the caller vouches for a name that is not null.
    let name = (!device.name.is_null()).then(|| unsafe { CStr::from_ptr(device.name) }.to_string_lossy());
    Device::new(device.address, name.as_deref())
}
