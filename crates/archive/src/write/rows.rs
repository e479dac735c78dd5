//! Turns an event into a row, column by column in the order of [`schema`](crate::schema::schema).

use packwatch_model::{Body, Event, FieldRef, Fields, Reading, Value};

use super::columns::{Columns, Leaf, Word};

pub(crate) fn push(columns: &mut Columns, Event { time, pack, body }: &Event) {
    let mut row = Row { leaves: &mut columns.leaves, next: 0 };
    row.optional(time.map(|time| time.as_millisecond().cast_unsigned()));
    row.required(body.kind().as_str());
    row.optional(pack.id.site.as_deref());
    row.required(pack.id.name.as_str());
    row.required(pack.protocol.as_str());
    row.map(pack.labels.iter().map(|(key, value)| (key.as_str(), value.as_str())));
    match body {
        Body::Reading(reading) => row.reading(reading),
        Body::Info(info) => {
            row.optional(info.model.as_deref());
            row.optional(info.hardware_version.as_deref());
            row.optional(info.firmware_version.as_deref());
            row.optional(info.serial_number.as_deref());
            row.optional(info.device_name.as_deref());
            row.optional(info.factory_password);
            row.named_values(&info.extra);
        }
        Body::Settings(settings) => row.named_values(&settings.values),
        Body::Link(link) => {
            row.required(link.state.as_str());
            row.optional(link.reason.as_deref());
        }
        Body::Alarm(alarm) => {
            row.required(alarm.rule.as_str());
            row.required(alarm.state.as_str());
            row.required(alarm.severity.as_str());
            row.required(alarm.message.as_str());
            row.optional(alarm.value);
            row.required(alarm.quiet);
        }
    }
    debug_assert_eq!(row.next, row.leaves.len());
}

struct Row<'a> {
    leaves: &'a mut [Leaf],
    next: usize,
}

impl Row<'_> {
    fn reading(&mut self, reading: &Reading) {
        for (_, value) in reading.fields() {
            match value {
                FieldRef::Number(number) => self.optional(*number),
                FieldRef::Count(count) => self.optional(count.map(u64::from)),
                FieldRef::LongCount(number) | FieldRef::Code(number) => self.optional(*number),
                FieldRef::Switch(state) => self.optional(*state),
                FieldRef::Flag(flag) => self.required(*flag),
                FieldRef::Cells(cells) => self.list((!cells.is_empty()).then(|| cells.iter().copied())),
                FieldRef::Sensors(sensors) => self.map(sensors.iter().map(|(name, value)| (name.as_str(), *value))),
                FieldRef::Protections(active) => {
                    self.list(active.as_ref().map(|active| active.iter().map(|name| Some(name.as_str()))));
                }
                FieldRef::Extra(values) => self.named_values(values),
            }
        }
    }

    /// Fills the keys and the values of four maps in one pass.
    fn named_values(&mut self, fields: &Fields) {
        let maps = self.take(8).as_chunks_mut().0;
        let mut repetitions = [0; 4];
        for (name, value) in fields.iter() {
            let index = match value {
                Value::Number(_) => 0,
                Value::Flag(_) => 1,
                Value::Text(_) => 2,
                Value::PerCell(_) => 3,
            };
            let [keys, values] = &mut maps[index];
            let repetition = std::mem::replace(&mut repetitions[index], 1);
            keys.push(repetition, Some(name.as_str()));
            match value {
                Value::Number(number) => values.push(repetition, Some(*number)),
                Value::Flag(flag) => values.push(repetition, Some(*flag)),
                Value::Text(text) => values.push(repetition, Some(text.as_str())),
                Value::PerCell(cells) => values.push_list([repetition, 2], cells.iter().copied()),
            }
        }
        for ([keys, values], repetition) in maps.iter_mut().zip(repetitions) {
            if repetition == 0 {
                keys.push_nothing();
                values.push_nothing();
            }
        }
    }

    fn required(&mut self, value: impl Word) {
        self.optional(Some(value));
    }

    fn optional(&mut self, value: Option<impl Word>) {
        self.take(1)[0].push(0, value);
    }

    fn list<T: Word>(&mut self, elements: Option<impl Iterator<Item = Option<T>>>) {
        let leaf = &mut self.take(1)[0];
        match elements {
            Some(elements) => leaf.push_list([0, 1], elements),
            None => leaf.push_nothing(),
        }
    }

    fn map<'a, T: Word>(&mut self, entries: impl ExactSizeIterator<Item = (&'a str, T)>) {
        let leaves = self.take(2);
        if entries.len() == 0 {
            leaves[0].push_nothing();
            leaves[1].push_nothing();
        }
        for (index, (key, value)) in entries.enumerate() {
            leaves[0].push((index > 0).into(), Some(key));
            leaves[1].push((index > 0).into(), Some(value));
        }
    }

    fn take(&mut self, count: usize) -> &mut [Leaf] {
        self.next += count;
        &mut self.leaves[self.next - count..self.next]
    }
}
