//! Makes a DBC file as a vendor's tool saved it fit for a strict parser.

use std::borrow::Cow;

use encoding_rs::{Encoding, GBK, WINDOWS_1252};
use packwatch_sdk::CanId;

const EXTENDED_FLAG: u32 = 1 << 31;
const MAX_STANDARD_ID: u32 = 0x7FF;
const MAX_EXTENDED_ID: u32 = 0x1FFF_FFFF;

/// The file's text, with its lines ending in LF.
pub(super) fn decode(file: &[u8]) -> String {
    decode_characters(file).replace("\r\n", "\n").replace('\r', "\n")
}

/// DBC files do not name their encoding.
fn decode_characters(file: &[u8]) -> Cow<'_, str> {
    if let Some((encoding, _)) = Encoding::for_bom(file) {
        return encoding.decode_with_bom_removal(file).0;
    }
    if let Ok(text) = str::from_utf8(file) {
        return text.into();
    }
    // An accented letter with the letter after it is often valid GBK, but Chinese has its high bytes in pairs.
    let runs = file.split(u8::is_ascii).filter(|run| !run.is_empty());
    let paired_excess: isize = runs.map(|run| if run.len() == 1 { -1 } else { run.len() as isize / 2 }).sum();
    let chinese = GBK.decode_without_bom_handling_and_without_replacement(file).filter(|_| paired_excess > 0);
    chinese.unwrap_or_else(|| WINDOWS_1252.decode_without_bom_handling(file).0)
}

/// Keeps the statements that decoding needs, each on its own line as before. Tools differ most in all the others.
pub(super) fn essentials(text: &str, with_value_names: bool) -> String {
    let mut kept = String::new();
    let mut in_string = false;
    for line in text.lines().map(str::trim) {
        let (keyword, rest) = line.split_once(char::is_whitespace).unwrap_or_default();
        match keyword {
            "BO_" | "SIG_VALTYPE_" | "SG_MUL_VAL_" if !in_string => kept += &with_extended_flag(keyword, rest),
            "VAL_" if !in_string && with_value_names && line.ends_with(';') => {
                kept += &with_extended_flag(keyword, rest)
            }
            // The receivers are written in many ways, or not at all.
            "SG_" if !in_string => {
                kept += &line.rsplit_once('"').map_or(line.into(), |(head, _)| format!("{head}\" _"))
            }
            _ if line.starts_with("//") && !in_string => {}
            _ => {
                let quotes = line.matches('"').count() - line.matches("\\\"").count();
                in_string = (in_string ^ (quotes % 2 == 1)) && !line.ends_with("\";");
            }
        }
        kept.push('\n');
    }
    kept
}

/// Reads a message's id, with or without the flag of a 29-bit one.
pub(super) fn can_id(digits: &str) -> Option<CanId> {
    match digits.parse().ok()? {
        id @ ..=MAX_STANDARD_ID => Some(CanId::Standard(id as u16)),
        id => Some(CanId::Extended(id & MAX_EXTENDED_ID)),
    }
}

/// Some tools leave the flag off a 29-bit id, which the parser would then cut to 16 bits.
fn with_extended_flag(keyword: &str, arguments: &str) -> String {
    let (id, rest) = arguments.trim_start().split_once(char::is_whitespace).unwrap_or_default();
    match id.parse::<u32>() {
        Ok(id) if id > MAX_STANDARD_ID => format!("{keyword} {} {rest}", id | EXTENDED_FLAG),
        _ => format!("{keyword} {arguments}"),
    }
}
