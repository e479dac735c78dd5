//! The charts, the timeline and the downloads.

use std::fs;
use std::path::Path;

use packwatch_archive::write::Writer;
use packwatch_harness::{Collector, Signal, wait_for};
use packwatch_model::{Event, Timestamp};
use packwatch_sim::{Device, Model, Simulator};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::chromium::Chromium;
use super::open;

const HOUR_S: i64 = 3600;
const DAY_S: i64 = 24 * HOUR_S;
const CURRENT: &str = ".chart.current_a";
const CURRENT_AREA: &str = ".chart.current_a .u-over";
const WITH_SPIKE: &str = "−310.0 to";

#[test]
fn the_charts_keep_what_came_before_a_restart() {
    let simulator = Simulator::tcp(Device::frozen(Model::Nw)).unwrap();
    let mut collector = Collector::start(&simulator.source_table("garage"));
    let browser = open(&collector, "");
    browser.open(&format!("http://{}/#pack=garage&range=10m", collector.address));
    browser.wait_for_text(CURRENT, "Current −12.5 A");

    collector.process.stop(Signal::TERM);
    browser.wait_for_text("#notice", "packwatch is not answering");
    simulator.set_values(|values| values.current_a = 40.0);
    collector.restart();
    browser.wait_for_text(CURRENT, "−12.5 to 40.0 A");
    browser.reload();
    browser.wait_for_text(CURRENT, "−12.5 to 40.0 A");
}

#[test]
fn a_spike_of_one_second_shows_in_a_year_and_can_be_followed_down_to_its_reading() {
    // 05:00 in Tokyo, on the day after the date in UTC.
    let spike_s = (Timestamp::now().as_second() / DAY_S - 200) * DAY_S + 20 * HOUR_S;
    let folder = TempDir::new().unwrap();
    store(&folder.path().join("data/parquet"), &year_around(spike_s));
    let simulator = Simulator::tcp(Device::frozen(Model::Nw)).unwrap();
    let collector = Collector::start_in(folder, &simulator.source_table("garage"));
    let browser = open(&collector, "");
    browser.devtools("Emulation.setTimezoneOverride", json!({ "timezoneId": "Asia/Tokyo" }));
    browser.reload();

    browser.wait_for_text(".card", "garage");
    browser.click(".card");
    browser.wait_for_text(CURRENT, "Current −");
    assert!(!browser.texts(CURRENT)[0].contains(WITH_SPIKE));
    browser.click("#ranges a[href$='1y']");
    browser.wait_for_text(CURRENT, WITH_SPIKE);
    browser.wait_for_text(".chart.cells_v", "2.900 to 3.315 V Cell");
    let place = wait_for("the spike to be drawn", || spike_place(&browser));
    assert!((place - 165.0 / 365.0).abs() < 0.01, "the spike is at {place} of the year");

    browser.drag("mouse", CURRENT_AREA, place - 0.02, place + 0.02);
    let (from_s, to_s) = wait_for("the address to change", || span_in_address(&browser));
    assert!((from_s..to_s).contains(&spike_s));
    assert!((13..16).contains(&((to_s - from_s) / DAY_S)), "{from_s} to {to_s}");
    browser.reload();
    browser.wait_for_text(CURRENT, "−310.0 to −5.0 A");
    let its_day = format!(".days a[href*='from={}']", spike_s - 5 * HOUR_S);
    let title = format!("document.querySelector({its_day:?})?.title");
    let title = wait_for("the energy of its day", || browser.evaluate(&title).as_str().map(str::to_owned));
    // 20 minutes at 1800 W, and one second at 15.5 kW.
    assert!(title.ends_with("0\u{a0}Wh in, 604\u{a0}Wh out"), "{title}");
    browser.go_back();
    browser.wait_for_text("#ranges [aria-current]", "Year");

    browser.click(".back");
    browser.wait_for_text("#fleet-timeline li", "05:00 Trip garage Discharge overcurrent <b>Look</b> for 45 s");
    for entry in ["Outage garage", "Settings garage", "Alarm garage Too warm"] {
        browser.wait_for_text("#fleet-timeline li", entry);
    }
    browser.click(&format!("#fleet-timeline a[href$='at={spike_s}']"));
    browser.wait_for_text("#span-name", "04:55 – 05:05");
    browser.wait_for_text("#history-note", "Discharge overcurrent");
    browser.wait_for_text(CURRENT, "−310.0 to −36.0 A");
    let csv = browser.download("#downloads .csv");
    assert_eq!(csv.lines().count(), 1 + 600);
    assert_eq!(csv.lines().filter(|line| line.contains(",-310")).count(), 1);

    browser.click("#span-name");
    browser.evaluate("document.querySelector('#from').value = '2001-02-03T04:05'");
    browser.evaluate("document.querySelector('#to').value = '2001-02-04T04:05'");
    browser.click("#show-dates");
    browser.wait_for_text("#history-note", "No readings in this time. The first is from");
    assert_eq!(span_in_address(&browser), Some((981_140_700, 981_227_100)));
    let complaints = browser.complaints().to_string();
    assert!(!complaints.contains("SEVERE"), "{complaints}");
    browser.click("#downloads .csv");
    browser.wait_for_text("#download-note", "Nothing was downloaded: ");
    browser.go_back();
    browser.wait_for_text("#span-name", "04:55 – 05:05");

    browser.become_phone();
    wait_for("the charts to fit", || (browser.evaluate("document.documentElement.scrollWidth") == 360).then_some(()));
    browser.reload();
    browser.wait_for_text(CURRENT, WITH_SPIKE);
    browser.drag("touch", CURRENT_AREA, 0.6, 0.9);
    let (from_s, to_s) = wait_for("the address to change", || span_in_address(&browser));
    assert!((from_s - (spike_s + 60)).abs() < 5 && (to_s - (spike_s + 240)).abs() < 5, "{from_s} to {to_s}");
    browser.wait_for_text(CURRENT, "Current −36.0 A");
    browser.click("#moves [title='Zoom out']");
    browser.wait_for_text(CURRENT, WITH_SPIKE);
}

/// Four readings a day, and one a second for the ten minutes on either side of the spike; and an alarm of each kind.
fn year_around(spike_s: i64) -> Vec<Event> {
    let sparse = (spike_s - 170 * DAY_S + HOUR_S..spike_s + 198 * DAY_S).step_by(6 * HOUR_S as usize);
    let mut currents: Vec<_> = sparse.map(|time_s| (time_s, -5.0)).collect();
    currents
        .extend((spike_s - 600..=spike_s + 600).map(|time_s| (time_s, if time_s == spike_s { -310.0 } else { -36.0 })));
    currents.sort_by_key(|(time_s, _)| *time_s);

    let mut events = Vec::new();
    for (time_s, current_a) in currents {
        let reading = json!({
            "kind": "reading", "voltage_v": 50.0, "current_a": current_a, "power_w": 50.0 * current_a,
            "cells_v": [3.3, if time_s == spike_s { 2.9 } else { 3.29 }, 3.3, 3.31],
        });
        events.push(event(time_s, reading));
    }
    for (rule, start_s) in [
        ("too_warm", spike_s - 9 * DAY_S),
        ("discharge_overcurrent", spike_s),
        ("setting_changed", spike_s + DAY_S),
        ("pack_silent", spike_s + 3 * DAY_S),
    ] {
        for (time_s, state) in [(start_s, "firing"), (start_s + 45, "resolved")] {
            let message = "garage: <b>Look</b>";
            let alarm =
                json!({ "kind": "alarm", "rule": rule, "state": state, "severity": "warning", "message": message });
            events.push(event(time_s, alarm));
        }
    }
    events
}

fn event(time_s: i64, mut fields: Value) -> Event {
    fields["time"] = json!(Timestamp::from_second(time_s).unwrap());
    fields["pack"] = json!("garage");
    fields["protocol"] = json!("nw");
    serde_json::from_value(fields).unwrap()
}

fn store(root: &Path, events: &[Event]) {
    fs::create_dir_all(root).unwrap();
    let mut writer = Writer::new(root.to_owned(), 1, u64::MAX);
    for event in events {
        writer.push(event).unwrap();
    }
    for file in writer.finish().unwrap() {
        let path = root.join(&file.path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::rename(root.join(&file.name), path).unwrap();
    }
}

fn span_in_address(browser: &Chromium) -> Option<(i64, i64)> {
    let time_s = |name: &str| {
        let text = browser.evaluate(&format!("new URLSearchParams(location.hash.slice(1)).get('{name}')"));
        text.as_str()?.parse().ok()
    };
    time_s("from").zip(time_s("to"))
}

/// Where the chart of the current has colour near its bottom, as a fraction of its width. The grid is grey.
fn spike_place(browser: &Chromium) -> Option<f64> {
    let place = browser.evaluate(&format!(
        "(() => {{
            const area = document.querySelector('{CURRENT_AREA}');
            const canvas = document.querySelector('{CURRENT} canvas').getContext('2d');
            const row = canvas.getImageData(area.offsetLeft, area.offsetTop + area.offsetHeight * 0.9, area.offsetWidth, 1);
            const at = row.data.findIndex((red, at, pixels) => at % 4 === 0 && pixels[at + 2] - red > 60);
            return at < 0 ? null : at / row.data.length;
        }})()"
    ));
    place.as_f64()
}
