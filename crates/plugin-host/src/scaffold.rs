//! The files of a new plugin: the tutorial's example under another name.
//!
//! The SDK is on no registry, so a Rust plugin gets a copy of the one that this program was built with.

use toml::{Table, Value};

const SDK_SOURCES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/sdk_sources.rs"));
const SDK_MANIFESTS: [(&str, &str); 2] =
    [("model", include_str!("../../model/Cargo.toml")), ("sdk", include_str!("../../sdk/Cargo.toml"))];
const WORKSPACE_MANIFEST: &str = include_str!("../../../Cargo.toml");
const CAPTURE: &str = include_str!("../../../plugins/examples/acme/capture.hex");

/// The path and the content of each file of a Rust crate whose protocol is called `name`.
pub fn rust(name: &str) -> Vec<(String, String)> {
    let manifest = format!(
        r#"[package]
name = "{name}-plugin"
version = "0.1.0"
edition = "2024"
rust-version = "{rust_version}"

[lib]
crate-type = ["cdylib"]

[dependencies]
packwatch-sdk = {{ path = "packwatch/sdk" }}

[workspace]
exclude = ["packwatch"]
"#,
        rust_version = env!("CARGO_PKG_RUST_VERSION"),
    );
    let mut files = vec![
        ("Cargo.toml".into(), manifest),
        ("src/lib.rs".into(), include_str!("../../../plugins/examples/acme/src/lib.rs").replace("acme", name)),
        ("capture.hex".into(), CAPTURE.into()),
        (".gitignore".into(), "/target\n".into()),
        ("rustfmt.toml".into(), include_str!("../../../rustfmt.toml").into()),
        ("packwatch/LICENSE-APACHE".into(), include_str!("../../../LICENSE-APACHE").into()),
        ("packwatch/LICENSE-MIT".into(), include_str!("../../../LICENSE-MIT").into()),
    ];
    files.extend(
        SDK_MANIFESTS.map(|(folder, manifest)| (format!("packwatch/{folder}/Cargo.toml"), standalone(manifest))),
    );
    files.extend(SDK_SOURCES.iter().map(|(path, source)| (format!("packwatch/{path}"), (*source).into())));
    files
}

/// The path and the content of each file of a C plugin whose protocol is called `name`.
pub fn c(name: &str) -> Vec<(String, String)> {
    vec![
        ("plugin.c".into(), include_str!("../../../plugins/examples/c/plugin.c").replace("acme", name)),
        ("packwatch.h".into(), include_str!("../../sdk/include/packwatch.h").into()),
        ("capture.hex".into(), CAPTURE.into()),
    ]
}

/// The path and the content of each file of a Modbus profile whose protocol is called `name`.
pub fn profile(name: &str) -> Vec<(String, String)> {
    vec![
        (format!("{name}.toml"), include_str!("../../../plugins/examples/profile/acme.toml").replace("acme", name)),
        ("capture.hex".into(), include_str!("../../../plugins/examples/profile/capture.hex").into()),
    ]
}

/// A member's package and dependencies, with what they inherit from the workspace filled in.
fn standalone(manifest: &str) -> String {
    let parse = |text: &str| text.parse::<Table>().expect("Cargo has read this manifest");
    let root = parse(WORKSPACE_MANIFEST);
    let mut member = parse(manifest);
    member.retain(|section, _| ["package", "dependencies"].contains(&section));
    for (section, entries) in &mut member {
        for (key, value) in entries.as_table_mut().into_iter().flatten() {
            if value.get("workspace").is_some() {
                *value = root["workspace"][section][key].clone();
            }
            if let Some(Value::String(path)) = value.get_mut("path") {
                *path = path.replace("crates/", "../");
            }
        }
    }
    member.to_string()
}
