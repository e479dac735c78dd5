//! The live page of the real binary, in headless Chromium.

mod chromium;
mod history;

use packwatch_harness::{Collector, Signal, free_port, wait_for};
use packwatch_model::Reading;
use packwatch_model::protection::SHORT_CIRCUIT;
use packwatch_sim::{Device, Fault, Identity, Model, PackSpec, Simulator};
use serde_json::{Value, json};

use self::chromium::Chromium;

#[test]
fn the_page_follows_a_fleet_from_health_through_trouble_to_silence() {
    let attic = Simulator::tcp(Device::frozen(Model::Nw)).unwrap();
    let garage = Simulator::tcp(Device::frozen(Model::AtyLegacy)).unwrap();
    let bank = "[banks.house]\npacks = [\"attic\", \"garage\"]\nwiring = \"parallel\"\n";
    let sources = format!("{}{}stale_after = \"4s\"\n", attic.source_table("attic"), garage.source_table("garage"));
    let collector = Collector::start(&(sources + bank));
    let browser = open(&collector, "");

    let attic_card =
        "attic OK nw 75% Discharging 660 W Empty in about 6 h Voltage 52.80 V Current −12.5 A Spread 30 mV";
    browser.wait_for_text(".card", attic_card);
    browser.wait_for_text(".card", "bank of 2 75% Discharging 1.32 kW");
    browser.click(".card[href='#pack=house']");
    browser.wait_for_text(".tile", "Warmest 31.0°C MOSFET of attic");
    browser.wait_for_text(".tile", "Discharging 1.32 kW Empty in about 6 h");
    assert_eq!(browser.texts(".members .card h2"), ["attic", "garage"]);
    browser.click(".back");
    garage.inject(Fault::Protection(SHORT_CIRCUIT));
    browser.wait_for_text(".card:first-child", "garage Critical");
    browser.wait_for_text(".card:first-child", "Short circuit");

    browser.click(".card:first-child");
    browser.wait_for_text(".alarms .critical", "inspect the wiring");
    garage.set_values(|values| values.balancing_cell = Some(16));
    browser.wait_for_text(".cells .highest.balancing", "3.315 16");
    assert_eq!(browser.texts(".cells .lowest"), ["3.285 1"]);
    assert_eq!(browser.texts(".cells li").len(), 16);
    assert!(!browser.texts("#details")[0].contains("Cell overvoltage trip"));
    browser.click(".settings summary");
    browser.click(".link summary");
    for fact in ["Cell overvoltage trip 3.6 V", "State Up", "Probe 1 21 °C"] {
        browser.wait_for_text("#details", fact);
    }
    // Below the marks in the top 8 rows, only the line and its band have a colour; the axes and the grid are grey.
    let charts_with_a_line = "[...document.querySelectorAll('.chart canvas')].filter((canvas) =>
        canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height).data.some((red, at, pixels) =>
            at > canvas.width * 4 * 8 && at % 4 === 0 && pixels[at + 3] === 255 && Math.abs(red - pixels[at + 2]) > 60)).length";
    wait_for("six charts", || (browser.evaluate(charts_with_a_line) == 6).then_some(()));
    browser.wait_for_text("#pack-timeline", "Short circuit");

    garage.inject(Fault::Silence);
    browser.wait_for_text(".callout.silent", "No reading for");
    assert_eq!(browser.style(".reading", "filter"), "grayscale(1)");
    assert_eq!(browser.texts(".time-left"), [""; 0]);
    browser.wait_for_text("#details", "Cell overvoltage trip 3.6 V");
    browser.click(".back");
    browser.wait_for_text(".card", "No totals: 1 of 2 members is silent");
    assert!(browser.texts(".card.silent").iter().all(|card| !card.contains("52.80")));

    let complaints = browser.complaints().to_string();
    assert!(!complaints.contains("SEVERE"), "{complaints}");
}

#[test]
fn the_page_says_so_while_the_collector_hangs_or_is_gone() {
    let simulator = Simulator::tcp(Device::frozen(Model::Nw)).unwrap();
    let mut collector = Collector::start(&simulator.source_table("garage"));
    let browser = open(&collector, "");
    let expect_live = || {
        let is_live = || browser.style("#fleet", "filter") == "none" && browser.texts("#notice").is_empty();
        wait_for("the page to be live", || is_live().then_some(()));
    };
    let expect_offline = || {
        browser.wait_for_text("#notice", "packwatch is not answering. What you see is from");
        assert_eq!(browser.style("#fleet", "filter"), "grayscale(1)");
    };

    expect_live();
    collector.process.signal(Signal::STOP);
    expect_offline();
    collector.process.signal(Signal::CONT);
    expect_live();
    collector.process.kill();
    expect_offline();
    collector.restart();
    expect_live();
}

#[test]
fn hostile_names_stay_text_and_fit_a_phone_in_both_themes_behind_a_password() {
    let name = format!("../<img src=x onerror=alert(1)>&site=#+{}", "W".repeat(20));
    let identity = Identity { device_name: "<img src=x>".into(), ..Identity::default() };
    let simulator = Simulator::tcp(Device::new(Model::Jk32s, PackSpec { identity, ..PackSpec::frozen() })).unwrap();
    let rest = "labels = { room = \"<script>alert(2)</script>\" }\n[http]\npassword = \"sesame\"\n";
    let collector = Collector::start(&(simulator.source_table(&name) + rest));
    let browser = open(&collector, "me:sesame@");
    browser.become_phone();
    let expect_plain_and_narrow = || {
        assert_eq!(browser.evaluate("document.querySelectorAll('main img, main script').length"), 0);
        assert_eq!(browser.evaluate("document.documentElement.scrollWidth"), 360);
    };

    browser.wait_for_text(".card .origin", "<script>alert(2)</script>");
    expect_plain_and_narrow();
    browser.click(".card");
    browser.wait_for_text("h1", &name);
    browser.click(".device summary");
    browser.wait_for_text("#details", "Device name <img src=x>");
    expect_plain_and_narrow();

    let light = "rgb(243, 245, 247)";
    let dark = "rgb(14, 18, 23)";
    for (scheme, background) in [("light", light), ("dark", dark)] {
        let features = json!({ "features": [{ "name": "prefers-color-scheme", "value": scheme }] });
        browser.devtools("Emulation.setEmulatedMedia", features);
        assert_eq!(browser.style("body", "backgroundColor"), background);
    }
    browser.click("#theme");
    assert_eq!(browser.style("body", "backgroundColor"), light);
}

#[test]
fn a_field_that_the_page_has_not_heard_of_gets_a_row_and_no_field_is_left_out() {
    let simulator = Simulator::tcp(Device::frozen(Model::Nw)).unwrap();
    let collector = Collector::start(&simulator.source_table("garage"));
    let browser = open(&collector, "");
    let text_of = |reading: &Value| {
        let pack = json!({ "pack": "a", "status": "ok", "alarms": [], "source_metrics": [], "last_reading": reading });
        browser.evaluate(&format!(
            "import('./pack.js').then(async (page) => {{
                const {{ detailPanels }} = await import('./details.js');
                const parts = [...page.overview({pack}), ...detailPanels({pack})];
                return parts.filter(Boolean).map((part) => part.textContent).join(' ');
            }})"
        ))
    };

    let later = text_of(&json!({ "coolant_c": 21.5, "pump_on": true }));
    for row in ["Coolant21.5\u{a0}°C", "Pump onYes"] {
        assert!(later.as_str().unwrap().contains(row), "{row} is not in {later}");
    }
    let every_field = serde_json::to_value(Reading::with_every_field()).unwrap();
    let whole = text_of(&every_field);
    for field in Reading::FIELDS {
        let mut lacking = every_field.clone();
        lacking.as_object_mut().unwrap().remove(field.name);
        assert_ne!(text_of(&lacking), whole, "the page does not show {}", field.name);
    }
}

#[test]
fn a_thousand_packs_are_paged_filtered_and_searched() {
    let simulator = Simulator::tcp(Device::frozen(Model::Nw)).unwrap();
    let link = format!("tcp:127.0.0.1:{}", free_port());
    let absent = (1..1000).map(|number| format!("[sources.pack{number:03}]\nprotocol = \"nw\"\nlink = \"{link}\"\n"));
    let collector = Collector::start(&(absent.collect::<String>() + &simulator.source_table("attic")));
    let browser = open(&collector, "");

    browser.wait_for_text("#counts", "1000All 0Critical 999Silent 0Warning 1OK");
    assert_eq!(browser.texts(".card").len(), 60);
    browser.click("#pages a");
    browser.wait_for_text("#pages", "Page 2 of 17");
    assert_eq!(browser.texts(".card h2")[0], "pack061");
    browser.click("#counts a:last-child");
    browser.wait_for_text(".card:only-child", "attic");
    browser.click("#counts a:first-child");
    browser.type_into("#search", "pack777");
    browser.wait_for_text(".card:only-child", "pack777 Silent nw No reading yet");

    browser.open(&format!("http://{}/#pack=nobody", collector.address));
    browser.wait_for_text("#notice", "there is no pack `nobody`");
}

fn open(collector: &Collector, credentials: &str) -> Chromium {
    let browser = Chromium::start();
    wait_for("the collector to listen", || collector.get("/healthz"));
    browser.open(&format!("http://{credentials}{}/", collector.address));
    browser
}
