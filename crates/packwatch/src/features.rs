//! The parts that a build can leave out.

/// The cargo features of this package that are off. Each has the name of the sink type that it brings.
pub(crate) const MISSING: &[&str] = &[
    #[cfg(not(feature = "nats"))]
    "nats",
    #[cfg(not(feature = "s3"))]
    "s3",
];

/// A configuration needs one of them.
#[derive(Debug, thiserror::Error)]
#[error("this packwatch was built without the cargo feature `{0}`; remove this table, or build with `--features {0}`")]
pub(crate) struct MissingFeature(pub(crate) &'static str);
