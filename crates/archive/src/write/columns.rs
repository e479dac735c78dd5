//! A row group in the making.
//!
//! Arrow's writer keeps an encoder and a compressor alive for every column, which alone would exceed the collector's
//! memory target. So values are gathered here, already with Parquet's levels, and written one column after another.

use std::collections::HashMap;
use std::io::Write;

use parquet::column::writer::{ColumnWriter, ColumnWriterImpl};
use parquet::data_type::{ByteArray, DataType};
use parquet::errors::{ParquetError, Result};
use parquet::file::writer::SerializedRowGroupWriter;
use parquet::schema::types::SchemaDescriptor;

/// About how many values are handed to the writer at a time.
const CHUNK: usize = 1024;

pub(crate) struct Columns {
    pub(crate) leaves: Vec<Leaf>,
}

impl Columns {
    pub(crate) fn new(schema: &SchemaDescriptor) -> Self {
        let leaves = schema.columns().iter().map(|column| Leaf {
            present: column.max_def_level() as u8,
            levels: Vec::new(),
            words: Vec::new(),
            texts: Texts::default(),
        });
        Self { leaves: leaves.collect() }
    }

    pub(crate) fn rows(&self) -> usize {
        self.leaves[0].levels.len()
    }

    /// The memory that the values take.
    pub(crate) fn bytes(&self) -> usize {
        self.leaves.iter().map(|leaf| leaf.levels.len() + size_of_val(&*leaf.words) + leaf.texts.bytes).sum()
    }

    /// Writes the rows and forgets them.
    pub(crate) fn drain_into(&mut self, mut group: SerializedRowGroupWriter<impl Write + Send>) -> Result<()> {
        for leaf in &mut self.leaves {
            let mut column = group.next_column()?.ok_or_else(|| ParquetError::General("too few columns".into()))?;
            match column.untyped() {
                ColumnWriter::BoolColumnWriter(writer) => leaf.write(writer, |word| word != 0),
                ColumnWriter::Int64ColumnWriter(writer) => leaf.write(writer, u64::cast_signed),
                ColumnWriter::DoubleColumnWriter(writer) => leaf.write(writer, f64::from_bits),
                ColumnWriter::ByteArrayColumnWriter(writer) => {
                    leaf.write(writer, |word| leaf.texts.all[word as usize].clone())
                }
                _ => Err(ParquetError::General("a column has a type that the schema does not use".into())),
            }?;
            column.close()?;
            leaf.levels.clear();
            leaf.words.clear();
            leaf.texts = Texts::default();
        }
        group.close().map(drop)
    }
}

/// One physical column.
pub(crate) struct Leaf {
    /// The definition level of a value that is there.
    present: u8,
    /// The repetition level in the high four bits, and the definition level in the low four.
    levels: Vec<u8>,
    /// The bits of a number, 0 or 1 for a flag, or the index of a text.
    words: Vec<u64>,
    texts: Texts,
}

/// Where a value goes: 0 begins a row, 1 continues the outer list or map, and 2 a list within a map.
pub(crate) type Repetition = u8;

impl Leaf {
    #[inline]
    pub(crate) fn push(&mut self, repetition: Repetition, value: Option<impl Word>) {
        self.levels.push(repetition << 4 | (self.present - u8::from(value.is_none())));
        if let Some(value) = value {
            self.words.push(value.word(&mut self.texts));
        }
    }

    /// Adds a list, whose first element repeats at `first` and whose others at `others`.
    #[inline]
    pub(crate) fn push_list<T: Word>(
        &mut self,
        [first, others]: [Repetition; 2],
        mut elements: impl Iterator<Item = Option<T>>,
    ) {
        match elements.next() {
            Some(element) => self.push(first, element),
            None => self.levels.push(first << 4 | (self.present - 2)),
        }
        for element in elements {
            self.push(others, element);
        }
    }

    /// Adds a row whose list is null or whose map is empty.
    pub(crate) fn push_nothing(&mut self) {
        self.levels.push(0);
    }

    fn write<T: DataType>(&self, writer: &mut ColumnWriterImpl<T>, value: impl Fn(u64) -> T::T) -> Result<()> {
        let mut levels = &self.levels[..];
        let mut words = &self.words[..];
        let mut last_words: &[u64] = &[];
        let mut repetitions = Vec::new();
        let mut definitions = Vec::new();
        let mut values = Vec::new();
        while !levels.is_empty() {
            // The writer takes only whole rows.
            let rest_of_row = levels.iter().skip(CHUNK).take_while(|level| *level >> 4 != 0).count();
            let (chunk, later_levels) = levels.split_at(levels.len().min(CHUNK) + rest_of_row);
            levels = later_levels;
            repetitions.clear();
            repetitions.extend(chunk.iter().map(|level| i16::from(level >> 4)));
            definitions.clear();
            definitions.extend(chunk.iter().map(|level| i16::from(level & 0xf)));
            let count = chunk.iter().filter(|level| *level & 0xf == self.present).count();
            let (chunk_words, later_words) = words.split_at(count);
            words = later_words;
            // Names repeat from chunk to chunk, and each copy of one would count a reference.
            if chunk_words != last_words {
                values.clear();
                values.extend(chunk_words.iter().map(|word| value(*word)));
            }
            last_words = chunk_words;
            writer.write_batch(&values, Some(&definitions), Some(&repetitions))?;
        }
        Ok(())
    }
}

/// A value that a column can hold.
pub(crate) trait Word {
    fn word(self, texts: &mut Texts) -> u64;
}

impl Word for f64 {
    fn word(self, _: &mut Texts) -> u64 {
        self.to_bits()
    }
}

impl Word for u64 {
    fn word(self, _: &mut Texts) -> u64 {
        self
    }
}

impl Word for bool {
    fn word(self, _: &mut Texts) -> u64 {
        self.into()
    }
}

impl Word for &str {
    #[inline]
    fn word(self, texts: &mut Texts) -> u64 {
        texts.index(self) as u64
    }
}

/// The different texts of a column.
#[derive(Default)]
pub(crate) struct Texts {
    all: Vec<ByteArray>,
    indices: HashMap<Box<str>, usize>,
    /// For each text, the one that followed it last time. Rows repeat, so that guess nearly always spares the hash.
    followers: Vec<usize>,
    last: usize,
    bytes: usize,
}

impl Texts {
    #[inline]
    fn index(&mut self, text: &str) -> usize {
        let guess = self.followers.get(self.last).copied().filter(|guess| self.all[*guess].data() == text.as_bytes());
        self.last = guess.unwrap_or_else(|| self.look_up(text));
        self.last
    }

    fn look_up(&mut self, text: &str) -> usize {
        let index = self.indices.get(text).copied().unwrap_or_else(|| {
            self.indices.insert(text.into(), self.all.len());
            self.all.push(text.into());
            self.followers.push(0);
            self.bytes += 2 * text.len() + 100;
            self.all.len() - 1
        });
        self.followers[self.last] = index;
        index
    }
}
