//! From the bytes of a file to rows of fields, and from a field to its number.

pub(super) mod dialect;
pub(super) mod field;
pub(super) mod number;
pub(super) mod source;
pub(super) mod stamp;
pub(super) mod table;
