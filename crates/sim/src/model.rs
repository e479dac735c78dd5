use crate::{AsModelSpec, MODELS, ModelSpec};

/// Names for the first rows of [`MODELS`], in their order.
///
/// Programs match on it, so it never grows. Any other row is used as the [`ModelSpec`] that it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Model {
    /// `nw`, with the current's sign in bit 15.
    Nw,
    /// `nw` as in 2020, with a current that counts down from 10000.
    NwOld,
    /// `aty`, with the 140-byte frame and the parameters.
    AtyLegacy,
    /// `aty` of 2021, which answers no legacy request.
    Aty2021,
    /// `jk` with 32 slots. Like the other `jk` models, it streams twice a second once it has been asked to.
    Jk32s,
    /// `jk` with 24 slots.
    Jk24s,
    /// `jk` on a balancer, which knows only cell voltages.
    Jk04,
    /// `jk-rs485`, with packs that are silent until they are polled.
    JkRs485,
    /// `jk-rs485` with a bus master that polls the others. The master's own values are those of the pack at address 0.
    JkRs485Master,
    /// `yuhesen`, on CAN.
    Yuhesen,
    /// `jbd`.
    Jbd,
    /// `daly`.
    Daly,
    /// `pylontech` on CAN, with protections in frame 359.
    Pylontech,
    /// `pylontech` in the dialect of SMA and Victron, with alarms in frame 35A.
    Sma,
}

impl Model {
    /// Every model, with the usual variant of each protocol first.
    pub const ALL: [Self; 14] = [
        Self::Nw,
        Self::NwOld,
        Self::AtyLegacy,
        Self::Aty2021,
        Self::Jk32s,
        Self::Jk24s,
        Self::Jk04,
        Self::JkRs485,
        Self::JkRs485Master,
        Self::Yuhesen,
        Self::Jbd,
        Self::Daly,
        Self::Pylontech,
        Self::Sma,
    ];

    /// See [`ModelSpec::protocol`].
    pub fn protocol(self) -> &'static str {
        self.spec().protocol
    }

    /// See [`ModelSpec::variant`].
    pub fn variant(self) -> &'static str {
        self.spec().variant
    }

    /// See [`ModelSpec::is_can`].
    pub fn is_can(self) -> bool {
        self.spec().is_can
    }

    /// See [`ModelSpec::is_bus`].
    pub fn is_bus(self) -> bool {
        self.spec().is_bus()
    }

    /// See [`ModelSpec::max_cells`].
    pub fn max_cells(self) -> usize {
        self.spec().max_cells
    }

    /// See [`ModelSpec::protections`].
    pub fn protections(self) -> Vec<&'static str> {
        self.spec().protections()
    }

    /// See [`ModelSpec::opening_requests`].
    pub fn opening_requests(self, address: u8) -> Vec<Vec<u8>> {
        self.spec().opening_requests(address)
    }

    /// See [`ModelSpec::requests`].
    pub fn requests(self, address: u8) -> Vec<Vec<u8>> {
        self.spec().requests(address)
    }
}

impl AsModelSpec for Model {
    fn spec(self) -> &'static ModelSpec {
        MODELS[self as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_name_keeps_its_row() {
        let names = Model::ALL.map(|model| format!("{model:?}={}/{}", model.protocol(), model.variant()));
        let expected = "Nw=nw/new NwOld=nw/old AtyLegacy=aty/legacy Aty2021=aty/2021 Jk32s=jk/32s Jk24s=jk/24s \
            Jk04=jk/jk04 JkRs485=jk-rs485/polled JkRs485Master=jk-rs485/master Yuhesen=yuhesen/standard \
            Jbd=jbd/standard Daly=daly/standard Pylontech=pylontech/pylon Sma=pylontech/sma";
        assert_eq!(names.join(" "), expected, "add a new row at the end of the table");
    }
}
