//! Finds signals in a DBC file.

use can_dbc::{ByteOrder, Dbc, DbcError, Message, MessageId, MultiplexIndicator, SignalExtendedValueType, ValueType};
use packwatch_sdk::{CanId, Name};

use super::error::{FileError, SignalError};
use super::long_names::LongNames;
use super::signal::{Bits, Condition, Kind, Ranges, Signal};
use super::text;

/// A whole vehicle's file has about 2 MiB.
const MAX_FILE_BYTES: usize = 8 << 20;
const MAX_FRAME_BITS: u64 = 512;
const MAX_MULTIPLEXER_DEPTH: usize = 8;
const MAX_CHOICES_SHOWN: usize = 8;

/// Where editors park the signals that belong to no frame.
const UNASSIGNED_SIGNALS: &str = "VECTOR__INDEPENDENT_SIG_MSG";

pub(super) struct Database {
    dbc: Dbc,
    long_names: LongNames,
}

/// A signal with its message.
#[derive(Clone, Copy)]
pub(super) struct Found<'a> {
    database: &'a Database,
    message: &'a Message,
    signal: &'a can_dbc::Signal,
}

impl Database {
    pub(super) fn parse(file: &[u8]) -> Result<Self, FileError> {
        if file.len() > MAX_FILE_BYTES {
            return Err(FileError::TooLarge { limit_mib: MAX_FILE_BYTES >> 20 });
        }
        let text = text::decode(file);
        // A flaw in the names of values matters only to those who ask for them, who are then told that there are none.
        let parse = |with_value_names| Dbc::try_from(text::essentials(&text, with_value_names).as_str());
        let mut dbc = parse(true).or_else(|_| parse(false)).map_err(|error| explain(&error, &text))?;
        dbc.messages.retain(|message| message.name != UNASSIGNED_SIGNALS);
        if dbc.messages.is_empty() {
            return Err(FileError::NoMessage);
        }
        Ok(Self { dbc, long_names: LongNames::read(&text) })
    }

    /// Finds `Signal` or `Message.Signal`, by short or long names. `#2` behind it takes the second of that name.
    pub(super) fn find(&self, path: &str) -> Result<Found<'_>, SignalError> {
        select(self.signals(), path)?.ok_or_else(|| {
            let (name, _) = split_number(path);
            let name = name.rsplit('.').next().unwrap_or(name).to_lowercase();
            let distance = |found: &Found| strsim::levenshtein(&found.name().to_lowercase(), &name);
            SignalError::NotFound { path: path.into(), nearest: self.signals().min_by_key(distance).map(Found::path) }
        })
    }

    fn signals(&self) -> impl Iterator<Item = Found<'_>> {
        self.dbc.messages.iter().flat_map(|message| self.signals_of(message))
    }

    fn signals_of<'a>(&'a self, message: &'a Message) -> impl Iterator<Item = Found<'a>> {
        message.signals.iter().map(move |signal| Found { database: self, message, signal })
    }
}

/// The one of `signals` that `path` names, if it names any.
fn select<'a>(signals: impl Iterator<Item = Found<'a>>, path: &str) -> Result<Option<Found<'a>>, SignalError> {
    let (name, number) = split_number(path);
    let mut matches = signals.filter(|found| found.is_called(name));
    if let Some(number) = number {
        return Ok(matches.nth(number - 1));
    }
    let matches: Vec<_> = matches.take(MAX_CHOICES_SHOWN).collect();
    match matches[..] {
        [] => Ok(None),
        [found] => Ok(Some(found)),
        _ => {
            Err(SignalError::Ambiguous { path: path.into(), choices: matches.into_iter().map(Found::choice).collect() })
        }
    }
}

/// Takes the `#2` off `Spare#2`.
fn split_number(path: &str) -> (&str, Option<usize>) {
    match path.rsplit_once('#').map(|(name, digits)| (name, digits.parse())) {
        Some((name, Ok(number @ 1..))) => (name, Some(number)),
        _ => (path, None),
    }
}

fn explain(error: &DbcError, text: &str) -> FileError {
    let DbcError::Pest(error) = error else { return FileError::Invalid(error.to_string()) };
    // The parser's text begins with ` --> LINE:COLUMN`, and the type that holds them is not public.
    let message = error.to_string();
    let number = message.split(|it: char| !it.is_ascii_digit()).find_map(|digits| digits.parse::<usize>().ok());
    let number = number.unwrap_or(1);
    let line = text.lines().nth(number.saturating_sub(1)).unwrap_or_default();
    FileError::InvalidLine { number, line: line.trim().chars().take(120).collect() }
}

impl<'a> Found<'a> {
    /// A name that [`Database::find`] takes for this signal and no other.
    pub(super) fn path(self) -> String {
        let path = format!("{}.{}", self.message_name(), self.name());
        let namesakes: Vec<_> = self.database.signals().filter(|found| found.is_called(&path)).collect();
        match namesakes.iter().position(|found| std::ptr::eq(found.signal, self.signal)) {
            Some(index) if namesakes.len() > 1 => format!("{path}#{}", index + 1),
            _ => path,
        }
    }

    pub(super) fn unit(self) -> &'a str {
        self.signal.unit.trim()
    }

    pub(super) fn value_names(self) -> Option<Vec<(i64, Name)>> {
        let names = self.database.dbc.value_descriptions_for_signal(self.message.id, &self.signal.name)?;
        Some(names.iter().map(|name| (name.id, Name::new(&name.description))).collect())
    }

    /// Another signal of the same message.
    pub(super) fn sibling(self, name: &str) -> Result<Self, SignalError> {
        let missing = || SignalError::NoSibling { message: self.message_name().into(), name: name.into() };
        select(self.database.signals_of(self.message), name)?.ok_or_else(missing)
    }

    pub(super) fn signal(self) -> Result<Signal, SignalError> {
        Ok(Signal {
            id: self.id(),
            message: self.message_name().into(),
            kind: self.kind()?,
            bits: self.bits()?,
            conditions: self.conditions()?,
            factor: self.signal.factor,
            offset: self.signal.offset,
        })
    }

    pub(super) fn bits(self) -> Result<Bits, SignalError> {
        let start = self.signal.start_bit;
        let length = self.signal.size;
        if start >= MAX_FRAME_BITS || !(1..=64).contains(&length) {
            return Err(SignalError::OutsideFrame { path: self.path(), start, length });
        }
        Ok(Bits::new(start as usize, length as usize, self.signal.byte_order == ByteOrder::BigEndian))
    }

    fn id(self) -> CanId {
        match self.message.id {
            MessageId::Standard(id) => CanId::Standard(id),
            MessageId::Extended(id) => CanId::Extended(id),
        }
    }

    fn message_name(self) -> &'a str {
        self.database.long_names.of_message(self.id()).unwrap_or(&self.message.name)
    }

    fn name(self) -> &'a str {
        let long_names = self.database.long_names.of_signals(self.id(), &self.signal.name);
        if long_names.is_empty() {
            return &self.signal.name;
        }
        // Names that were cut to the same 32 letters have their long forms in the same order.
        let index = self.namesakes_in_message().take_while(|signal| !std::ptr::eq(*signal, self.signal)).count();
        long_names.get(index).unwrap_or(&self.signal.name)
    }

    fn namesakes_in_message(self) -> impl Iterator<Item = &'a can_dbc::Signal> {
        self.message.signals.iter().filter(move |signal| signal.name == self.signal.name)
    }

    fn is_called(self, path: &str) -> bool {
        let name = match path.split_once('.') {
            Some((message, name)) if message == self.message.name || message == self.message_name() => name,
            Some(_) => return false,
            None => path,
        };
        name == self.signal.name || name == self.name()
    }

    /// Its path, and where it lies if only a number tells it from its namesakes.
    fn choice(self) -> String {
        let path = self.path();
        if !path.contains('#') {
            return format!("`{path}`");
        }
        let id = match self.id() {
            CanId::Standard(id) => u32::from(id),
            CanId::Extended(id) => id,
        };
        format!("`{path}` (bit {} of frame {id:X})", self.signal.start_bit)
    }

    fn kind(self) -> Result<Kind, SignalError> {
        let bits = self.signal.size;
        match self.database.dbc.extended_value_type_for_signal(self.message.id, &self.signal.name) {
            Some(SignalExtendedValueType::IEEEfloat32Bit) if bits == 32 => Ok(Kind::Float32),
            Some(SignalExtendedValueType::IEEEdouble64bit) if bits == 64 => Ok(Kind::Float64),
            Some(SignalExtendedValueType::IEEEfloat32Bit | SignalExtendedValueType::IEEEdouble64bit) => {
                Err(SignalError::FloatSize { path: self.path(), bits })
            }
            _ if self.signal.value_type == ValueType::Signed => Ok(Kind::Signed),
            _ => Ok(Kind::Unsigned),
        }
    }

    /// The signal's multiplexer, that one's multiplexer, and so on.
    fn conditions(self) -> Result<Vec<Condition>, SignalError> {
        let mut conditions = Vec::new();
        let mut current = self;
        while let Some((multiplexer, values)) = current.multiplexer()? {
            if conditions.len() == MAX_MULTIPLEXER_DEPTH {
                return Err(SignalError::MultiplexerLoop { path: self.path() });
            }
            conditions.push(Condition { bits: multiplexer.bits()?, values });
            current = multiplexer;
        }
        Ok(conditions)
    }

    fn multiplexer(self) -> Result<Option<(Self, Ranges)>, SignalError> {
        let own_value = match self.signal.multiplexer_indicator {
            MultiplexIndicator::MultiplexedSignal(value)
            | MultiplexIndicator::MultiplexorAndMultiplexedSignal(value) => Some(value),
            _ => None,
        };
        let lines = self.database.dbc.extended_multiplex.iter();
        let mut lines: Vec<_> =
            lines.filter(|line| line.message_id == self.message.id && line.signal_name == self.signal.name).collect();
        // The lines go by name, so those of a namesake must be told apart by the signal's own value.
        if self.namesakes_in_message().count() > 1 {
            let is_own = |first, last| own_value.is_some_and(|value| (first..=last).contains(&value));
            lines.retain(|line| line.mappings.iter().any(|range| is_own(range.min_value, range.max_value)));
        }
        if let Some(first) = lines.first() {
            let values = lines.iter().flat_map(|line| &line.mappings).map(|range| (range.min_value, range.max_value));
            return Ok(Some((self.sibling(&first.multiplexor_signal_name)?, values.collect())));
        }

        let Some(value) = own_value else { return Ok(None) };
        let is_multiplexer = |found: &Self| found.signal.multiplexer_indicator == MultiplexIndicator::Multiplexor;
        let multiplexer = self.database.signals_of(self.message).find(is_multiplexer);
        let multiplexer = multiplexer.ok_or_else(|| SignalError::NoMultiplexer { path: self.path() })?;
        Ok(Some((multiplexer, vec![(value, value)])))
    }
}
