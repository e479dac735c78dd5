use packwatch_sdk::Setup;
use serde_json::{Value, json};

use super::{exchange, open};

/// The extra value that `keys` describe, where the registers from 1 hold `registers`.
fn value(keys: &str, registers: &[u16]) -> Value {
    let profile = format!(
        "name = 'test'
         [[map]]
         blocks.reading = [{{ function = 3, start = 0, count = {count} }}]
         recognise.ranges = [{{ register = 0, within = [48, 48] }}]
         reading.voltage_v = {{ register = 0 }}
         extra.it = {{ register = 1, {keys} }}",
        count = 1 + registers.len(),
    );
    let mut bench = open(&profile, &Setup::default());
    bench.bytes(&exchange(0, &[&[48], registers].concat())).finish();
    json!(bench.readings()[0].extra.get("it"))
}

#[test]
fn each_key_of_a_value_does_what_the_manual_says() {
    let cases: &[(&str, &[u16], Value)] = &[
        ("scale = 0.001", &[3294], json!(3.294)),
        ("scale = 0.03", &[11], json!(0.33)),
        ("scale = 10", &[7], json!(70.0)),
        ("zero = 2731.5, scale = 0.1", &[2981], json!(24.95)),
        ("divide_by = 256", &[0x0380], json!(3.5)),
        ("type = 'i16', scale = -0.1", &[0xFF83], json!(12.5)),
        ("type = 'i16', absolute = true", &[0xFFFE], json!(2.0)),
        ("type = 'u32'", &[1, 2], json!(65_538.0)),
        ("type = 'u32', low_word_first = true", &[1, 2], json!(131_073.0)),
        ("type = 'i32'", &[0xFFFF, 0xFFFE], json!(-2.0)),
        ("type = 'f32'", &[0x4053, 0x3333], json!(3.3)),
        ("type = 'f32'", &[0x7FC0, 0], Value::Null),
        ("type = 'i8'", &[0xFE01], json!(-2.0)),
        ("type = 'i16', bits = '0-7'", &[0x01FD], json!(-3.0)),
        ("bits = '4-6'", &[0x00DF], json!(5.0)),
        ("bit = 15", &[0x8000], json!(true)),
        ("type = 'i16', no_value = [0xFFFF]", &[0xFFFF], Value::Null),
        ("type = 'i16', no_value = [-400]", &[0xFE70], Value::Null),
        ("negative_when = { register = 2, on = [1] }", &[25, 1], json!(-25.0)),
        ("negative_when = { register = 2, bit = 3 }", &[25, 1], json!(25.0)),
        ("minus_register = 2, scale = 0.1", &[0, 19], json!(-1.9)),
        ("on = [2]", &[1], json!(false)),
        ("on = [2], off = [0]", &[1], Value::Null),
        ("states = { 0x10 = 'full' }", &[16], json!("full")),
        ("states = { 0x10 = 'full' }", &[7], json!("code_7")),
        ("characters = 5", &[0x204C, 0x4650, 0x0041], json!("LFP")),
        ("characters = 2", &[0xFFFF], Value::Null),
        ("length = 3, type = 'u8', no_value = [255]", &[0x01FF, 0x0304], json!([1.0, null, 3.0])),
        ("length = 2, count_register = 3", &[5, 6, 1], json!([5.0])),
        ("length = 2, count_register = 3", &[5, 6, 0xFFFF], json!([5.0, 6.0])),
    ];
    for (keys, registers, expected) in cases {
        assert_eq!(value(keys, registers), *expected, "{keys}");
    }
}

#[test]
fn no_current_never_prints_as_minus_zero() {
    assert_eq!(value("scale = -0.1", &[0]).to_string(), "0.0");
    assert_eq!(value("negative_when = { register = 2 }", &[0, 1]).to_string(), "0.0");
}

const TWO_WORDS: &str = "name = 'test'
    [[map]]
    blocks.reading = [{ function = 3, start = 0, count = 2 }, { function = 3, start = 10, count = 1 }]
    recognise.ranges = [{ register = 0, within = [48, 48] }]
    reading.voltage_v = { register = 0 }
    alarms = [
        { register = 1, protections.0 = 'short_circuit', levels.2 = 'low_soc', ignore = [15] },
        { register = 10, protections.1 = 'cell_imbalance', warnings.2 = 'fan' },
    ]";

fn alarms(first: u16, second: Option<u16>) -> Value {
    let mut bench = open(TWO_WORDS, &Setup::default());
    bench.bytes(&exchange(0, &[48, first]));
    bench.bytes(&second.map(|word| exchange(10, &[word])).unwrap_or_default()).finish();
    let reading = bench.readings()[0];
    json!([reading.protections, reading.protections_raw, reading.extra.get("warnings")])
}

#[test]
fn alarm_words_are_joined_and_keep_warnings_apart() {
    assert_eq!(alarms(0x8000, Some(0)), json!([[], 0, ""]));
    assert_eq!(alarms(0b0101, Some(0b110)), json!([["cell_imbalance", "short_circuit"], 0x2_0001, "fan,low_soc"]));
    assert_eq!(alarms(0b1010, Some(0)), json!([["low_soc", "unnamed_fault"], 0b1010, ""]));
}

#[test]
fn with_a_word_missing_a_fault_gets_through_but_no_all_clear() {
    assert_eq!(alarms(0, None), json!([null, null, null]));
    assert_eq!(alarms(1, None), json!([["short_circuit"], null, null]));
}
