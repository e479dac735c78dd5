//! The logs of Nordic's app nRF Connect, on Android and iOS. It writes each value up to three times, at several levels.

use super::digits::pairs;
use crate::capture::chunk::Direction::{self, Received, Sent};
use crate::capture::error::Damage;

/// A kind of line that holds a value.
struct Form {
    /// The characteristic follows this.
    opening: &'static str,
    before_value: &'static str,
    direction: Direction,
    /// Of the lines for one value, those with a lower number come first.
    order: u8,
}

const fn form(opening: &'static str, before_value: &'static str, direction: Direction, order: u8) -> Form {
    Form { opening, before_value, direction, order }
}

const FORMS: [Form; 9] = [
    // Android
    form("gatt.writeCharacteristic(", "value=0x", Sent, 0),
    form("gatt.writeDescriptor(", "value=0x", Sent, 0),
    form("Data written to ", "value: (0x)", Sent, 1),
    form("Notification received from ", "value: (0x)", Received, 1),
    form("Indication received from ", "value: (0x)", Received, 1),
    form("Read Response received from ", "value: (0x)", Received, 1),
    // iOS
    form("Updated Value of Characteristic ", " to ", Received, 1),
    form("Updated Value of Descriptor ", " to ", Received, 1),
    form("Writing value", " 0x", Sent, 0),
];

/// The last line for a value has it in quotes, as hex or as text, and then one of these.
const SUMMARIES: [(&str, Direction); 4] =
    [(" value received", Received), (" received", Received), (" value sent", Sent), (" sent", Sent)];
const SUMMARY_ORDER: u8 = 2;

type Piece = Result<Option<(Direction, Vec<u8>)>, Damage>;

/// A log may be filtered to any level, so the first kind of line that it has is the one that is read.
#[derive(Default)]
pub(super) struct NrfConnect {
    first_order_received: Option<u8>,
    first_order_sent: Option<u8>,
}

impl NrfConnect {
    /// `None` if the line is not one of the app's.
    pub(super) fn parse(&mut self, line: &str) -> Option<Piece> {
        if !line.contains("alue") && !line.contains("(0x)") && !line.contains('"') {
            return None;
        }
        for form in &FORMS {
            if let Some((_, rest)) = line.split_once(form.opening)
                && let Some((characteristic, value)) = rest.split_once(form.before_value)
            {
                let is_wanted = !self.is_repeat(form.direction, form.order) && !is_standard(form, characteristic);
                return Some(if is_wanted { read_value(value, form.direction) } else { Ok(None) });
            }
        }
        let end = line.trim_end_matches(['.', '"']);
        let (value, direction) = SUMMARIES.iter().find_map(|(ending, way)| Some((end.strip_suffix(ending)?, *way)))?;
        // A spreadsheet drops the quotes.
        let hex = value.split_once("(0x)").map(|(_, hex)| hex);
        if hex.is_none() && !value.ends_with('"') {
            return None;
        }
        if self.is_repeat(direction, SUMMARY_ORDER) {
            return Some(Ok(None));
        }
        Some(read_value(hex?, direction))
    }

    fn is_repeat(&mut self, direction: Direction, order: u8) -> bool {
        let first = match direction {
            Received => &mut self.first_order_received,
            Sent => &mut self.first_order_sent,
        };
        let lowest = first.map_or(order, |first| first.min(order));
        *first = Some(lowest);
        order > lowest
    }
}

/// Descriptors, and the characteristics from 2A00 up that hold a device's name and the like, are not of the stream.
fn is_standard(form: &Form, characteristic: &str) -> bool {
    let uuid = characteristic.strip_prefix("0000").unwrap_or(characteristic);
    let is_short = uuid.find(|digit: char| !digit.is_ascii_hexdigit()).unwrap_or(uuid.len()) == 4;
    form.opening.contains("Descriptor") || characteristic.starts_with("descr") || (is_short && uuid.starts_with('2'))
}

fn read_value(text: &str, direction: Direction) -> Piece {
    let text = text.trim_start().trim_start_matches("0x");
    let written = text.split(|character: char| !character.is_ascii_hexdigit() && !" -".contains(character)).next();
    let digits = written.unwrap_or_default().replace([' ', '-'], "");
    if digits.is_empty() {
        return Ok(None);
    }
    pairs(&digits).map(|bytes| Some((direction, bytes))).ok_or(Damage::Hex)
}
