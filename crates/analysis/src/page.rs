//! The report as one HTML page. It has no script and loads nothing, and all text from the data goes through [`Text`].

mod cells;
mod chart;
mod events;
mod extremes;
mod history;
mod html;
mod trends;

use std::fmt::{self, Display, Formatter};

use html::{Text, note};
use packwatch_model::{Chemistry, Severity};

use crate::words::{count, duration, energy, minute};
use crate::{Capacity, Outcome, PackReport, Report, Resistance, ResistanceMethod};

/// Each takes about 100 KB.
const MAX_PLOTTED_PACKS: usize = 50;

const HEAD: &str = concat!(
    "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n",
    "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n",
    "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n<title>Battery report</title>\n<style>\n",
    include_str!("page/style.css"),
    "</style>\n",
);

impl Report {
    /// The whole report as a page that needs no other file.
    pub fn page(&self) -> impl Display {
        fmt::from_fn(|out| {
            writeln!(out, "{HEAD}<main>\n<header><h1>Battery report</h1><p>{}</p></header>", Text(self.scope()))?;
            findings(out, self)?;
            ranking(out, self)?;
            for (index, pack) in self.packs.iter().enumerate().take(MAX_PLOTTED_PACKS) {
                section(out, self, index, pack)?;
            }
            let version = env!("CARGO_PKG_VERSION");
            writeln!(
                out,
                "<footer>Made by packwatch {version}. A value with ± is meant to hold 19 times in 20.</footer>"
            )?;
            writeln!(out, "</main>\n</html>")
        })
    }
}

fn findings(out: &mut Formatter, report: &Report) -> fmt::Result {
    writeln!(out, "<section><h2>Findings</h2><ul class=\"findings\">")?;
    for (index, pack) in report.packs.iter().enumerate() {
        for finding in &pack.findings {
            let tone = finding.severity.as_str();
            let name = link(index, pack);
            let summary = Text(&finding.summary);
            let evidence = Text(&finding.evidence);
            let advice = finding.advice;
            writeln!(
                out,
                "<li class=\"{tone}\"><b>{name}: {summary}</b><p>{evidence}</p><small>{advice}</small></li>"
            )?;
        }
    }
    if report.packs.iter().all(|pack| pack.findings.is_empty()) {
        writeln!(
            out,
            "<li class=\"silent\"><b>None.</b><p>Each pack below says what its data could not show.</p></li>"
        )?;
    }
    for sentence in report.omissions.sentences() {
        writeln!(out, "<li class=\"silent\"><p>About the files: {}.</p></li>", Text(sentence))?;
    }
    writeln!(out, "</ul></section>")
}

fn ranking(out: &mut Formatter, report: &Report) -> fmt::Result {
    writeln!(out, "<section><h2>Packs, by need of attention</h2><div class=\"scroll\"><table>")?;
    writeln!(out, "<tr><th>Pack<th>State<th>Usable capacity<th>BMS claims<th>Resistance<th>Cycles<th>Trips<th>Gaps")?;
    for (index, pack) in report.packs.iter().enumerate() {
        write!(out, "<tr><td>{}<td>{}", link(index, pack), badge(pack))?;
        let cells = [
            pack.capacity.known().map(|capacity| capacity.usable_ah.text(1.0, "Ah")),
            pack.claimed_capacity_ah.map(|ah| format!("{ah} Ah")),
            pack.resistance.known().map(|resistance| resistance.pack_ohm.text(1e3, "mΩ")),
            pack.equivalent_cycles.map(|cycles| format!("{cycles:.1}")),
            pack.trips.active.as_ref().map(|_| pack.trips.count.to_string()),
            Some(pack.usage.gap_count.to_string()),
        ];
        for cell in cells {
            write!(out, "<td>{}", cell.as_deref().unwrap_or("<small>not known</small>"))?;
        }
        writeln!(out)?;
    }
    writeln!(out, "</table></div>")?;
    if report.packs.len() > MAX_PLOTTED_PACKS {
        note(out, format_args!("The first {MAX_PLOTTED_PACKS} are plotted below. Choose others with --pack."))?;
    }
    writeln!(out, "</section>")
}

fn section(out: &mut Formatter, report: &Report, index: usize, pack: &PackReport) -> fmt::Result {
    let zone = &report.zone;
    writeln!(out, "<section id=\"pack{index}\"><h2>{} {}</h2>", Text(&pack.pack.id), badge(pack))?;
    let chemistry = pack.chemistry.map(|chemistry| match chemistry {
        Chemistry::Lfp => "LFP",
        Chemistry::Nmc => "NMC",
        Chemistry::Lto => "LTO",
    });
    let source = if pack.is_chemistry_given { "as given" } else { "by their voltage" };
    let facts = [
        Some(pack.pack.protocol.to_string()),
        (pack.cell_count > 0).then(|| count(pack.cell_count as u64, "cell")),
        chemistry.map(|name| format!("{name} {source}")),
        Some(format!(
            "{} from {} to {}",
            count(pack.readings, "reading"),
            minute(pack.from, zone),
            minute(pack.to, zone)
        )),
    ];
    note(out, Text(facts.into_iter().flatten().collect::<Vec<_>>().join(" · ")))?;
    if let Some(sentence) = pack.new_life_sentence(zone) {
        writeln!(out, "<p>{}</p>", Text(sentence))?;
    }
    tiles(out, pack)?;
    extremes::table(out, pack, zone)?;
    trends::write(out, pack, zone)?;
    cells::write(out, pack, zone)?;
    history::write(out, pack, zone)?;
    events::write(out, pack, zone)?;
    writeln!(out, "</section>")
}

/// A figure, with what it rests on.
struct Tile {
    value: String,
    detail: String,
}

impl Tile {
    fn unknown(reason: &str) -> Self {
        Self { value: "Not known".into(), detail: format!("Because {reason}.") }
    }
}

fn tiles(out: &mut Formatter, pack: &PackReport) -> fmt::Result {
    let tiles = [
        ("Usable capacity", capacity_tile(pack)),
        ("Resistance", resistance_tile(pack)),
        ("Energy", energy_tile(pack)),
        ("Gaps", gaps_tile(pack)),
    ];
    writeln!(out, "<dl>")?;
    for (name, Tile { value, detail }) in tiles {
        writeln!(out, "<div><dt>{name}</dt><dd><b>{value}</b><small>{detail}</small></dd></div>")?;
    }
    writeln!(out, "</dl>")
}

fn capacity_tile(pack: &PackReport) -> Tile {
    let mut tile = match &pack.capacity {
        Outcome::Known(Capacity { usable_ah, full_v, empty_v, measurements }) => {
            let ways = count(measurements.len() as u64, "half cycle");
            let detail = format!("From {full_v} V to {empty_v} V a cell; {ways} counted.");
            Tile { value: usable_ah.text(1.0, "Ah"), detail }
        }
        Outcome::Unknown { reason } => Tile::unknown(reason),
    };
    if let Some(claimed_ah) = pack.claimed_capacity_ah {
        tile.detail += &format!(" The BMS claims {claimed_ah} Ah.");
    }
    tile
}

fn resistance_tile(pack: &PackReport) -> Tile {
    match &pack.resistance {
        Outcome::Known(Resistance { pack_ohm, steps, method, after_s, temperature_c, .. }) => {
            let warmth = temperature_c.map(|celsius| format!(", at {celsius} °C")).unwrap_or_default();
            let detail = match method {
                ResistanceMethod::Steps => format!("{after_s} s after each of {steps} load steps{warmth}."),
                ResistanceMethod::Regression => {
                    format!("About {after_s} s after each of {steps} changes in the load{warmth}.")
                }
            };
            Tile { value: pack_ohm.text(1e3, "mΩ"), detail }
        }
        Outcome::Unknown { reason } => Tile::unknown(reason),
    }
}

fn energy_tile(pack: &PackReport) -> Tile {
    let Some(total) = pack.usage.total else {
        return Tile::unknown("the BMS reports no current, or there is only one reading");
    };
    let cycles = pack.equivalent_cycles.map(|cycles| format!(" {cycles:.1} equivalent cycles.")).unwrap_or_default();
    Tile {
        value: format!("{} out", energy(total.discharged_wh)),
        detail: format!("{} in.{cycles}", energy(total.charged_wh)),
    }
}

fn gaps_tile(pack: &PackReport) -> Tile {
    match pack.usage.gap_count {
        0 => Tile { value: "None".into(), detail: "The readings are unbroken.".into() },
        gaps => Tile {
            value: duration(pack.usage.gap_hours * 3600.0),
            detail: format!("In {}, which the totals leave out.", count(gaps, "gap")),
        },
    }
}

fn link(index: usize, pack: &PackReport) -> String {
    let name = Text(&pack.pack.id);
    if index < MAX_PLOTTED_PACKS { format!("<a href=\"#pack{index}\">{name}</a>") } else { name.to_string() }
}

fn badge(pack: &PackReport) -> String {
    let calm = if pack.is_judged() { "ok" } else { "silent" };
    let tone = pack.findings.first().map(|finding| finding.severity).map_or(calm, Severity::as_str);
    format!("<span class=\"badge {tone}\">{}</span>", pack.verdict())
}
