//! Estimates and findings on a history, and the report that shows them. It knows no collector.
//!
//! A [`Report`] gives each pack's readings in an archive to an [`Analyst`].

mod analysis;
mod page;
mod report;
mod words;

pub use analysis::Analyst;
pub use analysis::capacity::{Capacity, Measurement};
pub use analysis::comparison::{CellComparison, Comparison, LossBasis};
pub use analysis::estimate::{Bounds, Estimate, Outcome};
pub use analysis::finding::{Finding, FindingKind};
pub use analysis::pack_report::PackReport;
pub use analysis::resistance::{CellResistance, Resistance, ResistanceMethod};
pub use report::Report;
