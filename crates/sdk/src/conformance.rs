//! The checks that every driver must pass. `packwatch plugin check` runs the same ones on a library.
//!
//! ```
//! use packwatch_sdk::conformance::{Kit, Sample};
//! # use packwatch_sdk::*;
//! # struct Voltmeter;
//! # impl Driver for Voltmeter {
//! #     fn descriptor() -> Descriptor { Descriptor { name: "voltmeter".into(), ..Descriptor::default() } }
//! #     fn new(_: &Setup) -> Result<Self, SetupError> { Ok(Self) }
//! #     fn handle_bytes(&mut self, bytes: &[u8], _: std::time::Duration, out: &mut Output) {
//! #         for volts in bytes.iter().filter(|volts| **volts == 48) {
//! #             out.report(Reading { voltage_v: Some(f64::from(*volts)), ..Reading::default() });
//! #         }
//! #     }
//! # }
//!
//! let good_traffic = Sample::Bytes(vec![0, 0, 0, 48]);
//! Kit::new(builtin::<Voltmeter>(), good_traffic).assert_passes();
//! ```

mod checks;
mod memory;
mod sample;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

pub use sample::Sample;

use crate::{Protocol, Setup};

/// A protocol and a sample of its traffic, ready to be checked. Its random input is the same in every run.
pub struct Kit {
    protocol: Arc<dyn Protocol>,
    sample: Sample,
    setup: Setup,
    effort: usize,
}

impl Kit {
    /// `sample` is good traffic that gives at least one reading. With an empty one, some checks are skipped. For
    /// a driver that reads advertisements, it is the data of one.
    pub fn new(protocol: Arc<dyn Protocol>, sample: Sample) -> Self {
        Self { protocol, sample, setup: Setup::default(), effort: 1 }
    }

    /// Opens the driver with this setup, for one that needs options. The kit chooses the transport.
    pub fn with_setup(self, setup: Setup) -> Self {
        Self { setup, ..self }
    }

    /// Multiplies the amount of random input. 1 suits a test in a debug build.
    pub fn with_effort(self, effort: usize) -> Self {
        Self { effort: effort.max(1), ..self }
    }

    /// Runs one check. A panic of the driver fails it.
    pub fn run(&self, check: &Check) -> Result<(), Shortfall> {
        if check.needs_sample && self.sample.is_empty() {
            return Err(Shortfall::Skipped("it needs a capture"));
        }
        catch_unwind(AssertUnwindSafe(|| (check.run)(self)))
            .unwrap_or_else(|panic| Err(format!("the driver panicked: {}", crate::panic_message(&*panic)).into()))
    }

    /// Runs every check, and panics if one fails.
    #[track_caller]
    pub fn assert_passes(&self) {
        assert!(!self.sample.is_empty(), "the sample is empty");
        for check in Check::ALL {
            if let Err(Shortfall::Failed(why)) = self.run(check) {
                panic!("`{}` fails \"{}\": {why}", self.protocol.descriptor().name, check.title);
            }
        }
    }
}

/// One thing that must hold for a driver.
pub struct Check {
    /// What must hold.
    pub title: &'static str,
    needs_sample: bool,
    run: fn(&Kit) -> Result<(), Shortfall>,
}

impl Check {
    /// Every check.
    pub const ALL: &[Self] = &[
        Self { title: "valid descriptor", needs_sample: false, run: checks::descriptor },
        Self { title: "readings with valid names", needs_sample: true, run: checks::readings },
        Self { title: "same events for any chunking", needs_sample: true, run: checks::chunking },
        Self { title: "recovery after noise", needs_sample: true, run: checks::recovery },
        Self { title: "no panic on truncated or damaged input", needs_sample: true, run: checks::damaged_input },
        Self { title: "no panic or busy loop on random input", needs_sample: false, run: checks::random_input },
        Self { title: "recordings still decode", needs_sample: true, run: checks::recording },
        Self { title: "bounded memory", needs_sample: false, run: memory::bounded },
    ];
}

/// Why a check did not pass.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Shortfall {
    /// The driver broke the rule, in this way.
    Failed(String),
    /// It could not be tried, for this reason.
    Skipped(&'static str),
}

impl From<String> for Shortfall {
    fn from(why: String) -> Self {
        Self::Failed(why)
    }
}
