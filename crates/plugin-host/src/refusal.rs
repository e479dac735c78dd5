use std::io;
use std::path::PathBuf;

use packwatch_config::{ConfigError, TextError};
use packwatch_profile::ProfileError;
use packwatch_sdk::abi;

/// A plugin, or the folder of plugins, that was refused.
#[derive(Debug, thiserror::Error)]
#[error("cannot load {}: {cause}", path.display())]
pub struct LoadError {
    /// The file or folder.
    pub path: PathBuf,
    /// What is wrong with it.
    pub cause: Refusal,
}

/// Why a plugin was refused.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum Refusal {
    #[error("{0}; check the path, and that this user may read it")]
    Unreadable(io::Error),
    #[error("any user can write to {0}, and so could run code in the collector; run `chmod o-w {0}`")]
    WorldWritable(String),
    #[error("it is not a shared library for this system; build it here, or take it out of the folder")]
    NotALibrary,
    #[error("it is cut short; copy it again")]
    Truncated,
    #[error("it is built for the architecture {found}, but this collector for {expected}; build it for {expected}")]
    Architecture { found: String, expected: String },
    #[error("{0}; install the library that it needs, or build it on this system")]
    Linker(String),
    #[error(
        "it lacks the symbol `packwatch_plugin`; call `packwatch_sdk::export!` in it, or define that function in C"
    )]
    NoEntry,
    #[error("it has ABI version {0}, but this collector has {version}; build it with this collector's SDK", version = abi::ABI_VERSION)]
    AbiVersion(u32),
    #[error("its description is not valid: {0}; correct that and build it again")]
    Invalid(String),
    #[error("the protocol name `{name}` is taken by {owner}; rename the protocol, or remove this file")]
    NameTaken { name: String, owner: String },
    #[error("it is not a plain file; save the profile as one")]
    NotAFile,
    #[error("it is larger than a profile's limit of 256 KiB; check that it is the right file")]
    ProfileTooLarge,
    #[error(transparent)]
    Text(#[from] TextError),
    #[error(transparent)]
    NotToml(ConfigError),
    #[error(transparent)]
    Profile(ProfileError),
}

impl Refusal {
    pub(crate) fn invalid(fault: impl Into<String>) -> Self {
        Self::Invalid(fault.into())
    }
}

impl From<io::Error> for Refusal {
    fn from(error: io::Error) -> Self {
        Self::Unreadable(error)
    }
}
