use packwatch_profile::{MAX_PROFILE_BYTES, Profile};

const GOOD: &str = r#"name = "test"
addresses = ["1-3"]
[[map]]
blocks.reading = [{ function = 3, start = 0, count = 8 }]
blocks.info = [{ function = 3, start = 100, count = 4 }]
recognise.cells_add_up = true
[map.reading]
voltage_v = { register = 0, scale = 0.01 }
cells_v = { register = 4, length = 4, scale = 0.001 }
[map.info]
model = { register = 100, characters = 8 }
[[map.alarms]]
register = 1
protections.0 = "short_circuit"
ignore = [15]
"#;

#[test]
fn each_mistake_is_named_with_its_line() {
    assert!(GOOD.parse::<Profile>().is_ok());
    for (right, wrong, expected) in [
        ("\"test\"", "\"My BMS\"", "line 1: `name` must be"),
        ("name = \"test\"", "", "line 1: missing key `name`"),
        ("addresses", "adresses", "line 2: unknown key `adresses`"),
        ("1-3", "3-1", "line 2: \"3-1\" is not a number from 0 to 255, or a range"),
        ("[\"1-3\"]", "[]", "line 2: give at least one address"),
        ("addresses = [\"1-3\"]", "reply_timeout_ms = 0", "line 2: this must be from 50 to 4000"),
        ("[[map]]", "[map]", "begins with [[double brackets]]"),
        ("[[map]]", "[[map]]\naddresses = [1, 2]", "line 2: no map is for address 3"),
        ("count = 8", "count = 126", "line 4: a count must be from 1 to 125"),
        ("count = 8", "count = '8'", "to 65535; write it without quotes"),
        ("count = 8", "count = 0", "line 4: a count must be"),
        ("start = 100", "start = 0xFFFE", "line 5: the block ends past"),
        ("start = 100, count = 4", "start = 0, count = 8", "line 5: this block is listed already"),
        (
            "start = 100",
            "start = 400001",
            "line 5: invalid value: integer `400001`, expected a whole number from 0 to 65535",
        ),
        ("cells_add_up = true", "ranges = []", "line 3: this map would take any device for a battery"),
        ("cells_add_up = true", "ranges = [{ register = 0, within = [5] }]", "line 6: give either `within` or"),
        ("voltage_v", "soc_percent", "line 6: this needs `cells_v` and `voltage_v`"),
        ("voltage_v", "voltage", "line 8: a reading has no value \"voltage\"; use `voltage_v`"),
        ("register = 0,", "register = 100,", "line 8: register 100 (0x64) is in no block of `blocks.reading`"),
        ("{ register = 0, scale = 0.01 }", "0", "line 8: invalid type: integer `0`, expected a value, like"),
        ("scale = 0.01", "scale = 0", "line 8: `scale` and `divide_by` cannot be 0"),
        ("scale = 0.01", "scale = nan", "line 8: `scale`"),
        ("scale = 0.01", "scael = 0.01", "line 8: unknown key `scael`"),
        ("scale = 0.01", "type = \"int\"", "line 8: unknown variant `int`"),
        ("scale = 0.01", "bit = 16", "line 8: this `type` has no bit 16"),
        ("scale = 0.01", "on = [1]", "line 8: a number takes no `on`"),
        ("scale = 0.01", "low_word_first = true", "line 8: `low_word_first` is for two registers"),
        ("length = 4", "length = 5", "line 9: register 8 (0x8) is in no block"),
        ("length = 4,", "", "line 9: a list needs a `length`"),
        ("model", "Model", "line 11: \"Model\" is no name"),
        ("characters = 8", "characters = 9", "line 11: register 104"),
        ("protections.0", "protections.16", "line 14: this `type` has no bit 16"),
        ("protections.0", "protections.15", "line 14: bit 15 has two meanings"),
        ("protections.0", "protections.low", "line 14: \"low\" is no bit"),
        ("short_circuit", "short_circiut", "line 14: there is no protection `short_circiut`; use `short_circuit`"),
        ("ignore = [15]", "level_bits = 200", "line 12: `level_bits` must be"),
    ] {
        let error = GOOD.replacen(right, wrong, 1).parse::<Profile>().err().unwrap().to_string();
        assert!(error.contains(expected), "{wrong}: {error}");
    }
}

#[test]
fn nothing_but_a_read_can_be_expressed() {
    for function in (0..=u8::MAX).filter(|function| !(1..=4).contains(function)) {
        let error =
            GOOD.replacen("function = 3", &format!("function = {function}"), 1).parse::<Profile>().err().unwrap();
        assert!(error.line == 4 && error.to_string().contains("a profile only reads"), "{error}");
    }
    let unlock = "[[ble.gatt]]\nservice = 'fff0'\nnotify = 'fff1'\nwrite = 'fff2'\n\
                  unlock = { characteristic = 'fff2', value = [1, 6, 0, 1] }\n[[map]]";
    let error = GOOD.replacen("[[map]]", unlock, 1).parse::<Profile>().err().unwrap();
    assert_eq!(error.to_string(), "line 3: in [ble], `unlock` is a write, and a profile only reads; remove it");
}

#[test]
fn a_profile_may_be_as_long_as_the_limit() {
    let padded = |length: usize| format!("{GOOD}{}", "#".repeat(length - GOOD.len())).parse::<Profile>();
    assert!(padded(MAX_PROFILE_BYTES).is_ok());
    assert!(padded(MAX_PROFILE_BYTES + 1).err().unwrap().to_string().contains("limit of 256 KiB"));
}
