//! A real fault is data, and a mark for "no value" is not.

use serde_json::json;

use super::import;

#[test]
fn a_runaway_is_kept_and_its_marks_are_counted() {
    let log = import(
        "time,cell1,cell2,cell3,temp1,temp2
2026-03-01 12:00:00,3.9,3.9,3.9,25,26
2026-03-01 12:00:10,1.3,5.0,0,125,511
2026-03-01 12:00:20,65.535,,66.5,310,255
",
        "",
    );
    assert_eq!(log.column("/cells_v"), json!([[3.9, 3.9, 3.9], [1.3, 5.0, 0.0], [null, null, null]]));
    assert_eq!(log.column("/temperatures_c/probe1"), json!([25.0, 125.0, 310.0]));
    assert_eq!(log.column("/temperatures_c/probe2"), json!([26.0, null, null]));
    assert_eq!(log.column("/suspect"), json!([null, null, true]));
    log.assert_says("no value: 1 × 511, 1 × 255, 1 × 65.535");
    log.assert_says("impossible: 1 × cells_v such as 66.5");
}

#[test]
fn a_number_that_looks_like_a_mark_is_kept_where_it_is_plausible() {
    let log = import(
        "time,voltage,temp,current (mA)\n2026-03-01 12:00,511,255,32767\n",
        "current_sign = 'charge-positive'\nunits.temperatures_c = '0.1C'",
    );
    let expected =
        json!({ "voltage_v": 511.0, "current_a": 32.767, "power_w": 16743.94, "temperatures_c": { "probe1": 25.5 } });
    assert_eq!(log.values(0), expected);
}

#[test]
fn a_cell_at_zero_is_a_mark_only_if_the_row_says_so() {
    let log = import(
        "time,voltage,min cell,cell 1,cell 2,temp
2026-03-01 12:00,6.6,3.3,3.3,3.3,20
2026-03-01 12:01,6.6,3.3,0,3.3,20
2026-03-01 12:02,3.3,0,0,3.3,20
2026-03-01 12:03,0,0,0,0,0
",
        "",
    );
    assert_eq!(log.column("/cells_v"), json!([[3.3, 3.3], [null, 3.3], [0.0, 3.3]]));
    log.assert_says("left out 1 row without any value, at line 5");
}

#[test]
fn a_fault_in_one_row_of_many_is_kept_even_in_a_column_that_seemed_unused() {
    let row =
        |second: u32| format!("{},3.3,3.3,{}\n", 1_750_000_000 + second, if second == 4999 { "1.3" } else { "0" });
    let log = import(format!("time,cell1,cell2,cell3\n{}", (0..9000).map(row).collect::<String>()), "");
    assert_eq!(log.events.len(), 9000);
    assert_eq!(log.events[4998]["cells_v"], json!([3.3, 3.3]));
    assert_eq!(log.events[4999]["cells_v"], json!([3.3, 3.3, 1.3]));
}

#[test]
fn a_probe_that_is_not_connected_is_absent_but_frost_is_not() {
    let csv = |others: i32| format!("time,temp1,temp2,temp3\n2026-03-01 12:00,{others},0,85\n");
    assert_eq!(import(csv(24), "no_value = [85]").values(0), json!({ "temperatures_c": { "probe1": 24.0 } }));
    assert_eq!(
        import(csv(-2), "no_value = [85]").values(0),
        json!({ "temperatures_c": { "probe1": -2.0, "probe2": 0.0 } })
    );
}

#[test]
fn noise_on_an_open_input_is_no_cell_but_a_cell_that_dies_is_one() {
    let log = import(
        "time,V1,V2,V3,V4,V5
2026-03-01 12:00,3.3,0,3.3,0.004,-0.002
2026-03-01 12:01,3.3,0,0.01,0.001,0
",
        "",
    );
    assert_eq!(log.column("/cells_v"), json!([[3.3, 0.0, 3.3], [3.3, 0.0, 0.01]]));
    log.assert_says("cell 2 never has a voltage; if it is not fitted, add --column cell_2_v=");
}

#[test]
fn a_minus_marks_balancing_only_if_the_row_shows_that_no_cell_is_reversed() {
    let log = import(
        "time,Pack Volts,Min CP mV,CP1,CP2,CP3
2026-03-01 12:00,,3901,-3912,3901,-3915
2026-03-01 12:01,11.73,,-3912,-3901,-3915
2026-03-01 12:02,3.9,,-3912,3901,3915
2026-03-01 12:03,7.4,,-400,3901,3915
",
        "",
    );
    let sound = [3.912, 3.901, 3.915];
    assert_eq!(log.column("/cells_v"), json!([sound, sound, [-3.912, 3.901, 3.915], [-0.4, 3.901, 3.915]]));
    log.assert_says("5 × a minus that marks balancing");
}

#[test]
fn a_row_of_zeros_is_no_fault_in_a_log_without_the_cells() {
    let log = import(
        "Time,Pack Voltage,SOC,Highest Cell Voltage,Lowest Cell Voltage
2026-03-01 12:00,0,0,0,0
2026-03-01 12:01,13.2,60,3.31,3.29
2026-03-01 12:02,9.9,60,3.31,0
2026-03-01 12:03,13.2,60,0,0
",
        "",
    );
    assert_eq!(log.column("/extra/cell_min_v"), json!([3.29, 0.0, null]));
    log.assert_says("left out 1 row without any value, at line 2");
}

#[test]
fn voltages_from_the_negative_end_are_no_overcharged_cells() {
    let log = import(
        "time,V1,V2,V3,V4,voltage
2026-03-01 12:00,3.7,7.41,11.1,14.82,14.8
2026-03-01 12:01,3.7,,11.1,14.82,14.8
",
        "",
    );
    assert_eq!(log.column("/cells_v"), json!([[3.7, 3.71, 3.69, 3.72], [3.7, null, null, 3.72]]));
    assert_eq!(log.column("/voltage_v"), json!([14.8, 14.8]));
    log.assert_says("each less the one before");
}
