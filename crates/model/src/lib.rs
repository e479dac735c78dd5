//! The events that flow through packwatch, and their JSON form.
//!
//! Two rules hold for every type here:
//!
//! - **Unknown is absent.** A value that the BMS does not report is `None` or has no entry, never 0.
//! - **A number is the one that the BMS sent.** Scale by dividing (`3294 / 1000.0`), which gives the `f64` nearest to
//!   the decimal and so prints as 3.294. Multiplying by `0.001` does not.

mod alarm;
pub mod alarm_names;
mod check;
mod device;
mod event;
pub mod extra;
mod fields;
mod impossible;
mod name;
mod pack;
pub mod protection;
mod reading;
pub mod setting;
mod table;
mod unit;

pub use alarm::{Alarm, AlarmState, Severity};
pub use check::MAX_CELLS;
pub use device::{Info, Settings};
pub use event::{Body, Event, Kind, LinkChange, LinkState};
pub use fields::{Fields, Value};
pub use impossible::DroppedValue;
pub use jiff::Timestamp;
pub use name::Name;
pub use pack::{Chemistry, Pack, PackId, check_labels, check_name};
pub use protection::Protections;
pub use reading::{Field, Reading, Totals};
pub use table::{FieldMut, FieldRef, FieldType};
pub use unit::Unit;
