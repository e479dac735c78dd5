//! Each logger's form is read with no mapping.

use serde_json::json;

use super::{Mapping, Options, import, try_import};

#[test]
fn a_cars_telemetry_with_an_offset_on_its_probes() {
    let log = import(
        "tboxTime,vehSpeed,BMSBatteryVoltage,BMSCellVoltageMax,BMSBatteryCurrent,vehBMSPackSOC,BMSProbeTempMax,\
         BMSCellVoltageM,V_1,V_2,V_3,BMSProbeTempM,T_1,T_2,T_3
2024-05-01 08:00:00,31.5,11.7,3.903,40.0,71,6,3.901,3.9,3.903,3.901,45.5,511,45,46
2024-05-01 08:00:30,52.0,11.6,3.872,62.5,70,7,3.870,3.868,3.872,3.87,46.0,511,45,47
",
        "",
    );
    let expected = json!({
        "voltage_v": 11.6, "current_a": -62.5, "power_w": -725.0, "soc_percent": 70.0, "cells_v": [3.868, 3.872, 3.87],
        "temperatures_c": { "max": 7.0, "probe2": 5.0, "probe3": 7.0 }, "extra": { "cell_max_v": 3.872 },
    });
    assert_eq!(log.values(1), expected);
    log.assert_says("positive in discharge, as the state of charge shows");
    log.assert_says("in °C + 40, as the BMS's highest temperature shows");
    log.assert_says("no value: 2 × 511");
}

#[test]
fn soul_ev_spy_with_cells_from_0_in_text_order() {
    let numbers = [0, 10, 11, 1, 2, 3, 4, 5, 6, 7, 8, 9];
    let titles = numbers.map(|number| format!("\"battery.cell_voltage{number}_V\"")).join(",");
    let cells =
        numbers.map(|number| if number < 10 { format!("3.9{number}00000000000005") } else { "0.0".into() }).join(",");
    let log = import(
        format!(
            "ELM327.Voltage_V,system.scan_start_time_ms,system.scan_end_time_ms,ldc.temperature_C,battery.SOC_display_pct,\
             battery.SOC_pct,battery.DC_V,battery.DC_current_A,battery.inlet_temperature_C,battery.module_temperature1_C,\
             battery.accumulative_charge_current_Ah,{titles},ldc.in_DC_V,ldc.out_DC_A,tire.temperature1_C
14.1,1700000000250,1700000005000,41,64.0,61.5,39.5,20.0,18,22,512.5,{cells},39,9,30
14.1,1700000005750,1700000011000,41,63.5,61.0,39.4,25.0,18,22,512.5,{cells},39,9,30
"
        ),
        "",
    );
    let expected = json!({
        "voltage_v": 39.5, "current_a": -20.0, "power_w": -790.0, "soc_percent": 61.5, "temperatures_c": { "probe1": 22.0 },
        "cells_v": [3.9, 3.91, 3.92, 3.93, 3.94, 3.95, 3.96, 3.97, 3.98, 3.99],
    });
    assert_eq!(log.values(0), expected);
    assert_eq!(log.column("/time"), json!(["2023-11-14T22:13:20.25Z", "2023-11-14T22:13:25.75Z"]));
    log.assert_says("counted from 0, so that its 0 is cell 1; the last 2 are unused");
}

#[test]
fn a_jk_logger_with_decimal_commas_leads_and_decoys() {
    let log = import(
        "timestamp;seq;soc;pack_v;current_a;remain_ah;nominal_ah;cycle_count;temp_mos;temp_t1;temp_t2;avg_cell_mv;\
         cell_delta_mv;cell_min_mv;cell_max_mv;Cell01_mV;Cell02_mV;Cell03_mV;CellWR1;CellWR2;CellWR3
2026-04-01 10:00:00;1;55;6,605;-8,2;55,125;100;12;30,5;24,1;-200;3302;5;3300;3305;3300;3305;;0,061;0,072;
2026-04-01 10:01:00;2;55;6,601;-8,4;54,985;100;12;;24,2;-200;3300;5;3298;3303;3298;3303;;0,061;0,072;
",
        "",
    );
    let expected = json!({
        "voltage_v": 6.601, "current_a": -8.4, "power_w": -55.45, "soc_percent": 55.0, "remaining_ah": 54.985,
        "capacity_ah": 100.0, "cycles": 12, "cells_v": [3.298, 3.303], "temperatures_c": { "probe1": 24.2 },
        "extra": { "cell_min_v": 3.298, "cell_max_v": 3.303, "lead_resistances_ohm": [0.061, 0.072] },
    });
    assert_eq!(log.values(1), expected);
    assert_eq!(log.column("/temperatures_c/mosfet"), json!([30.5, null]));
}

#[test]
fn leafspy_with_its_scales_and_each_temperature_twice() {
    let log = import(
        "Date/Time,Speed,Gids,SOC,AHr,Pack Volts,Pack Amps,Max CP mV,Min CP mV,Avg CP mV,CP mV Diff,Pack T1 F,Pack T1 C,\
         Pack T2 F,Pack T2 C,Pack T3 F,Pack T3 C,CP1,CP2,12v Bat Amps,Hx,12v Bat Volts,Ambient,SOH,Motor Pwr(100w),HVolt1,HVolt2
09/13/2021 8:45:03,20,200,754321,561234,7.95,31.5,3980,3970,3975,10,68.9,20.5,none,none,70.7,21.5,3980,3970,1.5,80.1,13.0,59,86.5,100,397,396
09/13/2021 8:45:09,25,199,753100,561234,7.93,44.0,3970,3960,3965,10,68.9,20.5,none,none,70.7,21.5,3970,3960,1.5,80.1,13.0,59,86.5,140,396,395
",
        "",
    );
    let expected = json!({
        "voltage_v": 7.95, "current_a": -31.5, "power_w": -250.43, "soc_percent": 75.4321, "soh_percent": 86.5,
        "capacity_ah": 56.1234, "cells_v": [3.98, 3.97], "temperatures_c": { "probe1": 20.5, "probe3": 21.5 },
        "extra": { "cell_min_v": 3.97, "cell_max_v": 3.98 },
    });
    assert_eq!(log.values(0), expected);
    assert_eq!(log.events[0]["time"], "2021-09-13T08:45:03Z");
}

#[test]
fn orions_utility_with_further_series_per_cell() {
    let log = import(
        "Time, Pack Voltage, Pack Open Voltage, Pack Current, Pack CCL, Pack Amphours, Pack State of Charge (SOC), \
         Highest Temperature, High Thermistor ID, Low Cell Voltage, Low Cell ID, Cell Voltage 1, Cell Voltage 2, \
         Cell Resistance 1, Cell Resistance 2, Open Cell Voltage 1, Open Cell Voltage 2,
Tue Mar 03 21:21:53 CST 2026, 7.2, 7.3, 2.0, 50, 30.5, 61.0, 24, 3, 3.6011, 1, 3.6011, 3.6042, 1.61, 1.72, 3.6101, 3.6122,
Tue Mar 03 21:21:54 CST 2026, 7.0, 7.3, 60.0, 50, 30.5, 61.0, 24, 3, 3.5012, 1, 3.5012, 3.5033, 1.61, 1.72, 3.6101, 3.6122,
",
        "timezone = 'America/Chicago'",
    );
    let expected = json!({
        "voltage_v": 7.0, "current_a": -60.0, "power_w": -420.0, "soc_percent": 61.0, "remaining_ah": 30.5,
        "cells_v": [3.5012, 3.5033], "temperatures_c": { "max": 24.0 }, "extra": { "cell_min_v": 3.5012 },
    });
    assert_eq!(log.values(1), expected);
    assert_eq!(log.events[0]["time"], "2026-03-04T03:21:53Z");
    log.assert_says("as the voltage shows at steps of the load");
}

#[test]
fn a_bench_logger_with_a_byte_order_mark_and_a_name_twice() {
    let log = import(
        "\u{feff}Date,Time,Cell 1 Voltage,Cell 2 Voltage,Cell 2 Voltage,Cell 4 Voltage,Current,Current,Temp,Temp,Capacity
2025-06-01,11:59:30 AM,3.30,3.31,3.32,3.33,-5.0,-5.0,21,23,0.1
2025-06-01,12:09:30 PM,3.28,3.29,3.30,3.31,-5.0,-5.0,21,24,0.9
",
        "",
    );
    let expected = json!({
        "current_a": -5.0, "cells_v": [3.28, 3.29, 3.3, 3.31], "temperatures_c": { "probe1": 21.0, "probe2": 24.0 },
    });
    assert_eq!(log.values(1), expected);
    assert_eq!(log.column("/time"), json!(["2025-06-01T11:59:30Z", "2025-06-01T12:09:30Z"]));
    log.assert_says("stands twice; by its place, one is cell 3");
    log.assert_says("positive in charge, as the voltage shows under a steady load");
}

#[test]
fn a_bench_logger_with_single_letters_and_unix_seconds() {
    let log = import("t,V1,V2,Vtot,I,T1\n1750000000,3.3,3.4,6.7,0,20\n1750000001.5,3.2,3.3,6.5,-9,20\n", "");
    let expected = json!({
        "voltage_v": 6.5, "current_a": -9.0, "power_w": -58.5, "cells_v": [3.2, 3.3], "temperatures_c": { "probe1": 20.0 },
    });
    assert_eq!(log.values(1), expected);
    assert_eq!(log.events[1]["time"], "2025-06-15T15:06:41.5Z");
}

#[test]
fn home_assistant_with_a_row_for_each_change() {
    let log = import(
        "entity_id,state,last_changed
sensor.solar_bms_cell_voltage_1,3.301,2026-03-01T10:00:00.010Z
sensor.solar_bms_cell_voltage_1,3.281,2026-03-01T10:20:00.010Z
sensor.solar_bms_cell_voltage_2,3.305,2026-03-01T10:00:00.020Z
sensor.solar_bms_cell_voltage_2,unavailable,2026-03-01T10:30:00.000Z
sensor.solar_bms_current,0.0,2026-03-01T10:00:00.030Z
sensor.solar_bms_current,-25.5,2026-03-01T10:20:00.030Z
sensor.solar_bms_max_voltage_cell,2,2026-03-01T10:00:00.040Z
sensor.solar_bms_power_tube_temperature,28.5,2026-03-01T10:00:00.050Z
sensor.solar_bms_temperature_sensor_1,19.5,2026-03-01T10:00:00.060Z
sensor.kitchen_temperature,22.5,2026-03-01T10:10:00.000Z
sensor.kettle_current,9.1,2026-03-01T10:11:00.000Z
",
        "",
    );
    let times = ["2026-03-01T10:00:00.01Z", "2026-03-01T10:20:00.01Z", "2026-03-01T10:30:00Z"];
    assert_eq!(log.column("/time"), json!(times));
    assert_eq!(log.column("/cells_v"), json!([[3.301, 3.305], [3.281, 3.305], [3.281, null]]));
    let temperatures = json!({ "mosfet": 28.5, "probe1": 19.5 });
    assert_eq!(log.values(1), json!({ "current_a": -25.5, "cells_v": [3.281, 3.305], "temperatures_c": temperatures }));
}

#[test]
fn influxdbs_annotated_tables_from_batmon_for_two_packs() {
    let range = "2026-03-01T00:00:00Z,2026-03-02T00:00:00Z";
    let log = import(
        format!(
            "#group,false,false,true,true,false,false,true,true,true
#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,long,string,string,string
#default,_result,,,,,,,,
,result,table,_start,_stop,_time,_value,_field,_measurement,device
,,0,{range},2026-03-01T10:00:00Z,3301,voltage_cell000,batmon,shed
,,1,{range},2026-03-01T10:00:00Z,3302,voltage_cell001,batmon,shed
,,2,{range},2026-03-01T10:00:00Z,3251,voltage_cell000,batmon,van

#group,false,false,true,true,false,false,true,true,true,true
#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string,string
#default,_result,,,,,,,,,
,result,table,_start,_stop,_time,_value,_field,_measurement,adapter,device
,,3,{range},2026-03-01T10:00:00Z,6.6,voltage,batmon,hci0,shed
,,3,{range},2026-03-01T11:00:00Z,6.5,voltage,batmon,hci0,shed
"
        ),
        "",
    );
    assert_eq!(log.column("/pack"), json!(["shed", "shed", "van"]));
    assert_eq!(log.column("/voltage_v"), json!([6.6, 6.5, null]));
    assert_eq!(log.column("/cells_v"), json!([[3.301, 3.302], null, [3.251, null]]));
}

#[test]
fn influxdb_as_home_assistant_fills_it_with_the_unit_for_a_measurement() {
    let log = import(
        ",result,table,_time,_value,_field,_measurement,domain,entity_id
,_result,0,2026-03-01T10:00:00Z,52.1,value,V,sensor,house_battery_voltage
,_result,1,2026-03-01T10:00:00Z,77,value,°F,sensor,house_battery_temperature
",
        "",
    );
    assert_eq!(log.values(0), json!({ "voltage_v": 52.1, "temperatures_c": { "probe1": 25.0 } }));
}

#[test]
fn victrons_vrm_with_three_header_rows_and_its_zone() {
    let csv = "timestamp,Solar Charger [279],Solar Charger [279],Battery Monitor [512],Battery Monitor [512],\
               Battery Monitor [512],Battery Monitor [512],Battery Monitor [512],System overview [0]
Europe/Helsinki (+02:00),Battery voltage,Current,Voltage,Current,State of charge,Starter voltage,Battery temperature,Battery Voltage
,V,A,V,A,%,V,C,V
2026-01-05 12:00:00,53.9,20.0,53.1,14.5,60.0,12.6,15,53.0
2026-01-05 12:15:00,54.0,21.0,53.2,15.5,61.5,12.6,15,53.1
";
    let options = Options::new(Mapping::default(), Mapping::default()).unwrap();
    let log = try_import("log.csv", csv.as_bytes(), &options).unwrap();
    let expected = json!({
        "voltage_v": 53.1, "current_a": 14.5, "power_w": 769.95, "soc_percent": 60.0, "temperatures_c": { "probe1": 15.0 },
    });
    assert_eq!(log.values(0), expected);
    assert_eq!(log.events[0]["time"], "2026-01-05T10:00:00Z");
}

#[test]
fn torque_with_dashes_and_a_header_that_comes_again() {
    let header = "GPS Time, Device Time,Speed (OBD)(km/h),Voltage (OBD Adapter)(V),000_Battery Current(A),\
                  000_Battery DC Voltage(V),000_Cell Voltage 01(V),000_Cell Voltage 02(V),000_State of Charge BMS(%)";
    let log = import(
        format!(
            "{header}
Sat Jan 10 14:34:31 GMT+01:00 2026,10-Jan-2026 14:34:32.526,50,14.2,30.0,7.6,3.8,3.8,60.5
{header}
Sat Jan 10 14:34:31 GMT+01:00 2026,10-Jan-2026 14:34:42.100,55,14.2,35.0,7.5,-,3.74,60.0
"
        ),
        "timezone = '+01:00'",
    );
    let expected = json!({ "voltage_v": 7.5, "current_a": -35.0, "power_w": -262.5, "soc_percent": 60.0, "cells_v": [null, 3.74] });
    assert_eq!(log.values(1), expected);
    assert_eq!(log.events[1]["time"], "2026-01-10T13:34:42.1Z");
}

#[test]
fn batrium_with_only_the_extremes() {
    let log = import(
        "Timestamp,MinCellVolt,MaxCellVolt,AvgCellVolt,MinCellTemp,MaxCellTemp,ShuntVoltage,ShuntCurrent,ShuntSOC,NomCapacityToEmpty
2026-02-01T06:00:00+10:00,3.25,3.28,3.26,18,21,52.2,-10.0,40.0,112.0
2026-02-01T06:05:00+10:00,3.24,3.28,3.26,18,21,52.1,-10.0,39.7,111.2
",
        "",
    );
    let expected = json!({
        "voltage_v": 52.2, "current_a": -10.0, "power_w": -522.0, "soc_percent": 40.0, "remaining_ah": 112.0,
        "temperatures_c": { "min": 18.0, "max": 21.0 }, "extra": { "cell_min_v": 3.25, "cell_max_v": 3.28 },
    });
    assert_eq!(log.values(0), expected);
}

#[test]
fn a_pc_tool_that_puts_the_unit_after_each_value() {
    let log = import(
        "Date Time,PackVoltage,Current,Cell1,Cell2,Vmax,RemainCap,Full Charge Capacity,RSOC,temp1,CHG Fet Status,DSG Fet Status
2026/2/1 6:00:00,6.60V,980 mA,3300mV,3301mV,3.301V,45000mAH,100000mAH,45%,21.5℃,ON,OFF
2026/2/1 6:01:00,6.62V,1.20 A,3310mV,3311mV,3.311V,45020mAH,100000mAH,45%,21.5℃,ON,OFF
",
        "",
    );
    let expected = json!({
        "voltage_v": 6.6, "current_a": 0.98, "power_w": 6.47, "soc_percent": 45.0, "remaining_ah": 45.0, "capacity_ah": 100.0,
        "cells_v": [3.3, 3.301], "temperatures_c": { "probe1": 21.5 }, "charge_enabled": true, "discharge_enabled": false,
        "extra": { "cell_max_v": 3.301 },
    });
    assert_eq!(log.values(0), expected);
}

#[test]
fn an_inverter_with_a_current_for_each_direction_and_a_row_for_each_pack() {
    let log = import(
        "time,Address,Battery Charge Current,Battery Discharge Current,PV Current
2026-02-01 12:00,1,12,0,5
2026-02-01 12:00,2,0,7.5,5
",
        "",
    );
    assert_eq!(log.column("/current_a"), json!([12.0, -7.5]));
    assert_eq!(log.column("/pack"), json!(["log-1", "log-2"]));
}

#[test]
fn a_known_logger_at_rest_has_its_own_sign() {
    let rows = "\n2026-03-01 12:00,91.2,0.1,3\n2026-03-01 12:01,91.2,0.2,3\n";
    for (header, logger) in [
        ("Time,Pack Voltage,Pack Amperage (Current),Relay", "Orion's utility"),
        ("Time,Pack Voltage,Pack Current,Open Cell Voltage 1", "Orion's utility"),
        ("Date/Time,Pack Volts,Pack Amps,Gids", "LeafSpy"),
    ] {
        let log = import(format!("{header}{rows}"), "");
        assert_eq!(log.column("/current_a"), json!([-0.1, -0.2]));
        log.assert_says(&format!("positive in discharge, as {logger} writes it"));
    }
    super::assert_refused(format!("Time,Pack Voltage,Pack Current,Relay{rows}"), "", "--current-sign");
}

#[test]
fn one_correction_of_the_charge_does_not_outweigh_many_steps_of_the_load() {
    let row = |second: u32| {
        let load = if second.is_multiple_of(2) { "13.1,20" } else { "12.9,60" };
        format!("{},{load},{}\n", 1_750_000_000 + second, if second < 5 { 70 } else { 71 })
    };
    let log = import(format!("time,voltage,current,soc\n{}", (0..12).map(row).collect::<String>()), "");
    assert_eq!(log.events[1]["current_a"], -60.0);
}

#[test]
fn of_two_columns_with_one_name_the_one_that_is_always_zero_is_passed_over() {
    let log = import("time,Current,Current\n2026-03-01 12:00,0,-1.5\n", "current_sign = 'charge-positive'");
    assert_eq!(log.values(0), json!({ "current_a": -1.5 }));
}

#[test]
fn a_remaining_capacity_that_may_be_a_percentage_is_left_to_the_user() {
    let csv = "time,voltage,capacity_remaining\n2026-03-01 12:00,13.2,70\n";
    let log = import(csv, "");
    assert_eq!(log.values(0), json!({ "voltage_v": 13.2 }));
    log.assert_says("could be in % or in Ah; add --column 'soc_percent=#3' or --column 'remaining_ah=#3'");
    for field in ["soc_percent", "remaining_ah"] {
        let log = import(csv, &format!("columns.{field} = '#3'"));
        assert_eq!(log.values(0), json!({ "voltage_v": 13.2, field: 70.0 }));
    }
}

#[test]
fn an_input_across_the_whole_pack_is_no_cell() {
    for (header, row) in [("V1,V2,V3,V4", "3.7,3.71,3.72,11.1"), ("V0,V1,V2,V3", "11.1,3.7,3.71,3.72")] {
        let log = import(format!("time,{header}\n2026-03-01 12:00,{row}\n"), "");
        assert_eq!(log.values(0), json!({ "voltage_v": 11.1, "cells_v": [3.7, 3.71, 3.72] }));
    }
    let one_dead = import("time,V1,V2,V3\n2026-03-01 12:00,3.7,0,3.7\n", "");
    assert_eq!(one_dead.values(0), json!({ "cells_v": [3.7, 0.0, 3.7] }));
}

#[test]
fn a_cell_that_is_named_again_apart_from_the_others_is_no_further_cell() {
    let csv = "time,V1,V2,V3,soc,V1\n2026-03-01 12:00,3.7,3.71,3.72,50,3.69\n";
    super::assert_refused(csv, "", "choose one, as with --column 'cell_1_v=#2'");
    assert_eq!(import(csv, "columns.cell_1_v = '#2'").events[0]["cells_v"], json!([3.7, 3.71, 3.72]));
}
