//! Brings the words of servers and libraries into our messages.

use std::error::Error;

const MAX_QUOTED_CHARACTERS: usize = 400;

/// What a server said, short and on one line.
pub fn quote(text: &str) -> String {
    let is_gap = |character: char| character.is_whitespace() || character.is_control();
    let words: Vec<_> = text.split(is_gap).filter(|word| !word.is_empty()).collect();
    words.join(" ").chars().take(MAX_QUOTED_CHARACTERS).collect()
}

/// The message of the deepest cause. Those around it tend to hold URLs and timings.
pub(crate) fn root_cause(mut error: &dyn Error) -> String {
    while let Some(cause) = error.source() {
        error = cause;
    }
    error.to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quotation_is_one_short_line() {
        assert_eq!(quote(" no\r\n\x1b[2J such\tbucket "), "no [2J such bucket");
        assert_eq!(quote(&"电".repeat(1000)), "电".repeat(400));
    }
}
