//! The only commands that are ever sent. All of them just print.

/// The number of the module that the cable is plugged into.
pub(super) const MASTER: u8 = 1;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Command {
    /// `pwr`: a row for each module.
    Stack,
    /// `bat`: a row for each cell of one module.
    Cells(u8),
    /// Lines of `Name : value` about one module. Without a number, they are about the master.
    About(Topic, Option<u8>),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Topic {
    /// `info`
    Identity,
    /// `stat`
    Statistics,
    /// `pwr` with a number
    State,
}

impl Command {
    pub(super) fn to_bytes(self) -> Vec<u8> {
        let (name, number) = match self {
            Self::Stack => ("pwr", None),
            Self::Cells(number) => ("bat", Some(number)),
            Self::About(Topic::Identity, number) => ("info", number),
            Self::About(Topic::Statistics, number) => ("stat", number),
            Self::About(Topic::State, number) => ("pwr", number),
        };
        match number {
            Some(number) => format!("{name} {number}\n").into(),
            None => format!("{name}\n").into(),
        }
    }

    /// Reads a command as it was typed or echoed.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (name, number) = match text.split_whitespace().collect::<Vec<_>>()[..] {
            [name] => (name, None),
            [name, number] => (name, Some(number.parse().ok().filter(|number| *number >= MASTER)?)),
            _ => return None,
        };
        match name {
            "pwr" if number.is_none() => Some(Self::Stack),
            "pwr" => Some(Self::About(Topic::State, number)),
            "bat" => number.map(Self::Cells),
            "info" => Some(Self::About(Topic::Identity, number)),
            "stat" => Some(Self::About(Topic::Statistics, number)),
            _ => None,
        }
    }
}
