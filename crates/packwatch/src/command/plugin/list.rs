use packwatch_sdk::{Input, Protocol};

use crate::configuration::ConfigArgs;
use crate::failure::Failure;
use crate::table;

pub(super) fn run(config: &ConfigArgs) -> Result<(), Failure> {
    let mut rows = vec![["PROTOCOL", "LINKS", "FROM", "BATTERIES"].map(String::from)];
    for known in config.protocols().map_err(Failure::usage)?.iter() {
        let descriptor = known.protocol.descriptor();
        let origin = known.library.as_ref().map_or_else(|| "built in".into(), |file| file.display().to_string());
        rows.push([
            descriptor.names().collect::<Vec<_>>().join(", "),
            links(known.protocol.as_ref()),
            origin,
            descriptor.summary.clone(),
        ]);
    }
    Ok(table::print(&mut std::io::stdout().lock(), &rows)?)
}

fn links(protocol: &dyn Protocol) -> String {
    let descriptor = protocol.descriptor();
    if descriptor.input == Input::Can {
        return "can".into();
    }
    let has_serial = !descriptor.baud_rates.is_empty();
    let has_ble = protocol.ble().is_spoken();
    let links = match (has_serial, has_ble) {
        (true, true) => "serial, tcp, ble",
        (true, false) => "serial, tcp",
        (false, true) => "ble",
        (false, false) => "tcp",
    };
    links.into()
}
