use packwatch_sdk::abi::{self, c_string};
use packwatch_sdk::{Checksums, Setup};

/// Gives `body` the setup in its C form, which is valid until it returns.
pub(super) fn with_c_setup<T>(setup: &Setup, body: impl FnOnce(&abi::Setup) -> T) -> T {
    let mut strings = Vec::new();
    // The text of a `CString` stays where it is when the `CString` moves.
    let mut keep = |text: &str| strings.push_mut(c_string(text)).as_ptr();
    let mut options = Vec::new();
    for (name, value) in &setup.options {
        let json = value.to_string();
        let text = value.as_str().unwrap_or(&json);
        options.push(abi::SetupOption { name: keep(name), text: keep(text), json: keep(&json) });
    }
    let mut files = Vec::new();
    for (name, bytes) in &setup.files {
        files.push(abi::SetupFile { name: keep(name), bytes: bytes.as_ptr(), length: bytes.len() });
    }
    body(&abi::Setup {
        size: size_of::<abi::Setup>() as u32,
        transport: abi::transport_to_raw(setup.transport),
        interval: abi::nanoseconds(setup.interval),
        addresses: setup.addresses.as_ptr(),
        address_count: setup.addresses.len(),
        options: options.as_ptr(),
        option_count: options.len(),
        files: files.as_ptr(),
        file_count: files.len(),
        ignore_checksums: setup.checksums == Checksums::Ignore,
    })
}
