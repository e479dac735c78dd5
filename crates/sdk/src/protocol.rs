use std::marker::PhantomData;
use std::sync::Arc;

use crate::ble::{Ble, Device};
use crate::{Descriptor, Driver, Setup, SetupError};

/// A kind of [`Driver`] as the collector sees it, whether it is built in, loaded from a library or run in a child
/// process. Driver authors do not implement this.
#[expect(unused_variables, reason = "the default methods ignore their input")]
pub trait Protocol: Send + Sync {
    /// See [`Driver::descriptor`].
    fn descriptor(&self) -> &Descriptor;

    /// See [`Driver::new`].
    fn open(&self, setup: &Setup) -> Result<Box<dyn Driver>, SetupError>;

    /// See [`Driver::blank_secrets`].
    fn blank_secrets(&self, bytes: &mut [u8], at_end: bool) -> usize;

    /// See [`Driver::ble`].
    fn ble(&self) -> Ble {
        Ble::of(self.descriptor())
    }

    /// See [`Driver::secret_options`].
    fn secret_options(&self) -> Vec<String> {
        Vec::new()
    }

    /// See [`Driver::for_device`].
    fn open_device(&self, setup: &Setup, device: &Device) -> Result<Box<dyn Driver>, SetupError> {
        self.open(setup)
    }

    /// See [`Driver::blank_request`].
    fn blank_request(&self, request: &mut [u8]) {}
}

/// The protocol of a driver that is linked into this program.
pub fn builtin<D: Driver>() -> Arc<dyn Protocol> {
    Arc::new(Builtin::<D> { descriptor: D::descriptor(), driver: PhantomData })
}

struct Builtin<D> {
    descriptor: Descriptor,
    driver: PhantomData<fn() -> D>,
}

impl<D: Driver> Protocol for Builtin<D> {
    fn descriptor(&self) -> &Descriptor {
        &self.descriptor
    }

    fn open(&self, setup: &Setup) -> Result<Box<dyn Driver>, SetupError> {
        Ok(Box::new(D::new(setup)?))
    }

    fn blank_secrets(&self, bytes: &mut [u8], at_end: bool) -> usize {
        D::blank_secrets(bytes, at_end)
    }

    fn ble(&self) -> Ble {
        D::ble()
    }

    fn secret_options(&self) -> Vec<String> {
        D::secret_options()
    }

    fn open_device(&self, setup: &Setup, device: &Device) -> Result<Box<dyn Driver>, SetupError> {
        Ok(Box::new(D::for_device(setup, device)?))
    }

    fn blank_request(&self, request: &mut [u8]) {
        D::blank_request(request);
    }
}

/// The text of a panic that was caught.
pub fn panic_message(panic: &(dyn std::any::Any + Send)) -> &str {
    let owned = || panic.downcast_ref::<String>().map(String::as_str);
    panic.downcast_ref::<&str>().copied().or_else(owned).unwrap_or("no message")
}
