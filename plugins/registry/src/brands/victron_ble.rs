use packwatch_sdk::Setup;

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["Victron"],
        batteries: "SmartShunt, BMV-712, Smart Battery Sense, Lithium Battery Smart, Lynx Smart BMS",
        real_captures: 5,
        checked_against: "none has a fault; three are records behind a constructed header",
        manual: "protocols/victron-ble.md",
        samples: &[MONITOR, LITHIUM, LYNX],
        sample_setup,
        ..Entry::of::<packwatch_victron::VictronBle>()
    }
}

// Each is the manufacturer data of one advertisement.
const MONITOR: &str = "RX 100289A30234125A5BB09CA4DBC31DD9E4F3315D6D9C64";
const LITHIUM: &str = "RX 1002E5A00506005A5E606A019CB4CE1E3230A141C4628869";
const LYNX: &str = "RX 1002E5A30A08005A43430598DA3678FE284AE974204319C7";

fn sample_setup() -> Setup {
    let mut setup = Setup::default();
    setup.options.insert("key".into(), "5a0f1e2d3c4b5a69788796a5b4c3d2e1".into());
    setup
}
