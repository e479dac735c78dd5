mod heard;

use std::io::Write;
use std::path::PathBuf;

use anyhow::anyhow;
use packwatch_config::Period;
use packwatch_link::{AdapterSpec, Advertisement, LinkSpec, Links, can_interfaces, serial_ports};
use packwatch_source::{Confidence, Detected, Effort, Recognizer, Source, probe};

use crate::configuration::{ConfigArgs, SourceArgs};
use crate::failure::Failure;
use crate::protocols::Protocols;
use crate::service::{block_on, until_signal};
use crate::table::{self, printable};

/// A longer list, as for a service that half of all modules have, tells a reader nothing.
const MAX_NAMED_CANDIDATES: usize = 5;

#[derive(clap::Args)]
#[command(
    after_help = "Without --link, no port is opened and no device is connected to. With it, only read requests are sent, \
                  unless --protocol names jk-rs485, whose poll is a Modbus write."
)]
pub(crate) struct Args {
    /// How long to listen for Bluetooth devices
    #[arg(long, default_value = "6s")]
    duration: Period,
    /// List every Bluetooth device, not only those that look like batteries
    #[arg(long)]
    all: bool,
    /// Name the advertisements in a JSON file, in place of looking at this machine
    #[arg(long, value_name = "FILE", conflicts_with_all = ["link", "adapter", "duration"])]
    from: Option<PathBuf>,
    /// With --link, also try the unusual baud rates and every address, which can take three minutes
    #[arg(long, requires = "link")]
    thorough: bool,
    #[command(flatten)]
    config: ConfigArgs,
    #[command(flatten, next_help_heading = "Probing one link")]
    source: SourceArgs,
}

pub(crate) fn run(args: Args) -> Result<(), Failure> {
    if let Some(path) = &args.from {
        let devices = heard::read(path).map_err(Failure::usage)?;
        return Ok(list_devices(devices, args.all, &args.config.protocols().map_err(Failure::usage)?)?);
    }
    block_on(until_signal(async |links, stop| {
        let effort = if args.thorough { Effort::Thorough } else { Effort::Quick };
        let scan = async {
            match args.source.id() {
                Some(id) => {
                    let source = args.config.source(id, &args.source).map_err(Failure::usage)?;
                    identify(id, &source, effort, links).await
                }
                None => survey(&args, &args.config.protocols().map_err(Failure::usage)?, links).await,
            }
        };
        stop.run_until_cancelled(scan).await.unwrap_or_else(|| Err(anyhow!("interrupted").into()))
    }))
}

async fn survey(args: &Args, protocols: &Protocols, links: &Links) -> Result<(), Failure> {
    let adapter = args.source.adapter().map_err(Failure::usage)?;
    let ports = serial_ports().into_iter().map(|port| {
        let path = port.stable_path.unwrap_or(port.path);
        let by_number = port.serial_number.map(|number| format!("also serial:usb:{number}"));
        [format!("serial:{}", path.display()), port.product.unwrap_or_default(), by_number.unwrap_or_default()]
    });
    section("Serial ports", ports)?;
    let interfaces = can_interfaces().into_iter();
    section(
        "CAN interfaces",
        interfaces.map(|it| [format!("can:{}", it.name), if it.up { "up" } else { "down" }.into()]),
    )?;

    match links.scan_ble(args.duration.0, adapter.as_ref()).await {
        Ok(devices) => list_devices(devices, args.all, protocols)?,
        // A machine may well have no Bluetooth, but a proxy is what the user came for.
        Err(error) if matches!(adapter, Some(AdapterSpec::Proxy(_))) => return Err(error.into()),
        Err(error) => section("Bluetooth batteries", [[error.to_string()]])?,
    }
    let flags = args.source.adapter_flags();
    Ok(writeln!(std::io::stdout(), "To find out what is on a link: packwatch scan --link LINK{flags}")?)
}

fn section<const N: usize>(title: &str, rows: impl IntoIterator<Item = [String; N]>) -> std::io::Result<()> {
    let mut output = std::io::stdout();
    let mut rows = Vec::from_iter(rows);
    writeln!(output, "{title}:{}", if rows.is_empty() { " none" } else { "" })?;
    for row in &mut rows {
        row[0].insert_str(0, "  ");
    }
    table::print(&mut output, &rows)?;
    writeln!(output)
}

fn list_devices(devices: Vec<Advertisement>, all: bool, protocols: &Protocols) -> std::io::Result<()> {
    let recognizer = Recognizer::new(&protocols.all());
    let rows = devices.into_iter().filter_map(|device| {
        let guess = guess_protocol(&device, &recognizer).or_else(|| all.then(String::new))?;
        let signal = format!("{} dBm", device.rssi_dbm);
        Some([format!("ble:{}", device.address), device.name.unwrap_or_default(), signal, guess])
    });
    section(if all { "Bluetooth devices" } else { "Bluetooth batteries" }, rows)
}

fn guess_protocol(device: &Advertisement, recognizer: &Recognizer) -> Option<String> {
    let recognition = recognizer.recognize(device)?;
    let names: Vec<_> = recognition.protocols.iter().map(|protocol| protocol.descriptor().name.as_str()).collect();
    Some(match recognition.confidence {
        Confidence::Likely => format!("likely {}", names.join(" or ")),
        _ if names.len() > MAX_NAMED_CANDIDATES => format!("perhaps one of {} protocols", names.len()),
        _ => format!("perhaps {}", names.join(" or ")),
    })
}

async fn identify(id: &str, source: &Source, effort: Effort, links: &Links) -> Result<(), Failure> {
    let on_attempt = |name: &str, baud: Option<u32>| {
        eprintln!("trying {name}{}", baud.map(|baud| format!(" at {baud} baud")).unwrap_or_default());
    };
    let detected = probe(links, &source.config, &source.protocols, effort, on_attempt).await?;
    let mut output = std::io::stdout();
    // All but the table is a comment, so that the output can be added to a configuration file as it is.
    for line in describe(&detected) {
        writeln!(output, "# {}", printable(&line))?;
    }
    if source.config.is_auto() && detected.polls_with_write(&source.config) {
        writeln!(output, "# This protocol's poll is a write to other devices. If an inverter or a meter shares the")?;
        writeln!(output, "# link, list the packs in `addresses`, such as addresses = {:?}.", detected.addresses)?;
    }
    if !source.config.options.is_empty() {
        writeln!(output, "# Add the `options` that you gave. They are left out here, since they may be secret.")?;
    }
    let mut table = toml::Table::new();
    table.insert("protocol".into(), detected.protocol.descriptor().name.clone().into());
    table.insert("link".into(), stable(&source.config.link).to_string().into());
    table.extend(detected.baud.map(|baud| ("baud".into(), baud.into())));
    if let Some(parity) = source.config.parity {
        table.insert("parity".into(), toml::Value::try_from(parity)?);
    }
    table.extend(source.config.stop_bits.map(|count| ("stop_bits".into(), i64::from(count).into())));
    table.extend(source.config.adapter.as_ref().map(|adapter| ("adapter".into(), adapter.to_string().into())));
    if let Some(path) = &source.config.adapter_key_file {
        // The table may be pasted into a file in another folder.
        table.insert("adapter_key_file".into(), std::path::absolute(&path.0)?.display().to_string().into());
    }
    let nest = |key: &str, table: toml::Table| toml::Table::from_iter([(key.to_owned(), table.into())]);
    Ok(write!(output, "\n{}", nest("sources", nest(id, table)))?)
}

fn describe(Detected { protocol, reading, info, .. }: &Detected) -> Vec<String> {
    let descriptor = protocol.descriptor();
    let mut lines = vec![format!("Found {}: {}", descriptor.name, descriptor.summary)];
    lines.extend(
        info.iter().flat_map(|info| info.texts()).map(|(name, text)| format!("{}: {text}", name.replace('_', " "))),
    );
    let cells = reading.cell_min_v().zip(reading.cell_max_v()).filter(|_| !reading.cells_v.is_empty());
    let values = [
        reading.voltage_v.map(|voltage_v| format!("{voltage_v} V")),
        reading.current_a.map(|current_a| format!("{current_a} A")),
        reading.soc_percent.map(|percent| format!("{percent} % charged")),
        cells.map(|(min_v, max_v)| format!("{} cells from {min_v} to {max_v} V", reading.cells_v.len())),
    ];
    let protections = reading.protections.iter().flat_map(|active| active.iter()).map(|name| format!("{name} active"));
    lines.push(format!("reading: {}", values.into_iter().flatten().chain(protections).collect::<Vec<_>>().join(", ")));
    lines
}

/// The name of a USB serial port that stays the same when it is plugged in again.
fn stable(link: &LinkSpec) -> LinkSpec {
    let LinkSpec::Serial(packwatch_link::SerialTarget::Path(path)) = link else { return link.clone() };
    let by_id = serial_ports().into_iter().find(|port| port.path == *path).and_then(|port| port.stable_path);
    LinkSpec::Serial(packwatch_link::SerialTarget::Path(by_id.unwrap_or_else(|| path.clone())))
}
