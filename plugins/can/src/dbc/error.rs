//! What can be wrong with a DBC file, or with the table that maps its signals.

#[derive(Debug, thiserror::Error)]
pub(super) enum FileError {
    #[error("the file is larger than {limit_mib} MiB; keep only the battery's messages in it")]
    TooLarge { limit_mib: usize },
    #[error("the file defines no message (a `BO_` line); is it a DBC file?")]
    NoMessage,
    #[error("line {number} is not valid DBC: {line:?}; correct or remove it")]
    InvalidLine { number: usize, line: String },
    #[error("{0}; correct the file")]
    Invalid(String),
}

/// Why one option of the table cannot be followed.
#[derive(Debug, thiserror::Error)]
pub(super) enum SignalError {
    #[error("the DBC file has no signal `{path}`{}", suggestion(nearest.as_deref()))]
    NotFound { path: String, nearest: Option<String> },
    #[error("`{path}` is ambiguous; write {}", choices.join(" or "))]
    Ambiguous { path: String, choices: Vec<String> },
    #[error("{message} has no signal `{name}`")]
    NoSibling { message: String, name: String },
    #[error("{path} is a float, but has {bits} bits; correct the DBC file")]
    FloatSize { path: String, bits: u64 },
    #[error("{path} has {length} bits from bit {start}, which no frame holds")]
    OutsideFrame { path: String, start: u64, length: u64 },
    #[error("the multiplexers of {path} form a loop; correct the DBC file")]
    MultiplexerLoop { path: String },
    #[error("{path} is multiplexed, but its message has no signal marked `M`")]
    NoMultiplexer { path: String },
    #[error("{path} is in {unit}; write `{{ signal = \"{signal}\", {remedy} }}`")]
    ForeignUnit { path: String, unit: &'static str, signal: String, remedy: &'static str },
    #[error("{path} has no valid `VAL_` line to name its values; remove `text`")]
    NoValueNames { path: String },
    #[error("`active` is for switches, protections and extras; remove it")]
    MisplacedActive,
    #[error("`text` is for extras; remove it")]
    MisplacedText,
    #[error("it takes one signal, not several")]
    SeveralSignals,
    #[error("more than {limit} signals are mapped; map fewer")]
    TooMany { limit: usize },
    #[error("use a name of up to 64 of a-z, 0-9 and _ that starts with a letter")]
    InvalidName,
    #[error("`{pattern}` is no range; write one as `Cell{{1..16}}`")]
    InvalidRange { pattern: String },
    #[error(transparent)]
    Syntax(#[from] serde_json::Error),
}

#[derive(Debug, thiserror::Error)]
pub(super) enum MappingError {
    #[error("`{key}`: {cause}")]
    Option { key: String, cause: SignalError },
    #[error("`{key}` must be a table of `name = \"Signal\"`")]
    NotATable { key: String },
    #[error("`{key}` is not an option of this protocol; the nearest is `{nearest}`")]
    UnknownOption { key: String, nearest: &'static str },
    #[error("no signal is mapped; add an option such as `voltage_v = \"PackVoltage\"`")]
    Empty,
}

fn suggestion(nearest: Option<&str>) -> String {
    nearest.map(|path| format!("; the nearest is `{path}`")).unwrap_or_default()
}
