//! The table in `docs/protocols.md` is made from the registry.

use std::fs;
use std::path::{Path, PathBuf};

use packwatch_registry::{Entry, entries};

const PAGE: &str = "protocols.md";
const HEAD: &str = "| `protocol` | Batteries | Links | Checked against |\n|---|---|---|---|\n";

fn in_docs(page: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs").join(page)
}

fn row(entry: &Entry) -> String {
    let descriptor = entry.protocol.descriptor();
    let aliases: String = descriptor.aliases.iter().map(|alias| format!(", or `{alias}`")).collect();
    let baud_rates: Vec<_> = descriptor.baud_rates.iter().map(u32::to_string).collect();
    let mut links = Vec::new();
    if !baud_rates.is_empty() {
        links.push(format!("{} at {}", entry.port, baud_rates.join(" or ")));
    } else if !entry.port.is_empty() {
        links.push(entry.port.into());
    }
    if entry.protocol.ble().is_spoken() {
        links.push("BLE".into());
    }
    let name = format!("[`{}`]({}){aliases}", entry.name(), entry.manual);
    format!("| {name} | {} | {} | {} |\n", entry.batteries, links.join(", "), entry.checked_against)
}

/// The anchor that a Markdown heading gets.
fn anchor(heading: &str) -> String {
    heading.to_lowercase().replace(' ', "-").replace(|letter: char| !letter.is_alphanumeric() && letter != '-', "")
}

#[test]
fn the_table_of_protocols_is_current() {
    let mut entries = entries();
    entries.sort_by(|left, right| left.name().cmp(right.name()));
    let rows: String = entries.iter().map(row).collect();

    let page = fs::read_to_string(in_docs(PAGE)).unwrap();
    let (before, table_and_rest) = page.split_once(HEAD).unwrap();
    let (_, after) = table_and_rest.split_once("\n\n").unwrap();
    let current = format!("{before}{HEAD}{rows}\n{after}");
    if std::env::var_os("UPDATE_DOCS").is_some() {
        fs::write(in_docs(PAGE), current).unwrap();
    } else {
        assert!(page == current, "docs/{PAGE} is out of date; run UPDATE_DOCS=1 cargo test -p packwatch-registry");
    }
}

#[test]
fn every_protocol_has_a_whole_row_that_links_to_its_description() {
    for entry in entries() {
        let has_port = !entry.port.is_empty() || entry.protocol.descriptor().baud_rates.is_empty();
        let has_texts = [entry.batteries, entry.checked_against, entry.manual].iter().all(|text| !text.is_empty());
        assert!(has_port && has_texts, "the entry of `{}` lacks a text", entry.name());

        let (page, section) = entry.manual.split_once('#').unwrap_or((entry.manual, ""));
        let text = fs::read_to_string(in_docs(if page.is_empty() { PAGE } else { page })).unwrap_or_default();
        let mut headings = text.lines().filter_map(|line| line.strip_prefix('#')?.trim_matches('#').strip_prefix(' '));
        let exists = headings.any(|heading| section.is_empty() || anchor(heading) == section);
        assert!(exists, "`{}` links to {}, which does not exist", entry.name(), entry.manual);
    }
}
