//! Reads any Modbus battery whose registers a TOML profile describes. `docs/profiles.md` defines the format.
//!
//! A profile names blocks to read and says what their registers mean. Every request is built from a
//! [`Read`](packwatch_sdk::modbus::Read), so no profile can express a write.
//!
//! A reply does not name its registers, and strangers answer with a good CRC too. So a device gives no report until its
//! values have passed a map's rules for recognising it. From then on they are not doubted, as they may show a fault.
//!
//! ```
//! use packwatch_profile::Profile;
//! use packwatch_sdk::testing::Bench;
//! use packwatch_sdk::{Protocol, Setup};
//!
//! let profile: Profile = r#"
//!     name = "voltmeter"
//!
//!     [[map]]
//!     blocks.reading = [{ function = 3, start = 0, count = 1 }]
//!     recognise.ranges = [{ register = 0, within = [4000, 6000] }]
//!     reading.voltage_v = { register = 0, scale = 0.01 }
//! "#
//! .parse()?;
//!
//! let mut bench = Bench::with_driver(profile.open(&Setup::default())?);
//! bench.bytes(&[0x01, 0x03, 0x02, 0x14, 0xA0, 0xB7, 0x3C]).finish();
//! assert_eq!(bench.readings()[0].voltage_v, Some(52.8));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod alarms;
mod block;
mod codec;
mod decoder;
mod device;
mod error;
mod field;
mod frame;
mod header;
mod layout;
mod map;
mod numbers;
mod profile;
mod recognition;
mod registers;
mod syntax;
mod tables;
mod value;

pub use decoder::Logic;
pub use error::ProfileError;
pub use profile::{MAX_PROFILE_BYTES, Profile};
pub use registers::Registers;
