//! Words of alarm bits and levels.

use packwatch_sdk::protection::{SHARED, UNNAMED_FAULT};
use packwatch_sdk::{Name, Protections, Reading};
use toml::Spanned;

use crate::block::Scope;
use crate::error::{Mistake, identifier, nearest};
use crate::field::Field;
use crate::numbers::Run;
use crate::registers::Registers;
use crate::syntax::{AlarmsSyntax, NumberType, ValueSyntax};

const MAX_WORDS: usize = 64;

/// All the alarm words of a map.
pub(crate) struct Alarms(Vec<Word>);

struct Word {
    field: Field,
    alarms: Vec<Alarm>,
    /// The bits that have a name, or are known to be no alarm.
    known: u32,
    has_protections: bool,
    has_warnings: bool,
}

/// Some bits that are read as a level. Level 0 is no alarm.
struct Alarm {
    name: Name,
    mask: u32,
    /// From here on it is a protection, and below it a warning.
    trip_level: Option<u32>,
}

/// What the words hold.
#[derive(Default)]
struct Active {
    protections: Protections,
    warnings: Protections,
    unnamed_bits: Vec<String>,
}

impl Alarms {
    pub(crate) fn new(
        words: &[Spanned<AlarmsSyntax>],
        own_names: &[String],
        scope: Scope<'_>,
    ) -> Result<Self, Mistake> {
        if let Some(word) = words.get(MAX_WORDS) {
            return Err(Mistake::at(word, format!("a map has {MAX_WORDS} words of alarms at most")));
        }
        words.iter().map(|word| Word::new(word, own_names, scope)).collect::<Result<_, _>>().map(Self)
    }

    pub(crate) fn read(&self, registers: &Registers<'_>, reading: &mut Reading) {
        let mut active = Active::default();
        let mut has_all_protections = self.0.iter().any(|word| word.has_protections);
        let mut has_all_warnings = self.0.iter().any(|word| word.has_warnings);
        let mut code = 0_u64;
        let mut code_bits = 0;
        for word in &self.0 {
            let Some(bits) = word.field.number(registers) else {
                has_all_protections &= !word.has_protections;
                has_all_warnings &= !word.has_warnings;
                continue;
            };
            let tripped = word.read(bits as u32, &mut active);
            if word.has_protections {
                code |= u64::from(tripped).unbounded_shl(code_bits);
                code_bits += word.field.width();
            }
        }

        // With a word missing, an empty list would claim too much. A fault in the others must still get through.
        if has_all_protections || !active.protections.is_empty() {
            reading.protections = Some(active.protections);
        }
        reading.protections_raw = (has_all_protections && code_bits <= u64::BITS).then_some(code);
        if has_all_warnings || !active.warnings.is_empty() {
            let names: Vec<_> = active.warnings.iter().map(Name::as_str).collect();
            reading.extra.set("warnings", names.join(","));
        }
        if !active.unnamed_bits.is_empty() {
            reading.extra.set("unnamed_bits", active.unnamed_bits.join(","));
        }
    }
}

impl Word {
    fn new(place: &Spanned<AlarmsSyntax>, own_names: &[String], scope: Scope<'_>) -> Result<Self, Mistake> {
        let syntax = place.get_ref();
        let number_type = syntax.number_type.unwrap_or(NumberType::U16);
        if number_type.is_signed() || number_type == NumberType::F32 {
            return Err(Mistake::at(place, "a word of alarms has no sign; use the `type` \"u8\", \"u16\" or \"u32\""));
        }
        let field = ValueSyntax {
            register: syntax.register,
            function: syntax.function,
            number_type: Some(number_type),
            low_word_first: syntax.low_word_first,
            ..ValueSyntax::default()
        };
        let level_bits = syntax.level_bits.unwrap_or(2);
        let trip_level = u32::from(syntax.trip_level.unwrap_or(2));
        if !(1..=8).contains(&level_bits) || !(1..1 << level_bits).contains(&trip_level) {
            return Err(Mistake::at(
                place,
                "`level_bits` must be from 1 to 8, and `trip_level` a level above 0 in those",
            ));
        }
        let mut word = Self {
            field: Field::new(&field, number_type, scope, place)?,
            alarms: Vec::new(),
            known: 0,
            has_protections: !syntax.protections.is_empty() || !syntax.levels.is_empty() || syntax.warnings.is_empty(),
            has_warnings: !syntax.warnings.is_empty() || !syntax.levels.is_empty(),
        };
        for run in &syntax.ignore {
            word.claim(run, place)?;
        }
        for (key, name) in &syntax.warnings {
            let mask = word.claim(&bits_of(key)?, key)?;
            word.alarms.push(Alarm { name: identifier(name, key)?, mask, trip_level: None });
        }
        for (key, name) in &syntax.protections {
            let mask = word.claim(&bits_of(key)?, key)?;
            word.alarms.push(Alarm { name: protection(name, own_names, key)?, mask, trip_level: Some(1) });
        }
        for (key, name) in &syntax.levels {
            let (first, last) = bits_of(key)?.0.into_inner();
            if first != last {
                return Err(Mistake::at(key, "give only a level's lowest bit, and its width in `level_bits`"));
            }
            let mask = word.claim(&Run(first..=first.saturating_add(level_bits - 1)), key)?;
            word.alarms.push(Alarm { name: protection(name, own_names, key)?, mask, trip_level: Some(trip_level) });
        }
        Ok(word)
    }

    /// Marks some bits as known, and gives their mask.
    fn claim<T>(&mut self, run: &Run, place: &Spanned<T>) -> Result<u32, Mistake> {
        let mut mask = 0;
        for bit in run.0.clone().map(u32::from) {
            if bit >= self.field.width() {
                return Err(Mistake::at(place, format!("this `type` has no bit {bit}; bits count from 0")));
            }
            if self.known >> bit & 1 == 1 {
                return Err(Mistake::at(place, format!("bit {bit} has two meanings; keep one")));
            }
            mask |= 1 << bit;
        }
        self.known |= mask;
        Ok(mask)
    }

    /// Adds what `bits` mean to `active`, and gives those of them that are protections.
    fn read(&self, bits: u32, active: &mut Active) -> u32 {
        let mut tripped = 0;
        for alarm in self.alarms.iter().filter(|alarm| bits & alarm.mask != 0) {
            let level = (bits & alarm.mask) >> alarm.mask.trailing_zeros();
            if alarm.trip_level.is_some_and(|trip_level| level >= trip_level) {
                active.protections.insert(alarm.name.clone());
                tripped |= bits & alarm.mask;
            } else {
                active.warnings.insert(alarm.name.clone());
            }
        }
        let unnamed = bits & !self.known;
        if unnamed != 0 {
            let list = if self.has_protections { &mut active.protections } else { &mut active.warnings };
            list.insert(UNNAMED_FAULT);
            active.unnamed_bits.push(format!("{}:0x{unnamed:X}", self.field.place.register));
        }
        tripped | unnamed
    }
}

fn bits_of(key: &Spanned<String>) -> Result<Run, Mistake> {
    let not_bits = || Mistake::at(key, format!("{:?} is no bit; write one like 3, or several like 0-7", key.get_ref()));
    Run::parse(key.get_ref()).ok_or_else(not_bits)
}

/// A misspelt protection would match no alarm rule, so any that brands do not share must be declared.
fn protection(name: &str, own_names: &[String], key: &Spanned<String>) -> Result<Name, Mistake> {
    let known = || SHARED.iter().map(|(shared, _)| *shared).chain(own_names.iter().map(String::as_str));
    let name = identifier(name, key)?;
    if known().any(|known| name == known) {
        return Ok(name);
    }
    let nearest = nearest(&name, known());
    Err(Mistake::at(key, format!("there is no protection `{name}`; use `{nearest}`, or add it to `own_protections`")))
}
