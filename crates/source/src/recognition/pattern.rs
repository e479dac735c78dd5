//! The patterns of a [`Rule`](packwatch_sdk::ble::Rule).

/// Whether `pattern` fits the whole of `text`. It takes time in proportion to the product of their lengths.
pub(super) fn matches(pattern: &str, text: &str) -> bool {
    let text: Vec<char> = text.chars().collect();
    // For each length, whether the pattern so far fits that much of the text.
    let mut fits = vec![false; text.len() + 1];
    fits[0] = true;
    let mut signs = pattern.chars();
    while let Some(sign) = signs.next() {
        if sign == '*' {
            for length in 1..fits.len() {
                fits[length] |= fits[length - 1];
            }
            continue;
        }
        let literal = if sign == '\\' { signs.next().unwrap_or(sign) } else { sign };
        let accepts = |character: char| match sign {
            '?' => true,
            '#' => character.is_ascii_digit(),
            '%' => character.is_ascii_hexdigit(),
            _ => character == literal,
        };
        for (index, character) in text.iter().enumerate().rev() {
            fits[index + 1] = fits[index] && accepts(*character);
        }
        fits[0] = false;
    }
    fits[text.len()]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_fits_the_whole_text() {
        for (pattern, text, expected) in [
            ("HS%%%%", "HS0a1F", true),
            ("HS%%%%", "HS0a1F2", false),
            ("HS%%%%", "HS0a1G", false),
            ("L-##V*Ah-*", "L-12V100Ah-", true),
            ("L-##V*Ah-*", "L-1xV100Ah-", false),
            ("*444C", "444C444C", true),
            ("*444C", "444C00", false),
            ("TP_??", "TP_é1", true),
            ("jk*", "JK", false),
            (r"No\#*", "No#1", true),
            (r"No\#*", "No11", false),
            ("*", "", true),
            ("", "a", false),
        ] {
            assert_eq!(matches(pattern, text), expected, "{pattern} on {text}");
        }
    }
}
