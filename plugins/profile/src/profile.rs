//! A profile as a protocol.

use std::str::FromStr;
use std::sync::{Arc, OnceLock};

use packwatch_sdk::ble::{Ble, Device};
use packwatch_sdk::polled::Polled;
use packwatch_sdk::{Descriptor, Driver, Protocol, Setup, SetupError, Transport};
use serde::Deserialize;

use crate::codec::ProfileCodec;
use crate::decoder::{Decoder, Logic};
use crate::error::{Mistake, ProfileError};
use crate::header;
use crate::layout::{Layout, MAX_MAPS};
use crate::syntax::ProfileSyntax;

/// The largest profile. One with two maps and all their alarms takes about 8 KiB.
pub const MAX_PROFILE_BYTES: usize = 256 << 10;

/// The protocol that a profile describes. Make one by parsing the profile's text.
pub struct Profile {
    descriptor: Descriptor,
    ble: Ble,
    logic: Logic,
    layout: OnceLock<Result<Arc<Layout>, ProfileError>>,
    /// What fills `layout` if that is empty.
    built_in_text: &'static str,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Options {
    current_factor: Option<f64>,
}

impl Profile {
    /// A profile that is part of the program. Its maps are parsed when it is first opened, so they cost no memory in a
    /// collector that has other batteries.
    ///
    /// # Panics
    ///
    /// If the text above the first map is wrong.
    pub fn built_in(text: &'static str, logic: Logic) -> Self {
        let (header, _) = text.split_once("\n[[map]]").unwrap_or((text, ""));
        let profile = syntax_of(header).and_then(|syntax| Self::without_maps(&syntax, header));
        let profile = profile.map_err(|mistake| mistake.locate(text)).expect("tests open each built-in profile");
        Self { logic, built_in_text: text, ..profile }
    }

    fn without_maps(syntax: &ProfileSyntax, text: &str) -> Result<Self, Mistake> {
        Ok(Self {
            descriptor: header::descriptor(syntax)?,
            ble: header::ble(syntax, text)?,
            logic: Logic::NONE,
            layout: OnceLock::new(),
            built_in_text: "",
        })
    }

    fn with_maps(text: &str) -> Result<Self, Mistake> {
        let mut syntax = syntax_of(text)?;
        for index in 1..syntax.map.len().min(MAX_MAPS) {
            let (earlier, later) = syntax.map.split_at_mut(index);
            later[0].get_mut().inherit(earlier[index - 1].get_ref());
        }
        let profile = Self::without_maps(&syntax, text)?;
        let layout = Layout::new(&syntax, &profile.descriptor.protections)?;
        Ok(Self { layout: Ok(Arc::new(layout)).into(), ..profile })
    }

    fn layout(&self) -> Result<Arc<Layout>, ProfileError> {
        self.layout.get_or_init(|| self.built_in_text.parse::<Self>()?.layout()).clone()
    }

    fn driver(&self, setup: &Setup, usual_current_factor: f64) -> Result<Box<dyn Driver>, SetupError> {
        let layout = self.layout().map_err(SetupError::new)?;
        let options: Options = setup.parse_options()?;
        let current_factor = options.current_factor.unwrap_or(usual_current_factor);
        if !(0.001..=1000.0).contains(&current_factor) {
            return Err(SetupError::new(
                "`current_factor` must be from 0.001 to 1000; `invert_current` turns the sign",
            ));
        }
        if let Some(address) = setup.addresses.iter().find(|address| layout.maps_at(**address, None).next().is_none()) {
            let possible: Vec<_> = layout.maps.iter().flat_map(|map| &map.addresses).collect();
            let name = &self.descriptor.name;
            return Err(SetupError::new(format!(
                "`{name}` has no address {address}; in `addresses`, use {possible:?}"
            )));
        }
        let codec = ProfileCodec::with_decoder(Decoder { layout, logic: self.logic, current_factor }, setup);
        // A Bluetooth device has one client, so there is no other master to listen for.
        let listens_first_s = if setup.transport == Transport::Ble { 0 } else { self.descriptor.listens_first_s };
        let descriptor = Descriptor { listens_first_s, shared_bus: true, ..Descriptor::default() };
        Ok(Box::new(Polled::with_codec(codec, &descriptor, setup)))
    }
}

fn syntax_of(text: &str) -> Result<ProfileSyntax, Mistake> {
    if text.len() > MAX_PROFILE_BYTES {
        return Err(Mistake::at_offset(MAX_PROFILE_BYTES, "the profile goes on past the limit of 256 KiB; shorten it"));
    }
    Ok(toml::from_str(text)?)
}

impl FromStr for Profile {
    type Err = ProfileError;

    fn from_str(text: &str) -> Result<Self, ProfileError> {
        Self::with_maps(text).map_err(|mistake| mistake.locate(text))
    }
}

impl Protocol for Profile {
    fn descriptor(&self) -> &Descriptor {
        &self.descriptor
    }

    fn ble(&self) -> Ble {
        self.ble.clone()
    }

    fn open(&self, setup: &Setup) -> Result<Box<dyn Driver>, SetupError> {
        self.driver(setup, 1.0)
    }

    fn open_device(&self, setup: &Setup, device: &Device) -> Result<Box<dyn Driver>, SetupError> {
        self.driver(setup, (self.logic.current_factor)(device.name.as_deref().unwrap_or_default()))
    }

    fn blank_secrets(&self, bytes: &mut [u8], _at_end: bool) -> usize {
        bytes.len()
    }
}
