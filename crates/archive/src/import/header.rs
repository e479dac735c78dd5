//! Takes a column's title apart into words, and finds the column that a user means.

use super::refusal::{Refusal, listed};
use super::unit::{Dimension, Unit};
use super::vocabulary::{self, PHRASES, Term};

/// No title has more words that matter.
pub(super) const MAX_TITLE_CHARS: usize = 200;
/// The degree signs of UTF-8 and of the Chinese, Korean and Japanese code pages, as western text shows them.
const GARBLED_DEGREES: [(&str, &str); 6] =
    [("Â°", "°"), ("¡ã", "°"), ("¡Æ", "°"), ("¡É", "℃"), ("\u{81}‹", "°"), ("\u{81}Ž", "℃")];

/// The words of a title, in lower case. `BMSCellVoltage01_mV` has `bms`, `cell`, `voltage`, `1` and `mv`.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Header {
    pub words: Vec<String>,
}

impl Header {
    pub(super) fn new(title: &str) -> Self {
        let mut title: String = title.chars().take(MAX_TITLE_CHARS).collect();
        for (garbled, sign) in GARBLED_DEGREES {
            title = title.replace(garbled, sign);
        }
        let words: Vec<_> = runs(&title).into_iter().flat_map(split_run).collect();
        let mut text = format!(" {} ", words.join(" "));
        for (phrase, word) in PHRASES {
            let phrase = if phrase.is_ascii() { format!(" {phrase} ") } else { (*phrase).into() };
            text = text.replace(&phrase, &format!(" {word} "));
        }
        Self { words: text.split_whitespace().map(String::from).collect() }
    }

    pub(super) fn has(&self, term: Term) -> bool {
        self.words.iter().any(|word| vocabulary::term(word) == Some(term))
    }

    pub(super) fn has_any(&self, terms: &[Term]) -> bool {
        terms.iter().any(|term| self.has(*term))
    }

    pub(super) fn has_word(&self, word: &str) -> bool {
        self.words.iter().any(|own| own == word)
    }

    /// Whether it is one of `names`, whose words have a space between them.
    pub(super) fn is_any(&self, names: &[&str]) -> bool {
        names.iter().any(|name| name.split(' ').eq(&self.words))
    }

    /// The words that are neither known nor its unit. They tell this column from others of its kind.
    pub(super) fn qualifiers(&self) -> impl Iterator<Item = &str> {
        let dimension = self.dimension();
        let is_qualifier = move |word: &&str| match vocabulary::term(word) {
            Some(term) => term == Term::Elsewhere,
            None => Unit::named(word).is_none_or(|unit| Some(unit.dimension) != dimension),
        };
        self.words.iter().map(String::as_str).filter(is_qualifier)
    }

    /// Each number, with its place among the words.
    pub(super) fn numbers(&self) -> impl Iterator<Item = (usize, usize)> {
        self.words.iter().enumerate().filter_map(|(place, word)| Some((place, word.parse().ok()?)))
    }

    pub(super) fn ends_in_number(&self) -> bool {
        self.numbers().any(|(place, _)| place + 1 == self.words.len())
    }

    /// What its words say that it measures, or else its unit.
    pub(super) fn dimension(&self) -> Option<Dimension> {
        // A lone letter may be a name, as in `Pack A voltage`. A longer unit is believed over the words.
        let sure_unit = self.units().filter(|(word, _)| word.len() > 1 || *word == "%").last();
        let by_words = [
            (Term::Temperature, Dimension::Temperature),
            (Term::Time, Dimension::Time),
            (Term::Resistance, Dimension::Resistance),
            (Term::Lead, Dimension::Resistance),
            (Term::Soc, Dimension::Share),
            (Term::Soh, Dimension::Share),
            (Term::Capacity, Dimension::Charge),
            (Term::Voltage, Dimension::Voltage),
            (Term::Current, Dimension::Current),
            (Term::Power, Dimension::Power),
        ];
        let by_words = by_words.into_iter().find(|(term, _)| self.has(*term)).map(|(_, dimension)| dimension);
        let by_unit = |(_, unit): (&str, Unit)| unit.dimension;
        sure_unit.map(by_unit).or(by_words).or_else(|| self.units().last().map(by_unit))
    }

    /// The unit of that dimension which it states.
    pub(super) fn unit(&self, dimension: Dimension) -> Option<Unit> {
        if dimension == Dimension::Time && self.words.last().is_some_and(|last| last == "min") {
            return Unit::named("min");
        }
        self.units().map(|(_, unit)| unit).filter(|unit| unit.dimension == dimension).last()
    }

    /// `min` is far more often the lowest than a minute, and `A0` or `A/C` is no current.
    fn units(&self) -> impl Iterator<Item = (&str, Unit)> {
        let is_input = self.words.len() > 1 && self.words[0] == "a";
        self.words
            .iter()
            .skip(usize::from(is_input))
            .filter(|word| *word != "min")
            .filter_map(|word| Some((word.as_str(), Unit::named(word)?)))
    }
}

/// Runs of letters, runs of digits, and the signs that are units.
fn runs(title: &str) -> Vec<&str> {
    let class = |letter: char| match letter {
        '0'..='9' => Some(0),
        '%' | '℃' | '℉' => Some(1),
        'º' => None,
        _ => letter.is_alphabetic().then_some(2),
    };
    let letters: Vec<_> = title.char_indices().collect();
    let runs = letters.chunk_by(|left, right| class(left.1) == class(right.1)).filter(|run| class(run[0].1).is_some());
    runs.map(|run| &title[run[0].0..][..run.iter().map(|(_, letter)| letter.len_utf8()).sum()]).collect()
}

fn is_known(word: &str) -> bool {
    vocabulary::term(word).is_some() || Unit::named(word).is_some()
}

fn split_run(run: &str) -> Vec<String> {
    if let Ok(number) = run.parse::<u64>() {
        return vec![number.to_string()];
    }
    if is_known(&run.to_lowercase()) {
        return vec![run.to_lowercase()];
    }
    let mut words: Vec<String> = Vec::new();
    for hump in humps(run) {
        // Capitals also stand within words, as in `mV` and `SoC`.
        match words.last_mut() {
            Some(last) if is_known(&format!("{last}{hump}")) => last.push_str(&hump),
            _ => words.push(hump),
        }
    }
    words.into_iter().flat_map(|word| unglue(&word, 3).unwrap_or_else(|| vec![word])).collect()
}

/// The parts of `BMSCellVoltage`, in lower case.
fn humps(run: &str) -> Vec<String> {
    let letters: Vec<_> = run.chars().collect();
    let mut humps = vec![String::new()];
    for (index, letter) in letters.iter().enumerate() {
        let follows_small = index > 0 && letters[index - 1].is_lowercase();
        let precedes_small = index > 0 && letters.get(index + 1).is_some_and(|next| next.is_lowercase());
        if letter.is_uppercase() && (follows_small || precedes_small) {
            humps.push(String::new());
        }
        if let Some(hump) = humps.last_mut() {
            hump.extend(letter.to_lowercase());
        }
    }
    humps
}

/// The known words that `cellvoltage` or `vbat` is made of. Of the short ones, only a quantity's letter counts.
fn unglue(word: &str, max_parts: usize) -> Option<Vec<String>> {
    if is_known(word) {
        return Some(vec![word.into()]);
    }
    let is_part = |part: &str| is_known(part) && (part.len() >= 3 || ["v", "u", "i", "t", "mv"].contains(&part));
    let cuts = word.char_indices().rev().map(|(at, _)| word.split_at(at)).filter(|_| max_parts > 1);
    cuts.filter(|(first, _)| is_part(first)).find_map(|(first, rest)| {
        let rest = unglue(rest, max_parts - 1).filter(|parts| parts.iter().all(|part| is_part(part)))?;
        Some([vec![first.to_owned()], rest].concat())
    })
}

/// The columns that `wanted` means: a title, `#3` for the third, or a pattern with `*`. There is at least one.
pub(super) fn find_all(titles: &[String], field: &str, wanted: &str) -> Result<Vec<usize>, Refusal> {
    let pattern = wanted.to_lowercase();
    let tests: [&dyn Fn(usize) -> bool; 3] =
        [&|index| titles[index] == wanted, &|index| wanted == format!("#{}", index + 1), &|index| {
            fits(&titles[index].to_lowercase(), &pattern)
        }];
    let mut found = tests.iter().map(|test| (0..titles.len()).filter(|index| test(*index)).collect::<Vec<_>>());
    found.find(|columns| !columns.is_empty()).ok_or_else(|| Refusal::NoSuchColumn {
        field: field.into(),
        wanted: wanted.into(),
        present: listed(titles.iter().map(String::as_str)),
    })
}

/// The one column that `wanted` means, or none if that is empty.
pub(super) fn find(titles: &[String], field: &str, wanted: &str) -> Result<Option<usize>, Refusal> {
    if wanted.is_empty() {
        return Ok(None);
    }
    match find_all(titles, field, wanted)?[..] {
        [column] => Ok(Some(column)),
        ref columns => Err(several(titles, field, columns)),
    }
}

/// The refusal to choose among `columns`, of which there are at least two.
pub(super) fn several(titles: &[String], field: &str, columns: &[usize]) -> Refusal {
    let described: Vec<_> =
        columns.iter().take(6).map(|index| format!("{:?} (#{})", titles[*index], index + 1)).collect();
    let example = format!("'{field}=#{}'", columns[0] + 1);
    Refusal::SeveralColumns { field: field.into(), candidates: described.join(" or "), example }
}

fn fits(title: &str, pattern: &str) -> bool {
    let Some((start, pattern)) = pattern.split_once('*') else { return title == pattern };
    let (middle, end) = pattern.rsplit_once('*').unwrap_or(("", pattern));
    let between = title.strip_prefix(start).and_then(|rest| rest.strip_suffix(end));
    between.and_then(|rest| middle.split('*').try_fold(rest, |rest, part| Some(rest.split_once(part)?.1))).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_the_words_however_they_are_joined() {
        for (title, words) in [
            ("BMSCellVoltage01_mV", "bms cell voltage 1 mv"),
            ("ShuntSoC", "shunt soc"),
            ("State of Charge (%)", "soc %"),
            ("cellvoltage12", "cell voltage 12"),
            ("Vbat[mV]", "v bat mv"),
            ("Pack T1 °F", "pack t 1 f"),
            ("Zellspannung 3", "zell spannung 3"),
            ("单体电压7(mV)", "cell voltage 7 mv"),
            ("Temp (Â°C)", "temp c"),
            ("Current (M A)", "current ma"),
            ("timer", "timer"),
        ] {
            assert_eq!(Header::new(title).words.join(" "), words);
        }
    }
}
