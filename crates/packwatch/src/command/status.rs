use std::io::Write;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use anyhow::anyhow;
use packwatch_config::{ConfigError, Endpoint, Secret};
use packwatch_sinks::tls::{TlsConfig, describe_request_error};
use packwatch_web::HttpConfig;
use packwatch_web::api::{Collector, FiringAlarm, Fleet, PackSummary, PartHealth, Status};
use reqwest::{StatusCode, Url};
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
        return Ok(writeln!(output, "{}", serde_json::to_string_pretty(&report)?)?);
    }
    Ok(print(&mut output, &report)?)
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
        let (endpoint, mut url): (_, Url) = (&self.endpoint, self.endpoint.expose().clone());
        url.set_path(&format!("{}/api/{route}", url.path().trim_end_matches('/')));
        url.set_query((offset > 0).then(|| format!("offset={offset}")).as_deref());
        let request =
            self.token.iter().fold(self.client.get(url), |request, token| request.bearer_auth(token.expose()));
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
    let parts = collector.parts.iter().filter(|part| part.role != "core" || part.id == "journal" || part.failing);
    table::print(output, &[heading].into_iter().chain(parts.map(part_row)).collect::<Vec<_>>())?;

    let alarms = collector.alarms.iter().map(|it| &it.alarm).chain(packs.iter().flat_map(|pack| &pack.alarms));
    for (position, FiringAlarm { severity, message, .. }) in alarms.enumerate() {
        writeln!(output, "{}{}: {}", if position == 0 { "\n" } else { "" }, severity.as_str(), printable(message))?;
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

fn part_row(part: &PartHealth) -> [String; 4] {
    let overdue = part.overdue_s.filter(|seconds| *seconds >= 1.0).map(|seconds| format!(", {} overdue", age(seconds)));
    [
        if part.role == "core" { part.id.to_string() } else { format!("{} {}", part.role, part.id) },
        if part.failing { "failing" } else { "ok" }.to_owned(),
        part.backlog_events
            .map_or_else(|| UNKNOWN.to_owned(), |events| format!("{events} events{}", overdue.unwrap_or_default())),
        last_error(part.last_error.as_ref()),
    ]
}

fn last_error(error: Option<&packwatch_web::api::LastError>) -> String {
    error.map_or_else(
        || UNKNOWN.to_owned(),
        |error| {
            format!("{} ago: {}", age(jiff::Timestamp::now().duration_since(error.time).as_secs_f64()), error.message)
        },
    )
}

fn age(seconds: f64) -> String {
    let units = [(86_400.0, "d"), (3600.0, "h"), (60.0, "min")];
    let (unit_s, unit) = units.into_iter().find(|(unit_s, _)| seconds >= 2.0 * unit_s).unwrap_or((1.0, "s"));
    format!("{:.0} {unit}", seconds.max(0.0) / unit_s)
}
