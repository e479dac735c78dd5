//! Headless Chromium, driven through WebDriver.

use std::fs;
use std::process::Command;

use packwatch_harness::{Process, free_port, http, wait_for};
use serde_json::{Value, json};
use tempfile::TempDir;

pub(super) struct Chromium {
    session: String,
    _driver: Process,
    folder: TempDir,
}

impl Chromium {
    pub(super) fn start() -> Self {
        let port = free_port();
        let folder = TempDir::new().unwrap();
        let mut command = Command::new("chromedriver");
        let driver = Process::start(command.arg(format!("--port={port}")).env("TMPDIR", folder.path()));
        let base = format!("http://127.0.0.1:{port}");
        wait_for("chromedriver to listen", || http().get(format!("{base}/status")).send().ok());

        let mut flags = vec![
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            // With a pipe it ends when its driver does.
            "--remote-debugging-pipe",
            "--window-size=1280,900",
        ];
        if rustix::process::geteuid().is_root() {
            flags.push("--no-sandbox");
        }
        let wanted = json!({ "goog:chromeOptions": { "args": flags }, "goog:loggingPrefs": { "browser": "WARNING" } });
        let session = post(&format!("{base}/session"), json!({ "capabilities": { "alwaysMatch": wanted } }));
        let session = format!("{base}/session/{}", session["sessionId"].as_str().unwrap());
        Self { session, _driver: driver, folder }
    }

    pub(super) fn open(&self, url: &str) {
        self.call("url", json!({ "url": url }));
    }

    pub(super) fn reload(&self) {
        self.call("refresh", json!({}));
    }

    pub(super) fn go_back(&self) {
        self.call("back", json!({}));
    }

    /// The value of a JavaScript expression.
    pub(super) fn evaluate(&self, expression: &str) -> Value {
        self.call("execute/sync", json!({ "script": format!("return {expression}"), "args": [] }))
    }

    /// The text of each visible element that matches, with its white space as single spaces.
    pub(super) fn texts(&self, selector: &str) -> Vec<String> {
        let visible = format!("[...document.querySelectorAll({selector:?})].filter((one) => one.checkVisibility())");
        let texts = self.evaluate(&format!(r#"{visible}.map((one) => one.innerText.replace(/\s+/g, " ").trim())"#));
        serde_json::from_value(texts).unwrap()
    }

    #[track_caller]
    pub(super) fn wait_for_text(&self, selector: &str, text: &str) {
        let is_there = || self.texts(selector).iter().any(|shown| shown.contains(text));
        wait_for(&format!("{text:?} in {selector}"), || is_there().then_some(()));
    }

    /// The computed style of the first element that matches.
    pub(super) fn style(&self, selector: &str, property: &str) -> Value {
        self.evaluate(&format!("getComputedStyle(document.querySelector({selector:?})).{property}"))
    }

    pub(super) fn click(&self, selector: &str) {
        self.call(&format!("element/{}/click", self.find(selector)), json!({}));
    }

    /// Drags across an element with a `mouse` or by `touch`, between two fractions of its width.
    pub(super) fn drag(&self, pointer: &str, selector: &str, from: f64, to: f64) {
        let element = format!("document.querySelector({selector:?})");
        let area = self.evaluate(&format!("({element}.scrollIntoView(), {element}.getBoundingClientRect())"));
        let side = |name: &str| area[name].as_f64().unwrap();
        let move_to = |fraction: f64| {
            let x = side("left") + fraction * side("width");
            let y = side("top") + side("height") / 2.0;
            json!({ "type": "pointerMove", "x": x.round(), "y": y.round() })
        };
        let press = json!({ "type": "pointerDown", "button": 0 });
        let release = json!({ "type": "pointerUp", "button": 0 });
        let actions = [move_to(from), press, move_to(from.midpoint(to)), move_to(to), release];
        let parameters = json!({ "pointerType": pointer });
        let source = json!({ "type": "pointer", "id": pointer, "parameters": parameters, "actions": actions });
        self.call("actions", json!({ "actions": [source] }));
    }

    /// Clicks a link, and returns the text of the file that it saves.
    pub(super) fn download(&self, selector: &str) -> String {
        let downloads = TempDir::new_in(self.folder.path()).unwrap();
        self.devtools("Browser.setDownloadBehavior", json!({ "behavior": "allow", "downloadPath": downloads.path() }));
        self.click(selector);
        wait_for("the download", || {
            let mut files = fs::read_dir(downloads.path()).unwrap().map(|entry| entry.unwrap().path());
            let whole = files.find(|path| path.extension().is_some_and(|kind| kind == "csv" || kind == "html"))?;
            fs::read_to_string(whole).ok().filter(|text| !text.is_empty())
        })
    }

    pub(super) fn become_phone(&self) {
        let screen = json!({ "width": 360, "height": 740, "deviceScaleFactor": 2, "mobile": true });
        self.devtools("Emulation.setDeviceMetricsOverride", screen);
        self.devtools("Emulation.setTouchEmulationEnabled", json!({ "enabled": true }));
    }

    pub(super) fn type_into(&self, selector: &str, text: &str) {
        self.call(&format!("element/{}/value", self.find(selector)), json!({ "text": text }));
    }

    /// A command of the DevTools protocol.
    pub(super) fn devtools(&self, command: &str, parameters: Value) {
        self.call("goog/cdp/execute", json!({ "cmd": command, "params": parameters }));
    }

    /// The console's errors and warnings since the last call, which include all that the security policy stopped.
    pub(super) fn complaints(&self) -> Value {
        self.call("se/log", json!({ "type": "browser" }))
    }

    fn find(&self, selector: &str) -> String {
        let found = self.call("element", json!({ "using": "css selector", "value": selector }));
        found.as_object().unwrap().values().next().unwrap().as_str().unwrap().to_owned()
    }

    fn call(&self, route: &str, body: Value) -> Value {
        post(&format!("{}/{route}", self.session), body)
    }
}

impl Drop for Chromium {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let source = http().get(format!("{}/source", self.session)).send().and_then(|response| response.text());
            eprintln!("--- the page\n{:.6000}", source.unwrap_or_default());
        }
        let _ = http().delete(&self.session).send();
    }
}

fn post(url: &str, body: Value) -> Value {
    let response = http().post(url).json(&body).send().unwrap();
    let status = response.status();
    let mut answer: Value = response.json().unwrap();
    assert!(status.is_success(), "{url} with {body}: {}", answer["value"]["message"]);
    answer["value"].take()
}
