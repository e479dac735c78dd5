use serde::{Deserialize, Serialize};

use crate::Fields;

/// What a BMS says about itself. The text comes from the device and can hold any character.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Info {
    /// The model.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub model: Option<String>,
    /// The hardware version.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hardware_version: Option<String>,
    /// The firmware version.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub firmware_version: Option<String>,
    /// The serial number.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub serial_number: Option<String>,
    /// The name that the owner gave the device.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub device_name: Option<String>,
    /// Whether a password is still the factory's. The password itself never leaves the driver.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub factory_password: Option<bool>,
    /// Whatever else the BMS says about itself.
    #[serde(skip_serializing_if = "Fields::is_empty")]
    pub extra: Fields,
}

impl Info {
    /// The texts that are known, by their JSON names.
    pub fn texts(&self) -> impl Iterator<Item = (&'static str, &str)> {
        [
            ("model", &self.model),
            ("hardware_version", &self.hardware_version),
            ("firmware_version", &self.firmware_version),
            ("serial_number", &self.serial_number),
            ("device_name", &self.device_name),
        ]
        .into_iter()
        .filter_map(|(name, text)| Some((name, text.as_deref()?)))
    }

    pub(crate) fn texts_mut(&mut self) -> [(&'static str, &mut Option<String>); 5] {
        [
            ("model", &mut self.model),
            ("hardware_version", &mut self.hardware_version),
            ("firmware_version", &mut self.firmware_version),
            ("serial_number", &mut self.serial_number),
            ("device_name", &mut self.device_name),
        ]
    }
}

/// How a BMS is set up. It holds only what stays the same until somebody changes it, because a change raises an alarm.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    /// Each setting. See [`setting`](crate::setting) for the names that brands share.
    pub values: Fields,
}
