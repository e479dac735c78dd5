use std::io::Write;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use anyhow::anyhow;
use packwatch_config::{ConfigError, Endpoint, Secret};
use packwatch_sinks::tls::{TlsConfig, describe_request_error};
use packwatch_web::HttpConfig;
use packwatch_web::api::{Collector, FiringAlarm, Fleet, LastError, PackSummary, PartHealth, Status};
use reqwest::StatusCode;
use serde::de::DeserializeOwned;

use crate::configuration::{ConfigArgs, EffectiveValues, SourceArgs, Tables};
use crate::failure::Failure;
use crate::service::block_on;
use crate::table::{self, printable};

const TIMEOUT: Duration = Duration::from_secs(10);
const UNKNOWN: &str = "-";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Print JSON in place of tables
    #[arg(long)]
    json: bool,
    /// The collector to ask [default: the one at `http.listen`]
    #[arg(long)]
    url: Option<Endpoint>,
    #[command(flatten)]
    config: ConfigArgs,
}

#[derive(serde::Serialize)]
struct Report {
    #[serde(flatten)]
    collector: Collector,
    packs: Vec<PackSummary>,
}

pub(crate) fn run(args: Args) -> Result<(), Failure> {
    let api = Api::new(&args).map_err(Failure::usage)?;
    let report = block_on(api.report())?;
    let mut output = std::io::stdout();
    if args.json {
        writeln!(output, "{}", serde_json::to_string_pretty(&report)?)?;
    } else {
        print(&mut output, &report)?;
    }
    Ok(())
}

struct Api {
    endpoint: Endpoint,
    client: reqwest::Client,
    token: Option<Secret>,
}

impl Api {
    fn new(args: &Args) -> Result<Self, ConfigError> {
        let read =
            || Tables::split(args.config.layers(&SourceArgs::default())?, &mut EffectiveValues::default())?.http.read();
        // A collector goes on when a reload fails, and that is when its status is wanted.
        let http: HttpConfig = read().unwrap_or_else(|error: ConfigError| {
            eprintln!("warning: the configuration is not used: {error}");
            HttpConfig::default()
        });
        let token = http.secrets().map_err(ConfigError::new)?.into_iter().next();
        let listen = http.listen.0;
        let address =
            if listen.ip().is_unspecified() { SocketAddr::from((Ipv4Addr::LOCALHOST, listen.port())) } else { listen };
        let endpoint =
            args.url.clone().map_or_else(|| format!("http://{address}").parse(), Ok).map_err(ConfigError::new)?;
        let client = TlsConfig::default().http_client(endpoint.expose(), TIMEOUT).map_err(ConfigError::new)?;
        Ok(Self { endpoint, client, token })
    }

    async fn report(&self) -> Result<Report, Failure> {
        let mut report = Report { collector: self.get("collector", 0).await?, packs: Vec::new() };
        loop {
            let page: Fleet = self.get("packs", report.packs.len()).await?;
            let is_last = page.packs.is_empty() || report.packs.len() + page.packs.len() >= page.matching;
            report.packs.extend(page.packs);
            if is_last {
                return Ok(report);
            }
        }
    }

    async fn get<T: DeserializeOwned>(&self, route: &str, offset: usize) -> anyhow::Result<T> {
        let endpoint = &self.endpoint;
        let mut url = endpoint.expose().clone();
        url.set_path(&format!("{}/api/{route}", url.path().trim_end_matches('/')));
        url.set_query((offset > 0).then(|| format!("offset={offset}")).as_deref());
        let mut request = self.client.get(url);
        if let Some(token) = &self.token {
            request = request.bearer_auth(token.expose());
        }
        let response = request.send().await.map_err(|error| {
            let cause = describe_request_error(error);
            anyhow!(
                "no collector answers at {endpoint} ({cause}); start `packwatch run`, or give its --config or --url"
            )
        })?;
        match response.status() {
            StatusCode::UNAUTHORIZED => {
                Err(anyhow!("{endpoint} wants a token; give its --config, or set PACKWATCH_HTTP__TOKEN"))
            }
            status => {
                response.json().await.map_err(|_| anyhow!("{endpoint} answers ({status}), but not as packwatch does"))
            }
        }
    }
}

fn print(output: &mut impl Write, Report { collector, packs }: &Report) -> std::io::Result<()> {
    let heading = ["PACK", "STATUS", "AGE", "VOLTAGE", "CURRENT", "CHARGE", "ALARMS", "LAST ERROR"].map(String::from);
    table::print(output, &[heading].into_iter().chain(packs.iter().map(pack_row)).collect::<Vec<_>>())?;

    writeln!(output)?;
    let heading = ["PART", "STATUS", "BACKLOG", "LAST ERROR"].map(String::from);
    let is_shown = |component: &&PartHealth| component.role != "core" || component.id == "journal" || component.failing;
    let rows = collector.parts.iter().filter(is_shown).map(component_row);
    table::print(output, &[heading].into_iter().chain(rows).collect::<Vec<_>>())?;

    let own_alarms = collector.alarms.iter().map(|entry| &entry.alarm);
    let alarms: Vec<_> = own_alarms.chain(packs.iter().flat_map(|pack| &pack.alarms)).collect();
    if !alarms.is_empty() {
        writeln!(output)?;
    }
    for FiringAlarm { severity, message, .. } in alarms {
        writeln!(output, "{}: {}", severity.as_str(), printable(message))?;
    }
    Ok(())
}

fn pack_row(pack: &PackSummary) -> [String; 8] {
    let with_unit =
        |value: Option<f64>, unit| value.map_or_else(|| UNKNOWN.to_owned(), |value| format!("{value} {unit}"));
    let status = match pack.status {
        Status::Critical => "critical",
        Status::Silent => "silent",
        Status::Warning => "warning",
        Status::Ok => "ok",
    };
    let rules: Vec<_> = pack.alarms.iter().map(|alarm| alarm.rule.as_str()).collect();
    [
        pack.pack.id.to_string(),
        status.to_owned(),
        pack.age_s.map_or_else(|| "never".to_owned(), age),
        with_unit(pack.values.and_then(|values| values.voltage_v), "V"),
        with_unit(pack.values.and_then(|values| values.current_a), "A"),
        with_unit(pack.values.and_then(|values| values.soc_percent), "%"),
        if rules.is_empty() { UNKNOWN.to_owned() } else { rules.join(",") },
        last_error(pack.last_error.as_ref()),
    ]
}

fn component_row(component: &PartHealth) -> [String; 4] {
    let PartHealth { role, id, .. } = component;
    let backlog = match (component.backlog_events, component.overdue_s) {
        (Some(events), Some(overdue_s @ 1.0..)) => format!("{events} events, {} overdue", age(overdue_s)),
        (Some(events), _) => format!("{events} events"),
        (None, _) => UNKNOWN.to_owned(),
    };
    [
        if *role == "core" { id.to_string() } else { format!("{role} {id}") },
        if component.failing { "failing" } else { "ok" }.to_owned(),
        backlog,
        last_error(component.last_error.as_ref()),
    ]
}

fn last_error(error: Option<&LastError>) -> String {
    let Some(error) = error else { return UNKNOWN.to_owned() };
    let since = jiff::Timestamp::now().duration_since(error.time);
    format!("{} ago: {}", age(since.as_secs_f64()), error.message)
}

fn age(seconds: f64) -> String {
    let units = [(86_400.0, "d"), (3600.0, "h"), (60.0, "min")];
    let (unit_s, unit) = units.into_iter().find(|(unit_s, _)| seconds >= 2.0 * unit_s).unwrap_or((1.0, "s"));
    format!("{:.0} {unit}", seconds.max(0.0) / unit_s)
}
