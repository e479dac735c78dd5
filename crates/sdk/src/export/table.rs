use std::ffi::c_char;

use super::calls;
use crate::abi::{self, c_string};
use crate::ble::Ble;
use crate::{BleProfile, Driver, Input};

/// A driver's entry in the library's list of protocols. See [`table`].
pub fn protocol<D: Driver>(name: Option<&str>) -> &'static abi::Protocol {
    Box::leak(Box::new(abi::Protocol {
        size: size_of::<abi::Protocol>() as u32,
        plugin: table::<D>(name),
        begin_probe: Some(calls::begin_probe::<D>),
        ble_json: ble_json::<D>(),
        secret_options: texts(&D::secret_options()),
        open_device: Some(calls::open_device::<D>),
        blank_request: Some(calls::blank_request::<D>),
    }))
}

fn ble_json<D: Driver>() -> *const c_char {
    let ble = D::ble();
    if ble == Ble::of(&D::descriptor()) {
        return std::ptr::null();
    }
    serde_json::to_string(&ble).map_or(std::ptr::null(), |json| text(&json))
}

/// The C table of a driver, under another name if one is given. It is never freed, as a plugin is never unloaded.
pub fn table<D: Driver>(name: Option<&str>) -> &'static abi::Plugin {
    let mut descriptor = D::descriptor();
    if let Some(name) = name {
        descriptor.name = name.into();
        descriptor.aliases.clear();
    }
    let profile = |it: &BleProfile| abi::BleProfile {
        service: text(&it.service),
        notify: text(&it.notify),
        write: text(&it.write),
    };
    Box::leak(Box::new(abi::Plugin {
        abi_version: abi::ABI_VERSION,
        size: size_of::<abi::Plugin>() as u32,
        name: text(&descriptor.name),
        summary: text(&descriptor.summary),
        aliases: texts(&descriptor.aliases),
        protections: texts(&descriptor.protections),
        baud_rate_count: descriptor.baud_rates.len(),
        baud_rates: descriptor.baud_rates.leak().as_ptr(),
        ble_profile_count: descriptor.ble_profiles.len(),
        ble_profiles: descriptor.ble_profiles.iter().map(profile).collect::<Vec<_>>().leak().as_ptr(),
        ble_company_id_count: descriptor.ble_company_ids.len(),
        ble_company_ids: descriptor.ble_company_ids.leak().as_ptr(),
        ble_name_prefixes: texts(&descriptor.ble_name_prefixes),
        input: match descriptor.input {
            Input::Bytes => abi::INPUT_BYTES,
            Input::Can => abi::INPUT_CAN,
        },
        listens_first_s: descriptor.listens_first_s,
        shared_bus: descriptor.shared_bus,
        open: Some(calls::open::<D>),
        close: Some(calls::close::<D>),
        handle_bytes: Some(calls::handle_bytes::<D>),
        handle_can: Some(calls::handle_can::<D>),
        handle_deadline: Some(calls::handle_deadline::<D>),
        finish: Some(calls::finish::<D>),
        blank_secrets: Some(calls::blank_secrets::<D>),
    }))
}

fn text(text: &str) -> *const c_char {
    c_string(text).into_raw()
}

fn texts(texts: &[String]) -> *const *const c_char {
    let list: Vec<_> = texts.iter().map(|it| text(it)).chain([std::ptr::null()]).collect();
    list.leak().as_ptr()
}
