//! Runs the analysis over an archive.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};
use std::io::{self, Write};

use jiff::tz::TimeZone;
use packwatch_archive::{Archive, Error, Filter, Omissions, Order, Scan, zone_name};
use packwatch_model::{Body, Chemistry, Fields, Kind, PackId, Severity, Timestamp};
use serde::{Serialize, Serializer};

use crate::analysis::bounded::push_bounded;
use crate::analysis::estimate::Outcome;
use crate::analysis::pack_report::PackReport;
use crate::analysis::{Analyst, MAX_BATTERY_CHANGES, settings};
use crate::words::{count, minute};

/// What the analysis needs of every reading.
const COLUMNS: &[&str] = &[
    "voltage_v",
    "current_a",
    "soc_percent",
    "remaining_ah",
    "capacity_ah",
    "cells_v",
    "temperatures_c",
    "protections",
    "balancing",
];
/// Lead resistances would double the work, so they are read only for this long before each pack's last reading.
const LEADS_MS: i64 = 60_000;
const MAX_SETTING_CHANGES: usize = 1000;
const MAX_SUMMARIZED_PACKS: usize = 20;

/// What a folder of Parquet files says about the packs in it.
#[derive(Debug, Serialize)]
pub struct Report {
    /// The zone in which days start, and in which the sentences give times.
    #[serde(rename = "timezone", serialize_with = "serialize_zone")]
    pub(crate) zone: TimeZone,
    /// The time of the first reading.
    pub from: Timestamp,
    /// The time of the last.
    pub to: Timestamp,
    /// The one that needs attention most comes first.
    pub packs: Vec<PackReport>,
    /// What was left out.
    #[serde(flatten)]
    pub omissions: Omissions,
}

impl Report {
    /// Reads the archive and analyses each pack.
    pub fn new(archive: &mut Archive) -> Result<Self, Error> {
        Self::with_chemistry(archive, None)
    }

    /// The same for packs of one `chemistry`. Without it, each pack's is told from its voltages.
    pub fn with_chemistry(archive: &mut Archive, chemistry: Option<Chemistry>) -> Result<Self, Error> {
        let filter = archive.filter().clone();
        let new_serials = new_serials(archive)?;
        let mut analysts = BTreeMap::<PackId, Analyst>::new();
        archive.scan(&Scan { progress: Some("Reading"), ..scan(Kind::Reading, &filter, COLUMNS) }, |event| {
            let (Some(time), Some(reading)) = (event.time, event.reading()) else { return Ok(()) };
            let analyst = match analysts.get_mut(&event.pack.id) {
                Some(analyst) => analyst,
                None => {
                    let mut analyst = Analyst::new(event.pack.clone(), filter.zone.clone());
                    analyst.set_chemistry(chemistry);
                    for time in new_serials.get(&event.pack.id).into_iter().flatten() {
                        analyst.expect_new_serial(*time);
                    }
                    analysts.entry(event.pack.id.clone()).or_insert(analyst)
                }
            };
            analyst.observe(time, reading);
            Ok(())
        })?;
        archive.expect_packs(&analysts.keys().cloned().collect())?;
        add_leads(archive, &mut analysts)?;
        add_setting_changes(archive, &mut analysts)?;

        let mut packs: Vec<_> = analysts.into_values().map(Analyst::finish).collect();
        packs.sort_by_cached_key(|pack| {
            Reverse(pack.findings.iter().map(|finding| (finding.severity, Reverse(finding.kind))).collect::<Vec<_>>())
        });
        Ok(Self {
            zone: filter.zone,
            from: packs.iter().map(|pack| pack.from).min().unwrap_or_default(),
            to: packs.iter().map(|pack| pack.to).max().unwrap_or_default(),
            packs,
            omissions: archive.omissions().clone(),
        })
    }

    /// A few lines for each pack, for a terminal.
    pub fn write_summary(&self, mut out: impl Write) -> io::Result<()> {
        let mut line = |text: String| writeln!(out, "{}", text.replace(char::is_control, " "));
        line(self.scope())?;
        for pack in self.packs.iter().take(MAX_SUMMARIZED_PACKS) {
            line(String::new())?;
            line(format!("{}: {}", pack.pack.id, pack.verdict()))?;
            for finding in &pack.findings {
                line(format!("  {} {}", finding.summary, finding.evidence))?;
                if finding.severity == Severity::Critical && !finding.advice.is_empty() {
                    line(format!("    {}", finding.advice))?;
                }
            }
            if let Some(sentence) = pack.new_life_sentence(&self.zone) {
                line(format!("  {sentence}"))?;
            }
            line(format!("  {}", capacity_sentence(pack)))?;
            line(format!("  {}", resistance_sentence(pack)))?;
        }
        if let Some(rest) = self.packs.get(MAX_SUMMARIZED_PACKS..).filter(|rest| !rest.is_empty()) {
            let troubled = rest.iter().filter(|pack| !pack.findings.is_empty()).count();
            line(String::new())?;
            line(format!("And {}, {troubled} with findings.", count(rest.len() as u64, "more pack")))?;
        }
        Ok(())
    }

    /// A sentence on what it covers.
    pub(crate) fn scope(&self) -> String {
        let readings = count(self.packs.iter().map(|pack| pack.readings).sum(), "reading");
        let from = minute(self.from, &self.zone);
        let to = minute(self.to, &self.zone);
        let zone = zone_name(&self.zone);
        format!("{readings} of {}, from {from} to {to} ({zone}).", count(self.packs.len() as u64, "pack"))
    }
}

fn capacity_sentence(pack: &PackReport) -> String {
    match &pack.capacity {
        Outcome::Known(capacity) => {
            let claim = pack.claimed_capacity_ah.map(|ah| format!("; the BMS claims {ah} Ah")).unwrap_or_default();
            format!("Usable capacity: {}{claim}.", capacity.usable_ah.text(1.0, "Ah"))
        }
        Outcome::Unknown { reason } => format!("Usable capacity: not known, as {reason}."),
    }
}

fn resistance_sentence(pack: &PackReport) -> String {
    match &pack.resistance {
        Outcome::Known(resistance) => {
            let ohm = resistance.pack_ohm.text(1e3, "mΩ");
            format!("Pack resistance: {ohm}, {} s after a change in the load.", resistance.after_s)
        }
        Outcome::Unknown { reason } => format!("Resistance: not known, as {reason}."),
    }
}

fn scan<'a>(kind: Kind, filter: &'a Filter, columns: &'a [&'a str]) -> Scan<'a> {
    Scan { kind, filter, columns: Some(columns), order: Order::EachPack, progress: None }
}

/// The times at which each pack's BMS first gave another serial number.
fn new_serials(archive: &mut Archive) -> io::Result<BTreeMap<PackId, VecDeque<Timestamp>>> {
    let filter = archive.filter().clone();
    let mut serials = BTreeMap::<PackId, String>::new();
    let mut changes = BTreeMap::<PackId, VecDeque<Timestamp>>::new();
    archive.scan(&scan(Kind::Info, &filter, &["serial_number"]), |event| {
        let (Some(time), Body::Info(info)) = (event.time, &event.body) else { return Ok(()) };
        let Some(serial) = info.serial_number.as_ref().filter(|serial| !serial.is_empty()) else { return Ok(()) };
        if serials.insert(event.pack.id.clone(), serial.clone()).is_some_and(|last| last != *serial) {
            push_bounded(changes.entry(event.pack.id.clone()).or_default(), time, MAX_BATTERY_CHANGES);
        }
        Ok(())
    })?;
    Ok(changes)
}

fn add_leads(archive: &mut Archive, analysts: &mut BTreeMap<PackId, Analyst>) -> io::Result<()> {
    // Packs that end in the same minute share a scan.
    let mut ends = BTreeMap::<i64, Vec<PackId>>::new();
    for (id, last) in analysts.iter().filter_map(|(id, analyst)| Some((id, analyst.last()?))) {
        ends.entry(last.as_millisecond().div_euclid(LEADS_MS)).or_default().push(id.clone());
    }
    for (end, ids) in ends {
        let span_ms = (end - 1) * LEADS_MS..archive.filter().span_ms.end.min((end + 1) * LEADS_MS);
        let filter = Filter { packs: ids.iter().map(PackId::to_string).collect(), span_ms, ..Filter::default() };
        archive.scan(&scan(Kind::Reading, &filter, &["extra.per_cell"]), |event| {
            let analyst = analysts.get_mut(&event.pack.id).filter(|_| ids.binary_search(&event.pack.id).is_ok());
            if let Some((analyst, reading)) = analyst.zip(event.reading()) {
                analyst.observe_leads(reading);
            }
            Ok(())
        })?;
    }
    Ok(())
}

fn add_setting_changes(archive: &mut Archive, analysts: &mut BTreeMap<PackId, Analyst>) -> io::Result<()> {
    let filter = archive.filter().at_any_time();
    let span_ms = archive.filter().span_ms.clone();
    let mut known = BTreeMap::<PackId, Fields>::new();
    archive.scan(&scan(Kind::Settings, &filter, &["values"]), |event| {
        let (Some(time), Body::Settings(now)) = (event.time, &event.body) else { return Ok(()) };
        let Some(analyst) = analysts.get_mut(&event.pack.id) else { return Ok(()) };
        let changes = settings::update(known.entry(event.pack.id.clone()).or_default(), time, &now.values);
        if span_ms.contains(&time.as_millisecond()) {
            let listed = &mut analyst.setting_changes;
            listed.extend(changes);
            listed.drain(..listed.len().saturating_sub(MAX_SETTING_CHANGES));
        }
        Ok(())
    })
}

fn serialize_zone<S: Serializer>(zone: &TimeZone, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&zone_name(zone))
}
