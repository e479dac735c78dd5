//! The expected bytes were worked out from the protocols' descriptions, not taken from an encoder.

use std::time::Duration;

use packwatch_link::capture::Payload;
use packwatch_model::protection::*;
use packwatch_sim::{Device, Fault, Model, PackSpec};

const NW_READ_ALL: &str = "4E5700130000000006030000000000006800000129";

/// What the device sends by `now`, in hex.
fn sent(device: &mut Device, now: Duration) -> Vec<String> {
    let text = |payload| match payload {
        Payload::Bytes(bytes) => hex::encode_upper(bytes),
        Payload::Can(frame) => hex::encode_upper(frame.data),
    };
    std::iter::from_fn(|| device.poll(now)).map(text).collect()
}

fn ask(device: &mut Device, request: &str) -> Vec<String> {
    for byte in hex::decode(request).expect("hex") {
        device.handle_bytes(&[byte], Duration::ZERO);
    }
    sent(device, Duration::ZERO)
}

fn with_fault(model: Model, fault: Fault) -> Device {
    Device::new(model, PackSpec { faults: vec![fault.into()], ..PackSpec::frozen() })
}

#[test]
fn nw_has_both_current_encodings_and_frost() {
    for (model, length, current_a, register) in [
        (Model::Nw, 291, 2.08, "8480D0"),
        (Model::Nw, 291, -8.8, "840370"),
        (Model::NwOld, 257, -10.0, "842AF8"),
        (Model::NwOld, 257, 5.0, "84251C"),
    ] {
        let mut device = Device::frozen(model);
        let values = device.batteries_mut()[0].values_mut();
        values.current_a = current_a;
        values.probes_c[0] = -1.0;
        let reply = ask(&mut device, NW_READ_ALL).concat();
        assert_eq!(reply.len(), 2 * length);
        assert!(reply.contains(&format!("80001F8100658200168314A0{register}854B")), "{reply}");
    }
}

#[test]
fn yuhesen_sends_the_frames_of_the_makers_dbc() {
    let mut device = with_fault(Model::Yuhesen, Fault::Protection(CHARGE_UNDERTEMPERATURE));
    let values = device.batteries_mut()[0].values_mut();
    values.voltage_v = 49.6;
    values.current_a = -0.9;
    values.remaining_ah = 16.0;
    values.soc_percent = 80.0;
    values.probes_c = [3.1, -5.0];
    let [_, _, third] = [0, 100, 200].map(|millis| sent(&mut device, Duration::from_millis(millis)));
    assert_eq!(third, ["6013A6FF4006305C", "502000F001CE3F70"]);

    device.batteries_mut()[0].inject(Fault::FrozenCounter, None);
    assert_eq!(sent(&mut device, Duration::from_millis(300)), third);
}

#[test]
fn the_requests_are_those_that_real_boards_answer() {
    let requests = |model: Model| {
        let all = model.opening_requests(1).into_iter().take(2).chain(model.requests(1));
        all.map(hex::encode_upper).collect::<Vec<_>>()
    };
    assert_eq!(requests(Model::Nw), [NW_READ_ALL]);
    assert_eq!(requests(Model::AtyLegacy), ["5A5A01000001", "5A5A02000002", "DBDB00000000"]);
    assert_eq!(requests(Model::Aty2021)[0], "7EA1026C022058C4AA55");
    assert_eq!(requests(Model::Aty2021)[2], "7EA1010000BE1855AA55");
    assert_eq!(requests(Model::Jk32s)[0], "AA5590EB97000000000000000000000000000011");
    assert_eq!(
        requests(Model::JkRs485),
        ["0110161C0001020000D3CD", "0110161E0001020000D22F", "011016200001020000D6F1"]
    );
    assert_eq!(requests(Model::Jbd), ["DDA50500FFFB77", "DDA50300FFFD77", "DDA50400FFFC77"]);
    assert_eq!(requests(Model::Daly)[1], "A540900800000000000000007D");
}

#[test]
fn a_request_with_a_wrong_checksum_gets_no_answer() {
    for model in Model::ALL {
        for mut request in model.opening_requests(1).into_iter().chain(model.requests(1)) {
            let mut device = Device::frozen(model);
            assert_ne!(ask(&mut device, &format!("00FF{}", hex::encode(&request))), [""; 0], "{model:?}");
            let checksum = request.len() - if matches!(model, Model::Aty2021 | Model::Jbd) { 3 } else { 1 };
            request[checksum] ^= 1;
            assert_eq!(ask(&mut device, &hex::encode(request)), [""; 0], "{model:?}");
        }
    }
}

#[test]
fn newer_jk_firmware_streams_only_after_both_commands() {
    let [info, settings] = [0, 1].map(|index| hex::encode(&Model::Jk32s.opening_requests(1)[index]));
    let mut device = Device::frozen(Model::Jk32s);
    assert_eq!(ask(&mut device, &settings)[1], "AA5590EBC8010100000000000000000000000044");
    assert_eq!(device.deadline(), None);
    ask(&mut device, &(info + &settings));
    assert!(sent(&mut device, Duration::from_millis(500))[0].starts_with("55AAEB900201D50CD70C"));
}

#[test]
fn a_jk_on_a_bus_tells_its_model_to_a_modbus_read() {
    const READ_MODEL: &str = "01031400000841FC";
    let mut device = Device::frozen(Model::JkRs485);
    assert_eq!(ask(&mut device, READ_MODEL), ["0103104A4B5F5042324131365332305000000074DB"]);
    let with_hardware_version = ask(&mut device, "01031400000AC03D").concat();
    assert!(with_hardware_version.starts_with("0103144A4B5F5042324131365332305000000031354100"));
    assert_eq!(ask(&mut device, "01031400000841FD"), [""; 0], "the checksum is wrong");

    let mut elsewhere = Device::new(Model::JkRs485, PackSpec { address: 2, ..PackSpec::frozen() });
    assert_eq!(ask(&mut elsewhere, READ_MODEL), [""; 0]);
    assert_eq!(ask(&mut with_fault(Model::JkRs485, Fault::Silence), READ_MODEL), [""; 0]);
}

#[test]
fn a_bus_master_speaks_for_itself_and_then_polls_the_others() {
    let mut device = Device::frozen(Model::JkRs485Master).with_pack(PackSpec { address: 0, ..PackSpec::frozen() });
    let frames = (0..5).flat_map(|slot| sent(&mut device, Duration::from_millis(220 * slot)));
    let endings: Vec<_> = frames.map(|frame| frame.get(600..).unwrap_or(&frame).to_owned()).collect();
    assert_eq!(endings[..2], ["001016200001059A", "0010161E00016456"]);
    assert_eq!(
        endings[2..6],
        ["011016200001020000D6F1", "011016200001044B", "0110161E0001020000D22F", "0110161E00016587"]
    );
    assert_eq!(endings.len(), 7, "address 2 is asked and does not answer");
}

#[test]
fn faults_of_the_line_shape_what_is_sent() {
    let clean = ask(&mut Device::frozen(Model::Nw), NW_READ_ALL).concat();
    let under = |fault| ask(&mut with_fault(Model::Nw, fault), NW_READ_ALL).concat();
    assert_eq!(under(Fault::Silence), "");
    assert_eq!(under(Fault::Echo), format!("{NW_READ_ALL}{clean}"));
    assert_eq!(under(Fault::AtChatter), format!("{clean}41540D0A"));
    assert!(under(Fault::Noise).strip_suffix(&clean).is_some_and(|noise| !noise.is_empty()));
    assert_eq!(under(Fault::Corruption(1)).chars().zip(clean.chars()).filter(|(got, sent)| got != sent).count(), 1);
    assert_eq!(under(Fault::Corruption(2)), clean);

    let delay = Duration::from_secs(3);
    let mut late = with_fault(Model::Nw, Fault::LateReplies(delay));
    assert_eq!(ask(&mut late, NW_READ_ALL), [""; 0]);
    assert_eq!(late.deadline(), Some(delay));
    assert_eq!(sent(&mut late, delay), [clean]);
}
