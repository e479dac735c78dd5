//! The layers of the configuration, and what `packwatch check` says about them.

use std::process::Command;

use packwatch_harness::{Finished, packwatch, repository, run};
use tempfile::TempDir;

const GARAGE: &str = "[sources.garage]\nprotocol = \"nw\"\nlink = \"serial:/dev/ttyUSB0\"\n";

struct Folder(TempDir);

impl Folder {
    fn with(files: &[(&str, &[u8])]) -> Self {
        let folder = TempDir::new().unwrap();
        for (name, content) in files {
            let path = folder.path().join("site").join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, content).unwrap();
        }
        Self(folder)
    }

    fn check(&self) -> Command {
        let mut command = packwatch(["check", "--show", "--config", "site/packwatch.toml"]);
        command.current_dir(self.0.path());
        command
    }
}

fn check(content: impl AsRef<[u8]>) -> Finished {
    run(&mut Folder::with(&[("packwatch.toml", content.as_ref())]).check(), "")
}

/// What `--show` printed, with single spaces.
fn shown(finished: Finished) -> Vec<String> {
    finished.expect_status(0).stdout.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
}

#[test]
fn each_layer_overrides_single_values_of_those_below() {
    let main = format!(
        "{GARAGE}interval = \"2s\"\nbaud = 9600\n[sources.Shed-2]\nprotocol = \"aty\"\nlink = \"replay:a.hex\""
    );
    let folder = Folder::with(&[
        ("packwatch.toml", main.as_bytes()),
        ("conf.d/20-b.toml", b"sources.garage.interval = \"4s\""),
        ("conf.d/10-a.toml", b"sources.garage.interval = \"3s\"\nhttp.listen = \"127.0.0.1:1\""),
        ("conf.d/30-c.toml.bak", b"not even TOML"),
    ]);
    let mut command = folder.check();
    command.args(["--listen", "127.0.0.1:3"]).env("PACKWATCH_HTTP__LISTEN", "127.0.0.1:2").env("PACKWATCH_LOG", "warn");
    command.env("PACKWATCH_SOURCES__GARAGE__BAUD", "19200").env("PACKWATCH_SOURCES__SHED_2__INVERT_CURRENT", "true");
    let lines = shown(run(&mut command, ""));
    for line in [
        "data_dir = \"site/data\" # default",
        "journal.sync_interval = \"5s\" # default",
        "sinks.parquet.rotate_every = \"1h\" # default",
        "sources.garage.protocol = \"nw\" # site/packwatch.toml",
        "sources.garage.interval = \"4s\" # site/conf.d/20-b.toml",
        "sources.garage.baud = 19200 # PACKWATCH_SOURCES__GARAGE__BAUD",
        "sources.Shed-2.invert_current = true # PACKWATCH_SOURCES__SHED_2__INVERT_CURRENT",
        "sources.Shed-2.link = \"replay:site/a.hex\" # site/packwatch.toml",
        "http.listen = \"127.0.0.1:3\" # --listen",
    ] {
        assert!(lines.iter().any(|shown| shown == line), "{line} is not in {lines:#?}");
    }
}

#[test]
fn a_mistake_gives_one_message_with_the_file_the_key_and_the_remedy() {
    let bus = "[sources.rack]\nprotocol = \"jk-rs485\"\nlink = \"serial:/dev/ttyUSB1\"\n";
    for (addition, message) in [
        ("intervall = \"1s\"", "`sources.garage.intervall`: unknown key; the nearest valid one is `interval`"),
        ("[source.shed]", "`source`: unknown key; the nearest valid one is `sources`"),
        ("[journal]\nmaxsize = \"1GB\"", "`journal.maxsize`: unknown key; the nearest valid one is `max_size`"),
        ("[sinks.parquet]\nenable = false", "`sinks.parquet.enable`: unknown key; the nearest valid one is `enabled`"),
        ("[sinks.influx]", "`sinks.influx`: there is no sink type \"influx\"; the nearest is `influxdb`"),
        ("interval = 5", "`sources.garage.interval`: `5` is not a length of time; write it like"),
        ("interval = \"1m\"\nstale_after = \"30s\"", "`sources.garage.stale_after`: the pack would go stale"),
        ("chemistry = \"lead\"", "`sources.garage.chemistry`: `lead` is not known; use one of:"),
        ("invert_current = \"maybe\"", "`sources.garage.invert_current`: wrong value; it must be true or false"),
        ("labels = { cell = \"a\" }", "`sources.garage.labels`: packwatch sets the label `cell` itself"),
        ("addresses = [1]", "`sources.garage.addresses`: `nw` has one pack per link"),
        ("options.colour = 1", "`sources.garage.options`: this protocol takes no options; remove `colour`"),
        ("[sources.shed]\nprotocol = \"nw\"", "`sources.shed`: `link` is missing"),
        (
            "[sources.shed]\nprotocol = \"nv\"\nlink = \"can:can0\"",
            "`sources.shed.protocol`: there is no protocol \"nv\"",
        ),
        (
            "[sources.shed]\nprotocol = \"nw\"\nlink = \"can:can0\"",
            "`sources.shed.link`: `nw` is not spoken on this kind",
        ),
        (&GARAGE.replace("garage", "shed"), "`sources.shed.link`: the source \"garage\" uses serial:/dev/ttyUSB0 too"),
        (&format!("{bus}names = {{ 1 = \"garage\" }}"), "`sources.rack`: \"garage\" has a pack called \"garage\" too"),
        ("[alarms.rules.low_soc]\npacks = [\"garge\"]", "`alarms.rules.low_soc.packs`: there is no pack \"garge\""),
        ("[alarms.packs.garge.low_soc]\nenabled = false", "`alarms.packs.garge`: there is no pack \"garge\""),
        ("[banks.all]\npacks = [\"garge\"]\nwiring = \"series\"", "`banks.all.packs`: there is no pack \"garge\""),
    ] {
        let refused = check(format!("{GARAGE}{addition}")).expect_status(2);
        assert!(refused.stderr.starts_with(&format!("error: site/packwatch.toml: {message}")), "{}", refused.stderr);
        assert_eq!(refused.stderr.lines().count(), 1, "{}", refused.stderr);
    }
}

#[test]
fn a_threshold_from_a_flag_keeps_its_digits() {
    let folder = Folder::with(&[("packwatch.toml", GARAGE.as_bytes())]);
    let shown = run(folder.check().args(["--set", "alarms.rules.cell_voltage_low.below=2.95"]), "");
    assert!(shown.stdout.contains("alarms.rules.cell_voltage_low.below = 2.95 "), "{shown:?}");
}

#[test]
fn lines_that_end_in_cr_alone_are_named() {
    assert!(check(GARAGE.replace('\n', "\r")).expect_status(2).stderr.contains("end in CR alone"));
}

#[test]
fn a_mistyped_variable_is_named() {
    let folder = Folder::with(&[("packwatch.toml", GARAGE.as_bytes())]);
    let refused = run(folder.check().env("PACKWATCH_DATADIR", "x"), "").expect_status(2);
    assert_eq!(
        refused.stderr,
        "error: PACKWATCH_DATADIR: `datadir`: unknown key; the nearest valid one is `data_dir`\n"
    );
}

#[test]
fn files_as_editors_save_them_mean_the_same() {
    let clean = "[sources.\"Küche 电池\"]\nprotocol = \"jk\"\nlink = \"ble:C8:47:8C:0A:0B:0C\"\ninterval = \"5s\"\n";
    let expected = shown(check(clean));
    assert!(
        expected.contains(&"sources.\"Küche 电池\".interval = \"5s\" # site/packwatch.toml".to_owned()),
        "{expected:#?}"
    );
    let notepad = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
    let typed = clean.replace("jk", "JK").replace("C8:47:8C:0A:0B:0C", "c8-47-8c-0a-0b-0c").replace("5s", "5 s");
    let utf16: Vec<_> = notepad.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for content in [notepad.as_bytes(), typed.as_bytes(), &utf16] {
        assert_eq!(shown(check(content)), expected);
    }
}

#[test]
fn what_cannot_be_read_is_refused_with_its_line_and_without_its_content() {
    for (content, message) in [
        ("[http]\ntoken = “hunter2”".as_bytes(), "line 2: "),
        ("[http]\ntoken = “hunter2”".as_bytes(), "replace the curly quotes"),
        (b"sources.a = { protocol = 'nw', link = 'nats//me:hunter2@host' }", "is not a link"),
        (b"sinks.influxdb.url = 'http://me:12/hunter2@host'", "%2F"),
        (b"data_dir = '~/bms'", "write the whole path"),
        (b"[http]\n\ntoken = hunter2", "line 3: "),
        (b"# hunter2\nsite = \"K\xFCche\"", "line 2: this is not UTF-8"),
    ] {
        let refused = check(content).expect_status(2);
        assert!(refused.stderr.contains(message) && !refused.stderr.contains("hunter2"), "{}", refused.stderr);
    }
}

#[test]
fn secrets_are_masked_wherever_they_come_from() {
    let sinks = "[sinks.webhook]\nurl = \"https://me:hunter2@hooks.example/hunter2?key=hunter2\"\n\
                 [sinks.influxdb]\nurl = \"http://localhost:8086\"\norg = \"home\"\nbucket = \"bms\"\ntoken = \"hunter2\"";
    let folder = Folder::with(&[("packwatch.toml", sinks.as_bytes())]);
    let lines = shown(run(folder.check().env("PACKWATCH_HTTP__TOKEN", "001234"), ""));
    assert!(lines.contains(&"http.token = \"********\" # PACKWATCH_HTTP__TOKEN".to_owned()), "{lines:#?}");
    assert!(!lines.concat().contains("hunter2") && !lines.concat().contains("1234"), "{lines:#?}");
}

#[test]
fn every_file_in_config_is_valid() {
    let files = std::fs::read_dir(repository().join("config")).unwrap().map(|entry| entry.unwrap().path());
    let files: Vec<_> = files.filter(|path| path.extension().is_some_and(|ending| ending == "toml")).collect();
    assert!(files.len() > 1);
    for file in files {
        run(packwatch(["check", "--config"]).arg(file), "").expect_status(0);
    }
}

#[test]
fn the_reference_file_names_every_key_and_its_defaults_are_true() {
    let reference = std::fs::read_to_string(repository().join("config/packwatch.toml")).unwrap();
    let in_force =
        reference.lines().map(|line| line.strip_prefix('#').filter(|it| !it.starts_with(' ')).unwrap_or(line));
    let in_force = in_force.collect::<Vec<_>>().join("\n");
    // It will do as a token, a password and a proxy's key.
    let secret = &b"c2VjcmV0IHNlY3JldCBzZWNyZXQgc2VjcmV0IHNlY3I="[..];
    let secrets = in_force.lines().filter_map(|line| Some((line.split_once("_file = ")?.1.trim_matches('"'), secret)));
    let folder = Folder::with(
        &secrets.chain([("packwatch.toml", in_force.as_bytes()), ("plugins/.keep", b"")]).collect::<Vec<_>>(),
    );
    let lines = shown(run(folder.check().arg("--all"), ""));

    let words: Vec<_> = reference.split(|character: char| !character.is_alphanumeric() && character != '_').collect();
    for line in lines.iter().filter(|line| !line.contains("is valid")) {
        let key = line.trim_start_matches("# ").split(' ').next().unwrap().rsplit('.').next().unwrap();
        assert!(words.contains(&key), "the reference lacks {line}");
    }
    for default in shown(check(&reference)).iter().filter_map(|line| line.strip_suffix("# default")) {
        assert!(lines.iter().any(|line| line.starts_with(default)), "the reference disagrees with {default}");
    }
}

#[test]
fn a_link_on_the_command_line_leaves_the_files_protocol() {
    let folder = Folder::with(&[("packwatch.toml", GARAGE.as_bytes())]);
    let lines = shown(run(folder.check().args(["--name", "garage", "--link", "serial:/dev/ttyUSB1"]), ""));
    assert!(lines.contains(&"sources.garage.protocol = \"nw\" # site/packwatch.toml".to_owned()), "{lines:#?}");
}
