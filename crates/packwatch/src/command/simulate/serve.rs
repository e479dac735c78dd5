//! Packs on real ports, in real time.

use std::io::Write;
use std::time::Duration;

use packwatch_sim::{Endpoint, PackSpec, Place, Pool, ServeError, Simulator};
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::arguments::Args;
use super::packs::source_name;
use super::recorded::RecordedBattery;
use crate::failure::Failure;

const LOG_PERIOD: Duration = Duration::from_millis(50);

#[tokio::main(flavor = "current_thread")]
pub(super) async fn packs(args: &Args) -> Result<(), Failure> {
    let devices = args.packs.devices(PackSpec::default().start_of_day)?;
    let count = devices.len();
    let model = args.packs.model()?;
    let signals = StopSignals::listen()?;

    let mut pool = None;
    let mut simulators = Vec::new();
    match (&args.on, args.shared_port) {
        (Place::Tcp(address), true) => pool = Some(Pool::start(devices, *address).map_err(failure)?),
        (_, true) => return Err(Failure::usage("--shared-port needs a TCP port; add --on tcp:127.0.0.1:PORT")),
        (place, false) => simulators = start_each(devices, place)?,
    }
    let table = |index| match &pool {
        Some(pool) => pool.with(index, |device| device.source_table(&source_name(index, count), pool.link())),
        None => simulators.get(index).map(|simulator| simulator.source_table(&source_name(index, count))),
    };
    writeln!(std::io::stdout(), "{}", (0..count).filter_map(table).collect::<Vec<_>>().join("\n"))?;
    if let Some(link) = pool.as_ref().map(Pool::link).or(simulators.first().map(Simulator::link)) {
        let devices = if count == 1 { String::new() } else { format!(", {count} devices, the first") };
        eprintln!("Simulating {} ({}){devices} on {link}", model.protocol, model.variant);
    }
    until_stopped(args, signals, &simulators).await;
    Ok(())
}

#[tokio::main(flavor = "current_thread")]
pub(super) async fn recording(args: &Args, battery: RecordedBattery) -> Result<(), Failure> {
    let signals = StopSignals::listen()?;
    let simulator = Simulator::start(battery.recording, args.on.clone()).map_err(failure)?;
    write!(std::io::stdout(), "{}", battery.source.configuration(simulator.link())?)?;
    eprintln!("Simulating {} on {}", battery.summary, simulator.link());
    until_stopped(args, signals, &[simulator]).await;
    Ok(())
}

/// Made before any port is opened, so that a signal at any later moment removes the symbolic links.
struct StopSignals {
    interrupt: Signal,
    terminate: Signal,
}

impl StopSignals {
    fn listen() -> std::io::Result<Self> {
        Ok(Self { interrupt: signal(SignalKind::interrupt())?, terminate: signal(SignalKind::terminate())? })
    }
}

async fn until_stopped(args: &Args, mut signals: StopSignals, simulators: &[Simulator<impl Endpoint>]) {
    let log = async {
        loop {
            tokio::time::sleep(LOG_PERIOD).await;
            log_requests(simulators);
        }
    };
    tokio::select! {
        _ = signals.interrupt.recv() => {}
        _ = signals.terminate.recv() => {}
        () = tokio::time::sleep(args.duration.unwrap_or_default().0), if args.duration.is_some() => {}
        () = log, if args.log_requests => {}
    }
    if args.log_requests {
        log_requests(simulators);
    }
}

/// Further devices take the following ports, or symbolic links with their number appended.
fn start_each<D: Endpoint>(devices: Vec<D>, first: &Place) -> Result<Vec<Simulator<D>>, Failure> {
    let count = devices.len();
    let start = |(index, device): (usize, D)| {
        let mut place = first.clone();
        match &mut place {
            Place::Pty(Some(symlink)) if count > 1 => symlink.as_mut_os_string().push((index + 1).to_string()),
            Place::Tcp(address) if address.port() != 0 => {
                let port = u16::try_from(usize::from(address.port()) + index);
                address.set_port(port.map_err(|_| Failure::usage("the ports would run past 65535; start lower"))?);
            }
            Place::Can(_) if count > 1 => {
                return Err(Failure::usage("packs on one CAN bus would share their ids; run one per interface"));
            }
            _ => {}
        }
        Simulator::start(device, place).map_err(failure)
    };
    devices.into_iter().enumerate().map(start).collect()
}

fn log_requests(simulators: &[Simulator<impl Endpoint>]) {
    for (index, simulator) in simulators.iter().enumerate() {
        let bytes: Vec<_> = simulator.take_received().iter().map(|byte| format!("{byte:02X}")).collect();
        if !bytes.is_empty() {
            eprintln!("{} received {}", source_name(index, simulators.len()), bytes.join(" "));
        }
    }
}

fn failure(error: ServeError) -> Failure {
    match error {
        ServeError::NeedsCan(_) | ServeError::NeedsBytes(_) => Failure::usage(error),
        ServeError::Open { .. } => error.into(),
    }
}
