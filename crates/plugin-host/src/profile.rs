//! Reads a Modbus profile's file, in the way that configuration files are read.

use std::hash::{DefaultHasher, Hasher};
use std::path::Path;
use std::sync::Arc;

use packwatch_config::{Layers, read_text};
use packwatch_profile::{MAX_PROFILE_BYTES, Profile};
use packwatch_sdk::Protocol;

use crate::refusal::Refusal;

pub(crate) fn has_extension(file: &Path) -> bool {
    file.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
}

/// Whether a file in a folder of plugins is meant as a profile. A configuration or a Cargo.toml may lie there too, and
/// editors keep their locks under hidden names.
pub(crate) fn is_meant_as_one(file: &Path) -> bool {
    let is_hidden = file.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
    let is_other_toml = || {
        let table = text_of(file).ok().and_then(|text| text.parse::<toml::Table>().ok());
        table.is_some_and(|table| !table.contains_key("name") && !table.contains_key("map"))
    };
    has_extension(file) && !is_hidden && !file.is_dir() && !is_other_toml()
}

/// The profile's protocol, and a hash of its text.
pub(crate) fn open(file: &Path) -> Result<(Arc<dyn Protocol>, u64), Refusal> {
    let text = text_of(file)?;
    let profile = text.parse::<Profile>().map_err(|error| {
        // The configuration knows the remedies for broken TOML, such as curly quotes.
        match Layers::default().add_text("it is not TOML", &text) {
            Err(syntax_error) => Refusal::NotToml(syntax_error),
            Ok(()) => Refusal::Profile(error),
        }
    })?;
    let mut hasher = DefaultHasher::new();
    hasher.write(text.as_bytes());
    Ok((Arc::new(profile), hasher.finish()))
}

fn text_of(file: &Path) -> Result<String, Refusal> {
    let metadata = file.metadata()?;
    if !metadata.is_file() {
        return Err(Refusal::NotAFile);
    }
    if metadata.len() > MAX_PROFILE_BYTES as u64 {
        return Err(Refusal::ProfileTooLarge);
    }
    Ok(read_text(file)?)
}
