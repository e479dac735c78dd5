//! The whole names of messages and signals. Vector's tools cut a name to 32 letters and keep the rest in an attribute.

use std::collections::BTreeMap;

use packwatch_sdk::CanId;

use super::text::can_id;

#[derive(Default)]
pub(super) struct LongNames {
    messages: BTreeMap<CanId, String>,
    /// By message and short name, in the order of the file.
    signals: BTreeMap<CanId, BTreeMap<String, Vec<String>>>,
}

impl LongNames {
    pub(super) fn read(text: &str) -> Self {
        let mut names = Self::default();
        for statement in text.split(';').filter(|statement| statement.contains("LongSymbol")) {
            let words = statement.split(|character: char| character.is_whitespace() || character == '"');
            let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
            match words[..] {
                [.., "BA_", "SystemMessageLongSymbol", "BO_", id, long] => {
                    if let Some(id) = can_id(id) {
                        names.messages.insert(id, long.into());
                    }
                }
                [.., "BA_", "SystemSignalLongSymbol", "SG_", id, short, long] => {
                    if let Some(id) = can_id(id) {
                        names.signals.entry(id).or_default().entry(short.into()).or_default().push(long.into());
                    }
                }
                _ => {}
            }
        }
        names
    }

    pub(super) fn of_message(&self, id: CanId) -> Option<&str> {
        self.messages.get(&id).map(String::as_str)
    }

    pub(super) fn of_signals(&self, id: CanId, short_name: &str) -> &[String] {
        self.signals.get(&id).and_then(|signals| signals.get(short_name)).map_or(&[], Vec::as_slice)
    }
}
