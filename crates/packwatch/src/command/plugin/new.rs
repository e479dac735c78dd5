use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::fs;
use std::io::{self, Write};
use std::path::Path;

use anyhow::anyhow;
use packwatch_plugin_host::scaffold;
use packwatch_sdk::Descriptor;
use packwatch_source::Source;

use super::find;
use crate::failure::Failure;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The name of the protocol, and of the folder that is made here
    name: String,
    /// What to write it in
    #[arg(long, default_value = "rust", ignore_case = true)]
    language: Language,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Language {
    Rust,
    C,
    /// A Modbus register map, which needs no compiler
    Profile,
}

/// The files of a new plugin, and what its author is told about them.
struct Template {
    files: Vec<(String, String)>,
    source: String,
    build_steps: Vec<String>,
    /// The file that the collector loads.
    plugin: String,
}

impl Language {
    fn template(self, name: &str) -> Template {
        match self {
            Self::Rust => Template {
                files: scaffold::rust(name),
                source: "src/lib.rs".into(),
                build_steps: vec!["cargo test".into(), "cargo build --release".into()],
                plugin: format!("target/release/{DLL_PREFIX}{}_plugin{DLL_SUFFIX}", name.replace('-', "_")),
            },
            Self::C => {
                let library = format!("{DLL_PREFIX}{name}{DLL_SUFFIX}");
                let build = format!("cc -shared -fPIC -O2 -Wall -o {library} plugin.c");
                Template {
                    files: scaffold::c(name),
                    source: "plugin.c".into(),
                    build_steps: vec![build],
                    plugin: library,
                }
            }
            Self::Profile => {
                let file = format!("{name}.toml");
                Template { files: scaffold::profile(name), source: file.clone(), build_steps: Vec::new(), plugin: file }
            }
        }
    }
}

pub(super) fn run(Args { name, language }: &Args) -> Result<(), Failure> {
    if !Descriptor::is_valid_name(name) {
        let rule = "use up to 32 of a-z, 0-9 and `-`, starting with a letter";
        return Err(Failure::usage(format!("{name:?} cannot name a protocol; {rule}")));
    }
    if name == Source::AUTO || find::built_in(name).is_some() {
        return Err(Failure::usage(format!("the protocol `{name}` is built in; choose another name")));
    }
    let folder = Path::new(name);
    if folder.read_dir().map_or(folder.exists(), |mut entries| entries.next().is_some()) {
        return Err(Failure::usage(format!("`{name}` is here already; choose another name, or move it away")));
    }

    let Template { files, source, build_steps, plugin } = language.template(name);
    for (path, content) in files {
        let path = folder.join(path);
        let written = fs::create_dir_all(path.parent().unwrap_or(folder)).and_then(|()| fs::write(&path, content));
        written.map_err(|cause| anyhow!("cannot write {}: {cause}; run this where you may write", path.display()))?;
    }
    let build: String = build_steps.iter().map(|step| format!("{step}\n  ")).collect();
    Ok(writeln!(
        io::stdout(),
        "Wrote a working driver in {name}/{source}. Change it to speak your battery's protocol, and then:\n\n  \
         cd {name}\n  {build}packwatch plugin check {plugin} capture.hex\n\n\
         Copy {plugin} into the collector's `plugin_dir`, and give a source `protocol = \"{name}\"`."
    )?)
}
