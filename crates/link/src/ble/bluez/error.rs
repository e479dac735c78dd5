//! What BlueZ's errors mean to a user.

use std::time::Duration;

use bluez_async::BluetoothError;
use tokio::time::timeout;

use crate::ble::error::BleError;

/// For a call that bluetoothd answers without waiting for a device.
pub(super) const CALL_TIMEOUT: Duration = Duration::from_secs(10);

/// Makes a call that concerns BlueZ or an adapter rather than a device.
pub(super) async fn call<T, E: Into<BleError>>(call: impl Future<Output = Result<T, E>>) -> Result<T, BleError> {
    timeout(CALL_TIMEOUT, call).await.map_err(|_| BleError::NoDaemon)?.map_err(Into::into)
}

impl BleError {
    /// Explains the failure of a call to the device at `address`.
    pub(super) fn from_device(address: &str, error: BluetoothError) -> Self {
        let address = address.to_owned();
        let cause = error.to_string();
        // A request that a hang-up cuts short fails with ATT's "unlikely error".
        let is_hang_up = cause == "Not connected" || cause.ends_with("ATT error: 0x0e");
        match dbus_name(&error) {
            name if name.starts_with("org.bluez.") && is_of_classic(&cause) => Self::Classic { address, cause },
            name if asks_for_pairing(name, &cause) => Self::Unpaired { address },
            name if name.starts_with("org.bluez.") && !is_hang_up => Self::Connect { address, cause },
            _ => Self::Lost { address },
        }
    }
}

/// BlueZ names some of the ATT errors for missing authentication, authorisation and encryption, and numbers others.
fn asks_for_pairing(name: &str, message: &str) -> bool {
    name.starts_with("org.bluez.Error.Authentication")
        || name == "org.bluez.Error.NotAuthorized"
        || ["Not paired", "key-missing", "error: 0x05", "error: 0x08", "error: 0x0c", "error: 0x0f"]
            .iter()
            .any(|sign| message.contains(sign))
}

/// BlueZ takes a module that does not advertise "BR/EDR not supported" for a dual-mode device, and may then page it.
///
/// Since 5.62 it starts the errors of that bearer with `br-connection`. Before, it gave the text of the `errno`.
fn is_of_classic(message: &str) -> bool {
    message.starts_with("br-connection-")
        || ["Host is down", "Protocol not available", "Page Timeout"].iter().any(|sign| message.contains(sign))
}

pub(super) fn dbus_name(error: &BluetoothError) -> &str {
    match error {
        BluetoothError::DbusError(error) => error.name().unwrap_or_default(),
        _ => "",
    }
}

impl From<BluetoothError> for BleError {
    fn from(error: BluetoothError) -> Self {
        match dbus_name(&error).strip_prefix("org.freedesktop.") {
            Some("DBus.Error.AccessDenied") => Self::Forbidden,
            Some("DBus.Error.UnknownObject" | "DBus.Error.UnknownMethod") => Self::NoAdapter,
            // The bus has many ways to say that it could not start or reach a service.
            Some(_) => Self::NoDaemon,
            None => Self::Adapter { cause: error.to_string() },
        }
    }
}

impl From<btleplug::Error> for BleError {
    fn from(error: btleplug::Error) -> Self {
        match error {
            btleplug::Error::Other(inner) => match inner.downcast::<BluetoothError>() {
                Ok(error) => (*error).into(),
                Err(other) => Self::Adapter { cause: other.to_string() },
            },
            other => Self::Adapter { cause: other.to_string() },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bluez(name: &str, message: &str) -> BluetoothError {
        dbus::Error::new_custom(name, message).into()
    }

    #[test]
    fn only_refusals_for_lack_of_security_suggest_pairing() {
        for (name, message, expected) in [
            ("NotPermitted", "Not paired", true),
            ("NotAuthorized", "Operation Not Authorized", true),
            ("AuthenticationFailed", "Authentication Failed", true),
            ("Failed", "Operation failed with ATT error: 0x0f", true),
            ("Failed", "Operation failed with ATT error: 0x0e", false),
            ("NotPermitted", "Write not permitted", false),
            ("Failed", "le-connection-abort-by-local", false),
        ] {
            let error = BleError::from_device("A", bluez(&format!("org.bluez.Error.{name}"), message));
            assert_eq!(matches!(error, BleError::Unpaired { .. }), expected, "{error}");
        }
    }

    #[test]
    fn a_failure_on_the_classic_bearer_has_its_own_remedy() {
        let explain = |name, message| BleError::from_device("A", bluez(name, message)).to_string();
        for (name, message) in [
            ("org.bluez.Error.Failed", "br-connection-page-timeout"),
            ("org.bluez.Error.NotAvailable", "br-connection-profile-unavailable"),
            ("org.bluez.Error.Failed", "br-connection-key-missing"),
            ("org.bluez.Error.Failed", "Host is down"),
        ] {
            assert!(explain(name, message).contains("set `ControllerMode = le` in /etc/bluetooth/main.conf"));
        }
        assert!(!explain("org.bluez.Error.Failed", "le-connection-abort-by-local").contains("Classic"));
    }

    #[test]
    fn faults_of_this_machine_are_told_apart() {
        let explain = |name| BleError::from(btleplug::Error::from(bluez(name, "Blocked through rfkill")));
        assert!(matches!(explain("org.freedesktop.DBus.Error.ServiceUnknown"), BleError::NoDaemon));
        assert!(matches!(explain("org.freedesktop.systemd1.NoSuchUnit"), BleError::NoDaemon));
        assert!(matches!(explain("org.freedesktop.DBus.Error.AccessDenied"), BleError::Forbidden));
        assert!(matches!(explain("org.bluez.Error.Failed"), BleError::Adapter { .. }));
    }
}
