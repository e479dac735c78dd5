//! The logs of CAN tools give the same frames.

use packwatch_link::capture::{CaptureError, CaptureReader, Chunk, Damage, Payload};
use packwatch_sdk::{CanFrame, CanId};

fn chunks(log: &str) -> Vec<Chunk> {
    CaptureReader::new(log.as_bytes()).collect::<Result<_, _>>().unwrap_or_else(|error| panic!("{error}: {log}"))
}

#[track_caller]
fn assert_gives_the_two_frames(logs: &[&str]) {
    let extended = CanFrame { id: CanId::Extended(0x18C4_E2EF), data: vec![0x50, 0x20] };
    let standard = CanFrame { id: CanId::Standard(0x355), data: vec![0x0E] };
    for log in logs {
        let frames: Vec<_> = chunks(log).into_iter().map(|chunk| chunk.payload).collect();
        assert_eq!(frames, [Payload::Can(extended.clone()), Payload::Can(standard.clone())], "{log}");
    }
}

#[test]
fn candump_and_vector_logs_are_read() {
    assert_gives_the_two_frames(&[
        "(1700000000.000001) can0 18C4E2EF#5020\n(1700000000.1) can0 123#R\n(1700000000.2) can0 355#0E R",
        "98c4e2ef#50.20\n20000004#0004000000000000\n355##10E",
        "  can0  18C4E2EF   [2]  50 20   'P '\n  can0  123   [0]  remote request\n  can0       355   [1]  0E",
        " (2026-03-01 12:00:00.123456)  can0  RX - -  18C4E2EF   [2]  50 20\n (000.100000)  can0  355  [01]  0E",
        "<0x18c4e2ef> [2] 50 20\n<0x355> [1] 0e",
        "date Sun Mar 1 12:00:00 2026\nbase hex  timestamps absolute\n0.000000 Start of measurement\n \
         0.015991 1  18C4E2EFx  Rx   d 2 50 20  Length = 0\n 0.02 1 ErrorFrame\n 0.1 CANFD 1 Rx 355 soc 1 0 1 1 0E 0 0",
        "base dec timestamps relative\n 0.5 1 415556335x Rx d 2 80 32\n 0.5 1 853 Rx d 1 14",
    ]);
}

#[test]
fn each_version_of_peaks_trace_is_read() {
    assert_gives_the_two_frames(&[
        ";#####\n 1) 100 18C4E2EF 2 50 20\n 2) 110 FFFFFFFF 4 00 00 00 08 -- BUSHEAVY\n 3) 120 0042 4 ERROR 01 0A 05 00
         4) 130 0321 2 RTR\n 5) 140 0355 1 0E",
        ";$FILEVERSION=1.1\n 1) 0.5 Rx 18C4E2EF 2 50 20\n 2) 1.0 Warng FFFFFFFF 4 00 00 00 04 BUSLIGHT
         3) 1.1 Error 0002 4 01 08 03 00\n 4) 10,5 Tx 0355 1 0E",
        ";$FILEVERSION=1.2\n 1) 0.500 1 Rx 18C4E2EF 2 50 20\n 2) 0.6 1 Rx 0100 3 RTR\n 3) 1.500 1 Rx 0355 1 0E",
        ";$FILEVERSION=1.3\n 1) 0.500 1 Rx 18C4E2EF - 2 50 20\n 2) 1.500 1 Rx 0355 - 1 0E",
        ";$FILEVERSION=2.0\n;$COLUMNS=N,O,T,I,d,l,D\n 1 0.500 DT 18C4E2EF Rx 2 50 20\n 2 0.6 ER Rx 02 01 0A 05 07
         3 0.7 ST Rx 00 04 00 00\n 4 0.8 RR 0321 Rx 2\n 5 1.500 FD 0355 Rx 1 0E",
        ";$FILEVERSION=2.1\n 1 0.500 DT 1 18C4E2EF Rx - 2 50 20\n 2 0.6 EC 1 - Rx - 2 05 07\n 3 1.5 DT 1 0355 Rx - 1 0E",
    ]);
    for length in ["9", "12"] {
        let chunk = chunks(&format!("7 2500.25 FB 1 0500 Rx - {length} {}", "AA ".repeat(12))).remove(0);
        assert_eq!(chunk.payload, Payload::Can(CanFrame { id: CanId::Standard(0x500), data: vec![0xAA; 12] }));
        assert_eq!(chunk.time.unwrap().as_microsecond(), 2_500_250);
    }
}

#[test]
fn savvycan_is_read_with_and_without_its_direction() {
    assert_gives_the_two_frames(&[
        "Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8\n1000,18C4E2EF,true,Rx,0,2,50,20,
         -2000,00000355,false,Tx,0,1,0E,00,00,00,00,00,00,00,",
        "Time Stamp,ID,Extended,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8\n1000,18C4E2EF,true,0,2,50,20\n,0x355,false,0,1,0E",
        "0,1000,18C4E2EF,true,0,2,50,20\n1,2000,355,false,0,1,0E",
        "\"Time Stamp\";\"ID\";\"Extended\";\"Bus\";\"LEN\";\"D1\";\"D2\";\"D3\";\"D4\"
         1000;18C4E2EF;WAHR;0;2;50;20;;\n2000;355;FALSE;0;1;E;;;",
    ]);
    let time = chunks("1700000000250000,00000355,false,Rx,0,1,0E,")[0].wall_time();
    assert_eq!(time.unwrap().to_string(), "2023-11-14T22:13:20.25Z");
}

#[test]
fn the_lines_of_small_programs_are_read() {
    assert_gives_the_two_frames(&[
        "MCP2515 Initialized Successfully!\nExtended ID: 0x18C4E2EF  DLC: 2  Data: 0x50 0x20
         Standard ID: 0x321       DLC: 2  Data: REMOTE REQUEST FRAME\n10:00:00.1 -> Standard ID: 0x355  DLC: 1  Data: 0x0E",
        "Extended ID:0x18C4E2EF;DLC:2;Data:0x50;0x20\nStandard ID: 0x355  DLC: 1\n Data: 0x0E",
        "ID: 18C4E2EF Data: 50 20\nID: 355 Data: E",
        "10:00:00.000 > [Pylontech] Received CAN message: 0x18C4E2EF - 50 20\n[Pylontech] soc: 80 soh: 100
         10:00:00.010 > [Pylontech] Received CAN message: 0x0355 - 0E",
        "D (1234) battery: Received CAN message: 0x18C4E2EF (2 bytes)\nD (1235) battery: 50 20
         D (1240) battery: Received CAN message: 0x0355 (1 bytes)\nD (1241) battery: 0e",
        "Get data from ID: 0x18C4E2EF\n50\t20\t\n-----------------------------\nGet data from ID: 0x355\n0E",
        "Timestamp: 1700000000.1    ID: 18c4e2ef    X Rx    DL:  2    50 20    Channel: can0
         Timestamp: 1700000000.2    ID:      355    S Rx    DL:  1    0e       Channel: can0",
        "[D][canbus:1]: can_id=0x18c4e2ef ext=1 rtr=0 data=5020\n[D][canbus:1]: can_id=0x355 ext=0 rtr=0 data=0e",
    ]);
    let small = chunks("Extended ID: 0x00000355  DLC: 1  Data: 0x0E").remove(0).payload;
    assert_eq!(small, Payload::Can(CanFrame { id: CanId::Extended(0x355), data: vec![0x0E] }));
}

#[test]
fn an_id_in_a_log_of_bytes_is_no_frame() {
    let log = "id: 01 data: DD 03 00 1B\nI can see id 0x123 data: 05 2D FF 06";
    assert!(chunks(log).iter().map(|chunk| matches!(chunk.payload, Payload::Bytes(_))).eq([true, true]));
}

#[test]
fn a_frame_that_is_cut_off_is_named() {
    for line in [
        "can0 355 [2] 0E",
        "1) 0.5 Rx 0355 2 0E",
        "1000,00000355,false,Rx,0,2,0E,",
        "Standard ID: 0x355 DLC: 2 Data: 0x0E",
    ] {
        let items: Vec<_> = CaptureReader::new(line.as_bytes()).collect();
        assert!(
            matches!(items[..], [Err(CaptureError::DamagedLine { cause: Damage::CanData, .. })]),
            "{line}: {items:?}"
        );
    }
}

#[test]
fn a_second_bus_gives_one_warning() {
    for log in [
        "can0 355#1E\ncan1 355#1F\ncan2 355#20",
        "1) 0.5 1 Rx 0355 1 1E\n2) 0.6 2 Rx 0355 1 1F\n3) 0.7 3 Rx 0355 1 20",
        "1,355,false,0,1,1E\n2,355,false,1,1,1F\n3,355,false,2,1,20",
    ] {
        let items: Vec<_> = CaptureReader::new(log.as_bytes()).collect();
        assert!(matches!(items[..], [Ok(_), Err(CaptureError::SeveralBuses), Ok(_), Ok(_)]), "{items:?}");
    }
}
