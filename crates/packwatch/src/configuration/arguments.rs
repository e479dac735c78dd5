use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use packwatch_config::{ConfigError, ConfigPath, ENV_PREFIX, Layers};
use packwatch_link::AdapterSpec;
use packwatch_sdk::{Protocol, Setup};
use packwatch_source::{SecretOptions, Source, read_adapter_key, read_option_files};

/// Where the configuration is looked for when no file is named.
const USUAL_FILES: [&str; 2] = ["packwatch.toml", "/etc/packwatch/packwatch.toml"];
/// Variables that stand for a flag, and not for a key.
const FLAG_VARIABLES: [&str; 2] = ["PACKWATCH_CONFIG", "PACKWATCH_LOG"];

/// The flags that say where the configuration is, and override it.
#[derive(Clone, clap::Args)]
pub(crate) struct ConfigArgs {
    /// The configuration file [default: packwatch.toml here, or else in /etc/packwatch]
    #[arg(short, long, env = "PACKWATCH_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// Where the journal and the Parquet files are kept
    #[arg(long, value_name = "FOLDER")]
    data_dir: Option<String>,
    /// Where driver plugins are loaded from
    #[arg(long, value_name = "FOLDER")]
    plugin_dir: Option<String>,
    /// The address of the page, the metrics and the API
    #[arg(long, value_name = "HOST:PORT")]
    listen: Option<String>,
    /// Set any key, such as journal.max_size=2GiB
    #[arg(long, value_name = "KEY=VALUE", value_parser = key_and_value)]
    set: Vec<(String, String)>,
}

/// The flags that describe one source, so that no file is needed.
#[derive(Clone, Default, clap::Args)]
#[command(next_help_heading = "One source, without a file")]
pub(crate) struct SourceArgs {
    /// serial:PATH, tcp:HOST:PORT, modbus-tcp:HOST:PORT, ble:ADDRESS-OR-NAME, can:INTERFACE or replay:FILE
    #[arg(short, long)]
    pub(crate) link: Option<String>,
    /// The protocol; `packwatch plugin list` shows them [default: auto]
    #[arg(short, long, requires = "link")]
    protocol: Option<String>,
    /// The pack's name [default: battery]
    #[arg(long, requires = "link")]
    name: Option<String>,
    /// How often to poll or thin, such as 5s
    #[arg(long, requires = "link")]
    interval: Option<String>,
    /// The speed of a serial port, if it is not the protocol's usual one
    #[arg(long, requires = "link")]
    baud: Option<String>,
    /// The parity of a serial port: none, even or odd [default: none]
    #[arg(long, requires = "link")]
    parity: Option<String>,
    /// The stop bits of a serial port: 1 or 2 [default: 1]
    #[arg(long, requires = "link", value_name = "COUNT")]
    stop_bits: Option<String>,
    /// The Bluetooth adapter, such as hci1, or an ESPHome proxy, as esphome:HOST
    #[arg(long)]
    adapter: Option<String>,
    /// A file with the proxy's encryption key
    #[arg(long, requires = "adapter", value_name = "FILE")]
    adapter_key_file: Option<String>,
    /// An option of the driver
    #[arg(long, requires = "link", value_name = "KEY=VALUE", value_parser = key_and_value)]
    option: Vec<(String, String)>,
}

impl SourceArgs {
    /// The id of the source that the flags describe, if they describe one.
    pub(crate) fn id(&self) -> Option<&str> {
        self.link.as_ref().map(|_| self.name.as_deref().unwrap_or("battery"))
    }

    /// The adapter that the flags name, with its key, for a command that has no source.
    pub(crate) fn adapter(&self) -> Result<Option<AdapterSpec>, ConfigError> {
        let parsed = self.adapter.as_deref().map(str::parse).transpose();
        let mut adapter = parsed.map_err(|error| ConfigError::new(format!("--adapter: {error}")))?;
        let key_file = self.adapter_key_file.as_ref().map(|path| ConfigPath(path.into()));
        read_adapter_key(adapter.as_mut(), None, key_file.as_ref())
            .map_err(|error| ConfigError::new(format!("--adapter-key-file: {error}")))?;
        Ok(adapter)
    }

    /// The flags that name the adapter, each behind a space, for a command that is suggested.
    pub(crate) fn adapter_flags(&self) -> String {
        let adapter = self.adapter.iter().map(|adapter| format!(" --adapter {adapter}"));
        let key_file = self.adapter_key_file.iter().map(|path| format!(" --adapter-key-file {path}"));
        adapter.chain(key_file).collect()
    }

    fn add_flags(&self, layers: &mut Layers) {
        let Some(id) = self.id() else { return };
        add_flag(layers, "--link", &["sources", id, "link"], self.link.as_deref());
        add_flag(layers, "--protocol", &["sources", id, "protocol"], self.protocol.as_deref());
        add_flag(layers, "--interval", &["sources", id, "interval"], self.interval.as_deref());
        add_flag(layers, "--baud", &["sources", id, "baud"], self.baud.as_deref());
        add_flag(layers, "--parity", &["sources", id, "parity"], self.parity.as_deref());
        add_flag(layers, "--stop-bits", &["sources", id, "stop_bits"], self.stop_bits.as_deref());
        add_flag(layers, "--adapter", &["sources", id, "adapter"], self.adapter.as_deref());
        add_flag(layers, "--adapter-key-file", &["sources", id, "adapter_key_file"], self.adapter_key_file.as_deref());
        for (key, value) in &self.option {
            layers.add_flag("--option", &key_path(&["sources", id, "options"], key), value);
        }
    }
}

fn add_flag(layers: &mut Layers, flag: &str, path: &[&str], value: Option<&str>) {
    if let Some(value) = value {
        layers.add_flag(flag, path, value);
    }
}

/// Adds them in the order of their names, so that the result does not depend on that of the environment.
fn add_variables(layers: &mut Layers) -> Result<(), ConfigError> {
    let variables: BTreeMap<_, _> = std::env::vars_os().collect();
    for (name, value) in &variables {
        let Some(name) = name.to_str() else { continue };
        if name.starts_with(ENV_PREFIX) && !FLAG_VARIABLES.contains(&name) {
            let not_text = || ConfigError::new(format!("{name} is not UTF-8 text; set it again"));
            layers.add_variable(name, value.to_str().ok_or_else(not_text)?);
        }
    }
    Ok(())
}

/// The steps to a dotted key within `table`.
fn key_path<'a>(table: &[&'a str], dotted_key: &'a str) -> Vec<&'a str> {
    table.iter().copied().chain(dotted_key.split('.')).collect()
}

fn key_and_value(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=').map(|(key, value)| (key.trim().into(), value.into())).ok_or("write it as KEY=VALUE")
}

impl ConfigArgs {
    /// The file that is read. Flags that describe a source are not mixed with a file that nobody named.
    pub(crate) fn file(&self, source: &SourceArgs) -> Option<&Path> {
        let usual = || USUAL_FILES.iter().map(Path::new).find(|path| source.link.is_none() && path.exists());
        self.config.as_deref().or_else(usual)
    }

    /// Reads the file, `conf.d`, the variables and the flags, in that order.
    pub(crate) fn layers(&self, source: &SourceArgs) -> Result<Layers, ConfigError> {
        Self { config: self.file(source).map(Path::to_path_buf), ..self.clone() }.on_top_of(Layers::default(), source)
    }

    /// Like [`ConfigArgs::layers`], above `layers` and with no file unless one is named.
    pub(crate) fn on_top_of(&self, mut layers: Layers, source: &SourceArgs) -> Result<Layers, ConfigError> {
        if let Some(file) = &self.config {
            layers.add_file_and_conf_d(file)?;
        }
        add_variables(&mut layers)?;
        add_flag(&mut layers, "--data-dir", &["data_dir"], self.data_dir.as_deref());
        add_flag(&mut layers, "--plugin-dir", &["plugin_dir"], self.plugin_dir.as_deref());
        add_flag(&mut layers, "--listen", &["http", "listen"], self.listen.as_deref());
        source.add_flags(&mut layers);
        for (key, value) in &self.set {
            layers.add_flag("--set", &key_path(&[], key), value);
        }
        if let Some(id) = source.id() {
            layers.add_default(&["sources", id, "protocol"], Source::AUTO);
        }
        Ok(layers)
    }

    /// Like [`ConfigArgs::layers`], for a command that is pointless without any configuration.
    pub(crate) fn required_layers(&self, source: &SourceArgs) -> Result<Layers, ConfigError> {
        let layers = self.layers(source)?;
        if self.file(source).is_none() && !layers.sets("sources") {
            return Err(ConfigError::new(
                "there is no packwatch.toml here or in /etc/packwatch; name a file with --config, or a battery with \
                 --link. `packwatch scan` finds batteries, and `packwatch demo` needs none",
            ));
        }
        Ok(layers)
    }
}

/// The flags that give a driver its options, for a command that has no source.
#[derive(clap::Args)]
pub(crate) struct OptionArgs {
    /// A TOML file with the driver's options, as in a source's `options` table
    #[arg(long, value_name = "FILE")]
    options: Option<PathBuf>,
    /// One option of the driver
    #[arg(long, value_name = "KEY=VALUE", value_parser = key_and_value)]
    option: Vec<(String, String)>,
}

impl OptionArgs {
    /// What a driver that reads a capture is told, if it is of one of `protocols`.
    pub(crate) fn setup(&self, protocols: &[Arc<dyn Protocol>]) -> Result<Setup, ConfigError> {
        let mut layers = Layers::default();
        if let Some(file) = &self.options {
            layers.add_file(file)?;
        }
        for (key, value) in &self.option {
            layers.add_flag("--option", &key_path(&[], key), value);
        }
        let options = layers.into_table();
        let mut setup = Setup { options: options.read()?, ..Setup::default() };
        let folder_of = |key: &str| options.folder_of(&[key]);
        SecretOptions::of(protocols).resolve(&mut setup.options, folder_of).map_err(ConfigError::new)?;
        read_option_files(&mut setup, folder_of).map_err(ConfigError::new)?;
        Ok(setup)
    }
}
