use std::io::Write;
use std::time::Duration;

use packwatch_config::{Layers, Period};
use packwatch_model::{Chemistry, protection};
use packwatch_sim::{Device, Fault, Load, Model, PackSpec, ServeError, Simulator, TimedFault, Weakness};

use crate::collector::Collector;
use crate::configuration::{ConfigArgs, Configuration, EffectiveValues, SourceArgs};
use crate::failure::Failure;
use crate::service::block_on;

const TRIP_AFTER: Duration = Duration::from_secs(12);
const TRIP_FOR: Duration = Duration::from_secs(45);

/// What the demo sets besides its sources. Variables, flags and a named file go on top.
const SETTINGS: &str = r#"
data_dir = "demo-data"
journal.sync_interval = "2s"
sinks.parquet.rotate_every = "10s"
banks.house = { packs = ["house-1", "house-2"], wiring = "parallel" }
"#;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Stop after this long, such as 30s [default: at Ctrl-C]
    #[arg(long)]
    duration: Option<Period>,
    #[command(flatten)]
    config: ConfigArgs,
}

pub(crate) fn run(args: Args) -> Result<(), Failure> {
    let fleet = start_fleet()?;
    let tables: String = fleet.iter().map(|(name, simulator)| simulator.source_table(name)).collect();
    let load = || {
        let mut layers = Layers::default();
        layers.add_text("demo", &format!("{SETTINGS}{tables}"))?;
        Configuration::load(args.config.on_top_of(layers, &SourceArgs::default())?, &mut EffectiveValues::default())
            .map(Configuration::for_trial)
    };
    let configuration = load().map_err(Failure::usage)?;
    let parquet = configuration.global.data_dir().join("parquet");
    block_on(async {
        let collector = Collector::start(configuration).await?;
        let address = collector.address;
        let parquet = parquet.display();
        let trip_s = TRIP_AFTER.as_secs();
        writeln!(
            std::io::stdout(),
            "\nSimulated batteries are being read over ptys and TCP. Ctrl-C stops.\n\n  \
             Live page  http://{address}/\n  \
             Metrics    http://{address}/metrics\n  \
             Parquet    {parquet}\n\n\
             In {trip_s} s the pack `garage` trips on overcurrent. Cell 7 of `cabin` is weak.\n"
        )?;
        collector.run(args.duration.map(|duration| duration.0), load).await
    })
}

/// Each simulator, with the name of the source that reads it.
fn start_fleet() -> Result<[(&'static str, Simulator); 5], ServeError> {
    let pack = |seed, soc_percent, load| PackSpec { seed, soc_percent, load, ..PackSpec::default() };
    let trip = Fault::Protection(protection::DISCHARGE_OVERCURRENT);
    let trip = TimedFault { fault: trip, start: TRIP_AFTER, duration: Some(TRIP_FOR) };
    let garage = PackSpec { faults: vec![trip], ..pack(1, 64.0, Load::Constant(-38.0)) };
    let weak_cell = Fault::WeakCell(7, Weakness::Resistance(2.5)).into();
    let cabin = PackSpec { faults: vec![weak_cell], ambient_c: 12.0, ..pack(2, 47.0, Load::Cycles) };
    let scooter =
        PackSpec { chemistry: Chemistry::Nmc, cells: 14, capacity_ah: 30.0, ..pack(3, 72.0, Load::Constant(4.0)) };
    let boat = PackSpec { cells: 4, capacity_ah: 200.0, ..pack(4, 88.0, Load::Constant(-6.0)) };
    let rack =
        |address: u8| PackSpec { address, capacity_ah: 280.0, ..pack(10 + u64::from(address), 55.0, Load::Household) };

    Ok([
        ("garage", Simulator::pty(Device::new(Model::Nw, garage))?),
        ("cabin", Simulator::tcp(Device::new(Model::Jk32s, cabin))?),
        ("scooter", Simulator::pty(Device::new(Model::AtyLegacy, scooter))?),
        ("boat", Simulator::tcp(Device::new(Model::Aty2021, boat))?),
        ("house", Simulator::pty(Device::new(Model::JkRs485, rack(1)).with_pack(rack(2)))?),
    ])
}
