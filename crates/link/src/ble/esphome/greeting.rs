//! The start of a connection, which finds out whether the device is a proxy that packwatch can use. It disturbs no
//! other client.

use std::time::Duration;

use tokio::time::timeout;

use super::error::Fault;
use super::key::ProxyKey;
use super::message::{Request, Response};
use super::network::Socket;
use super::wire::Wire;

/// Three round trips on poor Wi-Fi, and a key exchange on a small processor.
const GREETING_TIMEOUT: Duration = Duration::from_secs(8);

const API_MAJOR: u32 = 1;
/// The first that has the flags below.
const MIN_API_MINOR: u32 = 9;

const MAKES_CONNECTIONS: u32 = 2;
const LEAVES_CACHING_TO_CLIENTS: u32 = 4;
const SENDS_RAW_ADVERTISEMENTS: u32 = 32;

pub(super) async fn greet(socket: Box<dyn Socket>, key: Option<&ProxyKey>) -> Result<Wire, Fault> {
    match timeout(GREETING_TIMEOUT, exchange(socket, key)).await {
        Ok(Err(Fault::Closed)) => Err(Fault::Unwelcoming),
        Ok(result) => result,
        Err(_) => Err(Fault::Unreachable),
    }
}

async fn exchange(socket: Box<dyn Socket>, key: Option<&ProxyKey>) -> Result<Wire, Fault> {
    let mut wire = Wire::open(socket, key).await?;
    wire.send(Request::Hello).await?;
    loop {
        match wire.receive().await? {
            Response::Hello(hello) => {
                if hello.major != API_MAJOR || hello.minor < MIN_API_MINOR {
                    return Err(Fault::Version { major: hello.major, minor: hello.minor });
                }
                wire.send(Request::Authenticate).await?;
                wire.send(Request::DeviceInfo).await?;
            }
            Response::Authentication(answer) if answer.is_password_wrong => return Err(Fault::Password),
            Response::DeviceInfo(info) => {
                check_abilities(info.bluetooth_flags)?;
                return Ok(wire);
            }
            Response::Ping => wire.send(Request::Pong).await?,
            Response::Goodbye => return Err(Fault::Closed),
            _ => {}
        }
    }
}

fn check_abilities(flags: u32) -> Result<(), Fault> {
    if flags == 0 {
        Err(Fault::NoBluetooth)
    } else if flags & MAKES_CONNECTIONS == 0 {
        Err(Fault::NotActive)
    } else if flags & LEAVES_CACHING_TO_CLIENTS == 0 || flags & SENDS_RAW_ADVERTISEMENTS == 0 {
        Err(Fault::OldBluetooth)
    } else {
        Ok(())
    }
}
