//! Reads the key of a source's ESPHome proxy.

use packwatch_config::{ConfigPath, Secret, SecretError};
use packwatch_link::{AdapterSpec, ProxyKey, ProxyKeyError};

/// Why a proxy's key cannot be used. It never shows the key.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum AdapterKeyError {
    #[error("only an ESPHome proxy has a key; remove it, or name the proxy as the adapter, like \"esphome:HOST\"")]
    NoProxy,
    #[error("this is the key itself; put it into a file, and give the path of that file")]
    KeyAsPath,
    #[error(transparent)]
    Unreadable(#[from] SecretError),
    #[error(transparent)]
    Malformed(#[from] ProxyKeyError),
}

/// Gives `adapter` the key that is set in place or in a file, if there is one.
pub fn read_adapter_key(
    adapter: Option<&mut AdapterSpec>,
    inline: Option<&Secret>,
    file: Option<&ConfigPath>,
) -> Result<(), AdapterKeyError> {
    if inline.is_none() && file.is_none() {
        return Ok(());
    }
    // The message about a missing file would show it.
    if file.is_some_and(ends_in_key) {
        return Err(AdapterKeyError::KeyAsPath);
    }
    let Some(AdapterSpec::Proxy(proxy)) = adapter else { return Err(AdapterKeyError::NoProxy) };
    if let Some(secret) = Secret::resolve("adapter_key", inline, file)? {
        proxy.key = Some(secret.expose().parse()?);
    }
    Ok(())
}

/// A relative path has had its folder put in front.
fn ends_in_key(path: &ConfigPath) -> bool {
    let text = path.to_string_lossy();
    let end = text.get(text.len().saturating_sub(ProxyKey::TEXT_LENGTH)..);
    end.is_some_and(|end| end.parse::<ProxyKey>().is_ok())
}
