use packwatch_sdk::Setup;
use serde_json::json;

use crate::entry::Entry;

pub(super) fn entry() -> Entry {
    Entry {
        brands: &["(any CAN battery with a DBC file)"],
        batteries: "Any CAN battery with a DBC file",
        port: "CAN, CAN FD",
        real_captures: 0,
        checked_against: "agrees with cantools on random frames",
        manual: "can.md#dbc",
        samples: &[SAMPLE],
        sample_setup,
        ..Entry::of::<packwatch_can::Dbc>()
    }
}

const SAMPLE: &str = "
    100#9302F6FF00
    101#00DE0C
    101#01DF0C
";

const SAMPLE_FILE: &str = r#"VERSION ""
BU_: BMS

BO_ 256 Pack: 5 BMS
 SG_ Voltage : 0|16@1+ (0.01,0) [0|0] "V" BMS
 SG_ Current : 16|16@1- (0.1,0) [0|0] "A" BMS
 SG_ Short : 32|1@1+ (1,0) [0|1] "" BMS

BO_ 257 Cells: 3 BMS
 SG_ Page M : 0|8@1+ (1,0) [0|1] "" BMS
 SG_ Cell1 m0 : 8|16@1+ (0.001,0) [0|0] "V" BMS
 SG_ Cell2 m1 : 8|16@1+ (0.001,0) [0|0] "V" BMS
"#;

fn sample_setup() -> Setup {
    let mut setup = Setup::default();
    setup.files.insert("dbc_file".into(), SAMPLE_FILE.into());
    setup.options.insert("voltage_v".into(), "Voltage".into());
    setup.options.insert("current_a".into(), "Current".into());
    setup.options.insert("cells_v".into(), "Cell{1..2}".into());
    setup.options.insert("protections".into(), json!({ "short_circuit": "Short" }));
    setup
}
