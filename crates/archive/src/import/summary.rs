use std::collections::BTreeMap;

/// How a file was understood, and what became of its rows.
#[derive(Debug, Default)]
pub struct Summary {
    /// What was taken for what, each as a topic and a phrase.
    pub explanations: Vec<(String, String)>,
    /// The readings that are new to the history.
    pub added: u64,
    /// The readings for whose pack and time the history had one already.
    pub already_there: u64,
    /// By reason: how many rows, and the line of the first.
    skipped: BTreeMap<Skip, (u64, u64)>,
}

/// Why a row gives no reading.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Skip {
    NoTime,
    NoValue,
    CutShort,
    TooLong,
}

impl Summary {
    /// A sentence on each kind of row that was left out.
    pub fn warnings(&self) -> Vec<String> {
        let sentence = |(skip, (rows, line)): (&Skip, &(u64, u64))| {
            let reason = match skip {
                Skip::NoTime => "without a readable time",
                Skip::NoValue => "without any value",
                Skip::CutShort => "cut short",
                Skip::TooLong => "with more values than the header has names",
            };
            match rows {
                1 => format!("left out 1 row {reason}, at line {line}"),
                _ => format!("left out {rows} rows {reason}, the first at line {line}"),
            }
        };
        self.skipped.iter().map(sentence).collect()
    }

    pub(super) fn explain(&mut self, topic: impl Into<String>, phrase: impl Into<String>) {
        self.explanations.push((topic.into(), phrase.into()));
    }

    pub(super) fn skip(&mut self, reason: Skip, line: u64) {
        self.skipped.entry(reason).or_insert((0, line)).0 += 1;
    }
}
