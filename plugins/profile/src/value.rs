//! The kinds of value: numbers, lists, switches, named states and text.

use packwatch_model::MAX_CELLS;
use packwatch_sdk::wire::Wire;
use packwatch_sdk::{Name, Value};
use toml::Spanned;

use crate::block::Scope;
use crate::error::{Mistake, identifier};
use crate::field::Field;
use crate::numbers::whole_number;
use crate::registers::{Place, Registers};
use crate::syntax::{NumberType, ValueSyntax};

type Key = Spanned<String>;

const FIELD_KEYS: &[&str] = &["type", "low_word_first", "bits", "no_value"];
const SCALE_KEYS: &[&str] = &["zero", "scale", "divide_by"];
const MAX_CHARACTERS: u16 = 250;

/// Refuses a key that would be ignored, since its author expects it to do something.
fn check_keys(syntax: &ValueSyntax, key: &Key, kind: &str, allowed: &[&[&str]]) -> Result<(), Mistake> {
    match syntax.special_keys().find(|given| !allowed.iter().any(|keys| keys.contains(given))) {
        Some(given) => Err(Mistake::at(key, format!("{kind} takes no `{given}`; remove it"))),
        None => Ok(()),
    }
}

/// `(raw - zero) * scale / divide_by`, with the scale as a fraction so that the result has the digits that were sent.
struct Scale {
    zero: f64,
    numerator: f64,
    denominator: f64,
}

impl Scale {
    fn new(syntax: &ValueSyntax, key: &Key) -> Result<Self, Mistake> {
        let scale = syntax.scale.unwrap_or(1.0);
        let divisor = syntax.divide_by.unwrap_or(1.0);
        let zero = syntax.zero.unwrap_or(0.0);
        let is_usable = |factor: f64| (1e-12..=1e12).contains(&factor.abs());
        if !is_usable(scale) || !is_usable(divisor) || !(-1e12..=1e12).contains(&zero) {
            return Err(Mistake::at(key, "`scale` and `divide_by` cannot be 0, and no number here can be past 1e12"));
        }
        let digits = scale.to_string().split_once('.').map_or(0, |(_, decimals)| decimals.len());
        let power = 10_f64.powi(digits as i32);
        Ok(Self { zero, numerator: (scale * power).round(), denominator: power * divisor })
    }

    /// Adding zero turns a negative zero into a plain one.
    fn apply(&self, raw: f64) -> f64 {
        (raw - self.zero) * self.numerator / self.denominator + 0.0
    }
}

pub(crate) struct Number {
    field: Field,
    scale: Scale,
    is_absolute: bool,
    minus: Option<Field>,
    negative_when: Option<Switch>,
}

impl Number {
    pub(crate) fn new(syntax: &ValueSyntax, scope: Scope<'_>, key: &Key) -> Result<Self, Mistake> {
        check_keys(
            syntax,
            key,
            "a number",
            &[FIELD_KEYS, SCALE_KEYS, &["absolute", "minus_register", "negative_when"]],
        )?;
        let field = Field::new(syntax, NumberType::U16, scope, key)?;
        let twin = |register| ValueSyntax {
            register,
            function: Some(field.place.function as u8),
            number_type: syntax.number_type,
            low_word_first: syntax.low_word_first,
            no_value: syntax.no_value.clone(),
            ..ValueSyntax::default()
        };
        let minus = syntax.minus_register.map(|register| Field::new(&twin(register), NumberType::U16, scope, key));
        let negative_when = syntax.negative_when.as_ref().map(|switch| Switch::new(switch, scope, key));
        Ok(Self {
            field,
            scale: Scale::new(syntax, key)?,
            is_absolute: syntax.absolute.unwrap_or(false),
            minus: minus.transpose()?,
            negative_when: negative_when.transpose()?,
        })
    }

    pub(crate) fn read(&self, registers: &Registers<'_>) -> Option<f64> {
        let mut raw = self.field.number(registers)?;
        if let Some(minus) = &self.minus {
            raw -= minus.number(registers)?.abs();
        }
        let number = self.scale.apply(raw);
        match &self.negative_when {
            Some(switch) if switch.read(registers)? => Some(0.0 - number.abs()),
            Some(_) => Some(number.abs()),
            None if self.is_absolute => Some(number.abs()),
            None => Some(number),
        }
    }
}

pub(crate) struct List {
    field: Field,
    scale: Scale,
    length: usize,
    count: Option<Place>,
}

impl List {
    pub(crate) fn new(
        syntax: &ValueSyntax,
        usual_type: NumberType,
        scope: Scope<'_>,
        key: &Key,
    ) -> Result<Self, Mistake> {
        check_keys(syntax, key, "a list", &[FIELD_KEYS, SCALE_KEYS, &["length", "count_register"]])?;
        let length = usize::from(syntax.length.unwrap_or(0));
        if !(1..=MAX_CELLS).contains(&length) {
            return Err(Mistake::at(
                key,
                format!("a list needs a `length` from 1 to {MAX_CELLS}; give the most it holds"),
            ));
        }
        let field = Field::new(syntax, usual_type, scope, key)?;
        let count = syntax.count_register.map(|register| scope.locate(register, syntax.function, key)).transpose()?;
        Ok(Self { field, scale: Scale::new(syntax, key)?, length, count })
    }

    /// `None` unless the replies hold all of it, since part of a list would pass for a shorter one.
    pub(crate) fn read(&self, registers: &Registers<'_>) -> Option<Vec<Option<f64>>> {
        let length = match self.count {
            Some(count) => self.length.min(registers.number(count, 0, 16)? as usize),
            None => self.length,
        };
        let item = |index| Some(self.field.raw(registers, index)?.number().map(|raw| self.scale.apply(raw)));
        (0..length).map(item).collect()
    }

    /// Like [`List::read`]. Without a count, the zeros at its end are cells that the pack does not have.
    pub(crate) fn read_cells(&self, registers: &Registers<'_>) -> Option<Vec<Option<f64>>> {
        let mut cells_v = self.read(registers)?;
        while self.count.is_none() && cells_v.last().is_some_and(|last| last.is_none_or(|volts| volts == 0.0)) {
            cells_v.pop();
        }
        Some(cells_v)
    }
}

pub(crate) struct Switch {
    field: Field,
    on: Option<Vec<u32>>,
    off: Option<Vec<u32>>,
}

impl Switch {
    pub(crate) fn new(syntax: &ValueSyntax, scope: Scope<'_>, key: &Key) -> Result<Self, Mistake> {
        check_keys(syntax, key, "a switch", &[FIELD_KEYS, &["on", "off"]])?;
        Ok(Self {
            field: Field::new(syntax, NumberType::U16, scope, key)?,
            on: syntax.on.clone(),
            off: syntax.off.clone(),
        })
    }

    pub(crate) fn read(&self, registers: &Registers<'_>) -> Option<bool> {
        let raw = self.field.number(registers)?;
        let is_in = |codes: &[u32]| codes.iter().any(|code| f64::from(*code) == raw);
        match (&self.on, &self.off) {
            (Some(on), Some(off)) => (is_in(on) || is_in(off)).then(|| is_in(on)),
            (Some(on), None) => Some(is_in(on)),
            (None, Some(off)) => Some(!is_in(off)),
            (None, None) => Some(raw != 0.0),
        }
    }
}

/// An extra value, a setting or a part of the identity. Its keys say what kind it is.
pub(crate) enum Any {
    Number(Number),
    List(List),
    Switch(Switch),
    State { field: Field, names: Vec<(u32, Name)> },
    Text { place: Place, characters: usize },
}

impl Any {
    pub(crate) fn new(syntax: &ValueSyntax, scope: Scope<'_>, key: &Key) -> Result<Self, Mistake> {
        if let Some(characters) = syntax.characters {
            check_keys(syntax, key, "text", &[&["characters"]])?;
            if !(1..=MAX_CHARACTERS).contains(&characters) {
                return Err(Mistake::at(key, format!("`characters` must be from 1 to {MAX_CHARACTERS}")));
            }
            let place = scope.locate(syntax.register, syntax.function, key)?;
            scope.check_extent(place, 8 * usize::from(characters), key)?;
            return Ok(Self::Text { place, characters: characters.into() });
        }
        if syntax.length.is_some() {
            return List::new(syntax, NumberType::U16, scope, key).map(Self::List);
        }
        let field = Field::new(syntax, NumberType::U16, scope, key)?;
        if let Some(states) = &syntax.states {
            check_keys(syntax, key, "a state", &[FIELD_KEYS, &["states"]])?;
            let mut names = Vec::new();
            for (code, name) in states {
                let not_a_code =
                    || Mistake::at(key, format!("{code:?} is no number; write states like {{ 0 = \"idle\" }}"));
                names.push((whole_number(code).ok_or_else(not_a_code)?, identifier(name, key)?));
            }
            return Ok(Self::State { field, names });
        }
        if field.width() == 1 || syntax.on.is_some() || syntax.off.is_some() {
            return Switch::new(syntax, scope, key).map(Self::Switch);
        }
        Number::new(syntax, scope, key).map(Self::Number)
    }

    pub(crate) fn read(&self, registers: &Registers<'_>) -> Option<Value> {
        match self {
            Self::Number(number) => number.read(registers).map(Value::from),
            Self::List(list) => list.read(registers).map(Value::from),
            Self::Switch(switch) => switch.read(registers).map(Value::from),
            Self::State { field, names } => {
                let raw = field.number(registers)?;
                let named = names.iter().find(|(code, _)| f64::from(*code) == raw);
                Some(named.map_or_else(|| format!("code_{raw}").into(), |(_, name)| name.clone().into()))
            }
            Self::Text { place, characters } => {
                let byte = |index| registers.number(*place, index, 8).map(|byte| byte as u8);
                let bytes = (0..*characters).map(byte).collect::<Option<Vec<u8>>>()?;
                // Memory that was never written reads FF.
                let length = bytes.iter().position(|byte| *byte == 0xFF).unwrap_or(bytes.len());
                bytes.text(0, length).map(Value::from)
            }
        }
    }
}
