//! Drives a driver in a test, with a pretend clock.

use std::time::Duration;

use crate::ble::Device;
use crate::{Action, CanFrame, Driver, Info, Output, Reading, Rejection, Report, Settings, Setup, SetupError};

/// How long a request may wait in [`Bench::converse`] before the battery sees it.
const CONVERSATION_STEP: Duration = Duration::from_millis(20);

/// A driver, and everything that it has answered so far.
pub struct Bench {
    driver: Box<dyn Driver>,
    now: Duration,
    deadline: Option<Duration>,
    is_refused: bool,
    /// How many of the actions a battery in [`converse`](Self::converse) has seen.
    seen_by_battery: usize,
    /// Each action, with the time at which the driver asked for it.
    pub actions: Vec<(Duration, Action)>,
}

impl Bench {
    /// Opens a connection to a new `D`, as the collector would.
    pub fn open<D: Driver>(setup: &Setup) -> Result<Self, SetupError> {
        Ok(Self::with_driver(Box::new(D::new(setup)?)))
    }

    /// Opens a BLE connection to a new `D` on `device`.
    pub fn open_device<D: Driver>(setup: &Setup, device: &Device) -> Result<Self, SetupError> {
        Ok(Self::with_driver(Box::new(D::for_device(setup, device)?)))
    }

    /// Opens a connection to `driver`.
    pub fn with_driver(driver: Box<dyn Driver>) -> Self {
        let mut bench = Self {
            driver,
            now: Duration::ZERO,
            deadline: None,
            is_refused: false,
            seen_by_battery: 0,
            actions: Vec::new(),
        };
        bench.call(|driver, now, out| driver.handle_deadline(now, out));
        bench
    }

    /// Delivers bytes.
    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.call(|driver, now, out| driver.handle_bytes(bytes, now, out))
    }

    /// Delivers a CAN frame.
    pub fn can(&mut self, frame: &CanFrame) -> &mut Self {
        self.call(|driver, now, out| driver.handle_can(frame, now, out))
    }

    /// Lets time pass, stopping at each deadline on the way.
    pub fn wait(&mut self, duration: Duration) -> &mut Self {
        let end = self.now + duration;
        while let Some(deadline) = self.deadline.take_if(|deadline| *deadline <= end) {
            self.now = self.now.max(deadline);
            self.call(|driver, now, out| driver.handle_deadline(now, out));
            assert!(self.deadline.is_none_or(|next| next > self.now), "the driver would wake in a busy loop");
        }
        self.now = end;
        self
    }

    /// Lets time pass, and delivers what `battery` answers to each request. No bytes are silence.
    pub fn converse(&mut self, duration: Duration, mut battery: impl FnMut(&[u8]) -> Vec<u8>) -> &mut Self {
        let end = self.now + duration;
        while self.now < end {
            while let Some((_, action)) = self.actions.get(self.seen_by_battery) {
                self.seen_by_battery += 1;
                if let Action::Send(request) = action {
                    let answer = battery(request);
                    self.bytes(&answer);
                }
            }
            self.wait(CONVERSATION_STEP.min(end - self.now));
        }
        self
    }

    /// Ends the input.
    pub fn finish(&mut self) -> &mut Self {
        self.call(|driver, _, out| driver.finish(out))
    }

    /// The reports so far, each with its bus address.
    pub fn reports(&self) -> impl Iterator<Item = (Option<u8>, &Report)> {
        self.actions.iter().filter_map(|(_, action)| match action {
            Action::Report { address, report } => Some((*address, report)),
            _ => None,
        })
    }

    /// The readings so far.
    pub fn readings(&self) -> Vec<&Reading> {
        self.reports()
            .filter_map(|(_, report)| match report {
                Report::Reading(reading) => Some(reading),
                _ => None,
            })
            .collect()
    }

    /// The latest device info.
    pub fn info(&self) -> Option<&Info> {
        let all = self.reports().filter_map(|(_, report)| match report {
            Report::Info(info) => Some(info),
            _ => None,
        });
        all.last()
    }

    /// The latest settings.
    pub fn settings(&self) -> Option<&Settings> {
        let all = self.reports().filter_map(|(_, report)| match report {
            Report::Settings(settings) => Some(settings),
            _ => None,
        });
        all.last()
    }

    /// The requests so far.
    pub fn requests(&self) -> Vec<&[u8]> {
        self.actions
            .iter()
            .filter_map(|(_, action)| match action {
                Action::Send(request) => Some(&request[..]),
                _ => None,
            })
            .collect()
    }

    /// The dropped frames so far.
    pub fn rejections(&self) -> Vec<&Rejection> {
        self.actions
            .iter()
            .filter_map(|(_, action)| match action {
                Action::Reject(rejection) => Some(rejection),
                _ => None,
            })
            .collect()
    }

    /// Whether the driver has [given up for good](Output::refuse_setup).
    pub fn is_refused(&self) -> bool {
        self.is_refused
    }

    fn call(&mut self, call: impl FnOnce(&mut dyn Driver, Duration, &mut Output)) -> &mut Self {
        let mut out = Output::default();
        call(self.driver.as_mut(), self.now, &mut out);
        self.is_refused |= out.take_refusal();
        for action in out.drain() {
            match action {
                Action::WakeAt(time) => self.deadline = Some(time),
                action => self.actions.push((self.now, action)),
            }
        }
        self
    }
}
