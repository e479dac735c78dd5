//! The tables in `docs/protocols.md` are made from the registry.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use packwatch_registry::{Entry, entries};

const PAGE: &str = "protocols.md";
const BRANDS_HEAD: &str = "| Brand | Protocols |\n|---|---|\n";
const PROTOCOLS_HEAD: &str =
    "| `protocol` | Batteries | Links | Real captures | Checks and gaps |\n|---|---|---|---|---|\n";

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
    let captures = match entry.real_captures {
        0 => "none".to_owned(),
        count => count.to_string(),
    };
    let name = linked_name(entry);
    let links = links.join(", ");
    format!("| {name}{aliases} | {} | {links} | {captures} | {} |\n", entry.batteries, entry.checked_against)
}

fn linked_name(entry: &Entry) -> String {
    format!("[`{}`]({})", entry.name(), entry.manual)
}

/// Spellings that differ only in case, spaces and hyphens are one brand.
fn brand_key(brand: &str) -> String {
    brand.to_lowercase().replace([' ', '-'], "")
}

fn brand_rows(entries: &[Entry]) -> String {
    let mut rows: BTreeMap<String, (&str, Vec<String>)> = BTreeMap::new();
    for entry in entries {
        for brand in entry.brands {
            let (_, protocols) = rows.entry(brand_key(brand)).or_insert((brand, Vec::new()));
            protocols.push(linked_name(entry));
        }
    }
    rows.values().map(|(brand, protocols)| format!("| {brand} | {} |\n", protocols.join(", "))).collect()
}

fn with_rows(page: &str, head: &str, rows: &str) -> String {
    let (before, table_and_rest) = page.split_once(head).unwrap();
    let (_, after) = table_and_rest.split_once("\n\n").unwrap();
    format!("{before}{head}{rows}\n{after}")
}

/// The anchor that a Markdown heading gets.
fn anchor(heading: &str) -> String {
    heading.to_lowercase().replace(' ', "-").replace(|letter: char| !letter.is_alphanumeric() && letter != '-', "")
}

#[test]
fn the_tables_of_brands_and_protocols_are_current() {
    let mut entries = entries();
    entries.sort_by(|left, right| left.name().cmp(right.name()));
    let rows: String = entries.iter().map(row).collect();

    let page = fs::read_to_string(in_docs(PAGE)).unwrap();
    let current = with_rows(&page, PROTOCOLS_HEAD, &rows);
    let current = with_rows(&current, BRANDS_HEAD, &brand_rows(&entries));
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
        assert!(!entry.brands.is_empty(), "the entry of `{}` names no brand", entry.name());

        let (page, section) = entry.manual.split_once('#').unwrap_or((entry.manual, ""));
        let text = fs::read_to_string(in_docs(if page.is_empty() { PAGE } else { page })).unwrap_or_default();
        let mut headings = text.lines().filter_map(|line| line.strip_prefix('#')?.trim_matches('#').strip_prefix(' '));
        let exists = headings.any(|heading| section.is_empty() || anchor(heading) == section);
        assert!(exists, "`{}` links to {}, which does not exist", entry.name(), entry.manual);
    }
}
