/// What is wrong with a rule, and the remedy.
#[derive(Debug, thiserror::Error)]
pub(crate) enum RuleProblem {
    #[error("a rule's name is up to 64 of a-z, 0-9 and _, starting with a letter; rename it")]
    InvalidName,
    #[error(
        "this built-in rule takes only `enabled`, `severity`, `hold` and `message`; give a rule with a condition \
         another name"
    )]
    TakesNoCondition,
    #[error(
        "a built-in rule has this name, and would be lost; give yours another, or to change the built-in one remove \
         `field` and `protection`"
    )]
    ReplacesBuiltIn,
    #[error(
        "no built-in rule has this name; did you mean `{nearest}`? A new rule needs a `field` or a `protection`, and \
         an alarm that only one driver raises needs `unlisted = true`"
    )]
    UnknownRule { nearest: String },
    #[error(
        "unknown {what} `{name}`; did you mean `{nearest}`? For a name that only one driver has, add `unlisted = true`"
    )]
    UnknownName { what: &'static str, name: String, nearest: String },
    #[error("both `field` and `protection` are set; move one of them to `while`")]
    TwoSubjects,
    #[error("`{0}` is on or off; use `is = true` or `is = false`")]
    IsFlag(String),
    #[error("`{0}` is a number; give the rule `above` or `below`")]
    IsNumber(String),
    #[error("`release` needs `above` or `below`; add one or remove it")]
    ReleaseAlone,
    #[error("`release` ({release}) lies {side} the threshold ({trip}); put it on the safe side")]
    ReleasePastTrip { release: f64, side: &'static str, trip: f64 },
    #[error("a current is negative while discharging; write `below = -{0}`")]
    PositiveDischarge(f64),
    #[error("this built-in rule fires {0} a threshold; set `{0}`")]
    WrongSide(&'static str),
    #[error("a threshold is `nan` or `inf`; give a number")]
    NotFinite,
    #[error("a rule has one of `above`, `below` and `is`; make it two rules")]
    TwoThresholds,
    #[error(
        "`while = {0:?}` is not a condition; write it like \"charging\", \"not balancing\" or \"soc_percent < 20\""
    )]
    MalformedGate(String),
}
