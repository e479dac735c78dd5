use crate::protection::{SHARED, UNNAMED_FAULT};
use crate::{Protections, Reading, extra};

/// What the bits of a word of alarms mean. A set bit that the table does not know is [`UNNAMED_FAULT`], so that a
/// fault is never lost for want of a name.
///
/// ```
/// use packwatch_sdk::AlarmBits;
/// use packwatch_sdk::protection::{SHORT_CIRCUIT, UNNAMED_FAULT};
///
/// // Bit 7 says "full", which is no fault.
/// const ALARMS: AlarmBits = AlarmBits::new(&[(0, SHORT_CIRCUIT), (1, "fuse_fault")]).ignoring(1 << 7);
///
/// assert!(ALARMS.active(0b1000_0001).iter().eq([SHORT_CIRCUIT]));
/// assert!(ALARMS.active(0b0000_0100).iter().eq([UNNAMED_FAULT]));
/// assert_eq!(ALARMS.own_names(), ["fuse_fault"]);
/// ```
#[derive(Clone, Copy, Debug)]
pub struct AlarmBits {
    names: &'static [(u32, &'static str)],
    known: u64,
}

impl AlarmBits {
    /// A table of each bit's number, from 0 to 63, and its name. Several bits may share a name.
    pub const fn new(names: &'static [(u32, &'static str)]) -> Self {
        let mut known = 0;
        let mut index = 0;
        while index < names.len() {
            known |= 1 << names[index].0;
            index += 1;
        }
        Self { names, known }
    }

    /// The same table, in which the bits of `states` are known to be no alarms.
    pub const fn ignoring(self, states: u64) -> Self {
        Self { known: self.known | states, ..self }
    }

    /// The alarms that are set in `word`.
    #[inline]
    pub fn active(self, word: u64) -> Protections {
        if word == 0 {
            return Protections::default();
        }
        let mut active = Protections::from_bits(word, self.names);
        if word & !self.known != 0 {
            active.insert(UNNAMED_FAULT);
        }
        active
    }

    /// Sets the reading's protections and their raw code.
    #[inline]
    pub fn set_protections(self, reading: &mut Reading, word: u64) {
        reading.protections = Some(self.active(word));
        reading.protections_raw = Some(word);
    }

    /// Sets the extra `warnings`, which has the names joined by commas. A warning is not a protection.
    pub fn set_warnings(self, reading: &mut Reading, word: u64) {
        let active = self.active(word);
        let names: Vec<_> = active.iter().map(|name| name.as_str()).collect();
        reading.extra.set("warnings", names.join(","));
    }

    /// The names that brands do not share, for [`Descriptor::protections`](crate::Descriptor::protections).
    pub fn own_names(self) -> Vec<String> {
        let all = Protections::from_bits(u64::MAX, self.names);
        let own = all.iter().filter(|name| SHARED.iter().all(|(shared, _)| *name != shared));
        own.map(ToString::to_string).collect()
    }
}

/// Sets the extra [`BALANCING_CELLS`](extra::BALANCING_CELLS) from a mask whose lowest bit is cell 1.
#[inline]
pub fn set_balancing_cells(reading: &mut Reading, mask: u64, cell_count: usize) {
    let cells = (0..u64::BITS).take(cell_count).map(|bit| Some(f64::from(mask >> bit & 1 == 1)));
    reading.extra.set(extra::BALANCING_CELLS, cells.collect::<Vec<_>>());
}
