pub(super) const MAX_FIELDS: usize = 1024;
pub(super) const MAX_CELLS: usize = 1024;
/// Each name becomes a series and a column, so a plugin must not invent them without end.
pub(super) const MAX_NAMES: usize = 4096;

/// Why a plugin's report is dropped. It is always the report's form, never one of its values.
#[derive(Debug, thiserror::Error)]
pub(super) enum ReportFault {
    #[error("has {0} fields, and the limit is {MAX_FIELDS}")]
    TooManyFields(usize),
    #[error("has {0} cells, and the limit is {MAX_CELLS}")]
    TooManyCells(usize),
    #[error("has the name {0:?}, which is not up to 64 of a-z, 0-9 and `_`")]
    InvalidName(Box<str>),
    #[error("has the name `{0}`, after {MAX_NAMES} others")]
    TooManyNames(Box<str>),
    #[error("has the name `{0}` twice")]
    RepeatedName(&'static str),
}
