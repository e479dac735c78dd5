//! Devices on real ports. All of them share one background thread, so callers need no runtime and may have their own.

mod can;
mod place;
mod pty;
mod session;
mod tcp;

use std::net::Ipv4Addr;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

pub use place::{Place, ServeError};
use session::{Shared, Task};
pub use tcp::Pool;

use crate::{AsModelSpec, Battery, Device, Endpoint, Fault, Values};

/// A device that is being served. Dropping it stops it.
pub struct Simulator<D = Device> {
    shared: Arc<Shared<D>>,
    /// With the port that was chosen, so that it comes back on the same one.
    place: Place,
    link: String,
    task: Option<Task>,
}

impl<D: Endpoint> Simulator<D> {
    /// Serves a device. Its time starts now.
    pub fn start(device: D, place: Place) -> Result<Self, ServeError> {
        place.check(&device)?;
        let mut simulator = Self { shared: Shared::new(device), place, link: String::new(), task: None };
        simulator.replug()?;
        Ok(simulator)
    }

    /// Serves a device on a free loopback port.
    pub fn tcp(device: D) -> Result<Self, ServeError> {
        Self::start(device, Place::Tcp((Ipv4Addr::LOCALHOST, 0).into()))
    }

    /// Serves a device on a new pty.
    pub fn pty(device: D) -> Result<Self, ServeError> {
        Self::start(device, Place::Pty(None))
    }

    /// Serves a device on a pty behind a symbolic link, which stays the same across [`Simulator::replug`].
    pub fn pty_at(device: D, symlink: impl AsRef<Path>) -> Result<Self, ServeError> {
        Self::start(device, Place::Pty(Some(symlink.as_ref().to_owned())))
    }

    /// The `link` of a source that reads it, such as `tcp:127.0.0.1:40123` or `serial:/dev/pts/3`.
    pub fn link(&self) -> &str {
        &self.link
    }

    /// Its address, path or interface: the link without its prefix.
    pub fn address(&self) -> &str {
        self.link.split_once(':').map_or("", |(_, address)| address)
    }

    /// Reaches the device as it is now, such as to silence one pack on a bus.
    pub fn with<T>(&self, action: impl FnOnce(&mut D) -> T) -> T {
        self.shared.change(action)
    }

    /// Every byte that it has received, up to 1 MiB.
    pub fn received(&self) -> Vec<u8> {
        self.shared.received.lock().clone()
    }

    /// Like [`Simulator::received`], and starts that log anew.
    pub fn take_received(&self) -> Vec<u8> {
        std::mem::take(&mut self.shared.received.lock())
    }

    /// How many TCP connections it has accepted.
    pub fn connections(&self) -> u64 {
        self.shared.connections.load(Ordering::Relaxed)
    }

    /// Resets its TCP connection, and goes on listening.
    pub fn reset_connection(&self) {
        self.shared.hang_up.notify_waiters();
    }

    /// Closes its port before it returns: a pty hangs up and its symbolic link goes, and a TCP port refuses.
    pub fn unplug(&mut self) {
        self.task = None;
    }

    /// Serves again, on the same TCP port or symbolic link, or else on a new pty. The batteries have carried on.
    pub fn replug(&mut self) -> Result<(), ServeError> {
        self.unplug();
        let shared = Arc::clone(&self.shared);
        let started = match &mut self.place {
            Place::Pty(symlink) => pty::serve(shared, symlink.as_deref()),
            Place::Tcp(address) => tcp::serve(shared, address),
            Place::Can(interface) => can::serve(shared, interface),
        };
        let (task, link) = started.map_err(|error| ServeError::Open { place: self.place.clone(), error })?;
        self.task = Some(task);
        self.link = link;
        Ok(())
    }
}

impl<M: AsModelSpec> Simulator<Device<M>> {
    /// A `[sources.NAME]` table that reads it. More keys may be appended.
    pub fn source_table(&self, name: &str) -> String {
        self.with(|device| device.source_table(name, &self.link))
    }

    /// What its first pack measures now.
    pub fn values(&self) -> Values {
        self.with(|device| device.batteries_mut()[0].measure().clone())
    }

    /// Changes what its frozen packs report.
    pub fn set_values(&self, mut change: impl FnMut(&mut Values)) {
        self.with_each_battery(|battery| change(battery.values_mut()));
    }

    /// Starts a fault in each of its packs, until it is cleared.
    pub fn inject(&self, fault: Fault) {
        self.with_each_battery(|battery| battery.inject(fault, None));
    }

    /// Starts a fault in each of its packs, which ends by itself.
    pub fn inject_for(&self, fault: Fault, duration: Duration) {
        self.with_each_battery(|battery| battery.inject(fault, Some(duration)));
    }

    /// Ends a fault.
    pub fn clear(&self, fault: Fault) {
        self.with_each_battery(|battery| battery.clear(fault));
    }

    fn with_each_battery(&self, mut action: impl FnMut(&mut Battery)) {
        self.with(|device| {
            for battery in device.batteries_mut() {
                action(battery);
            }
        });
    }
}
