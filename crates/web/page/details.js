// The lists under the charts: the rest of the reading, the link, the device and its settings.

import { element } from "./dom.js";
import { duration, field, localTime, quantity, words } from "./format.js";
import { facts } from "./widgets.js";

/** @import { Fields, PackDetail, Reading, Value } from "./types.js" */
/** @typedef {[string, string]} Row */

/** The fields of a reading that have a place or a form of their own. Any other gets a plain row. */
const SHOWN_APART = new Set([
  "voltage_v",
  "current_a",
  "power_w",
  "soc_percent",
  "remaining_ah",
  "capacity_ah",
  "cells_v",
  "temperatures_c",
  "protections",
  "protections_raw",
  "extra",
  "suspect",
]);
/** The plain rows that come first. */
const FIRST_ROWS = ["charge_enabled", "discharge_enabled", "balancing", "balance_current_a", "soh_percent", "cycles"];

/** @param {PackDetail} pack */
export function detailPanels(pack) {
  const { extra: deviceExtra, ...device } = pack.info ?? {};
  const totals = Object.entries(pack.totals ?? {}).map(([name, total]) => totalRow(name, total));
  return [
    panel("Reading", pack.last_reading ? readingRows(pack.last_reading) : [], pack.status === "silent"),
    panel("Link", linkRows(pack)),
    panel("Device", [...rows(device), ...rows(deviceExtra)]),
    panel("Counted by packwatch", totals),
    panel("Settings", rows(pack.settings?.values)),
  ];
}

/**
 * @param {string} title
 * @param {Row[]} content
 */
function panel(title, content, isStale = false) {
  const selector = isStale ? "section.panel.stale" : "section.panel";
  return content.length > 0 && element(selector, [element("header", element("h2", title)), facts("list", content)]);
}

/** @param {Fields} [fields] */
function rows(fields = {}) {
  return Object.entries(fields).map(field);
}

/**
 * @param {Reading} reading
 * @returns {Row[]}
 */
function readingRows(reading) {
  const { protections, protections_raw: code } = reading;
  const values = /** @type {Record<string, unknown>} */ ({ ...reading });
  const plainNames = new Set([...FIRST_ROWS, ...Object.keys(reading).filter((name) => !SHOWN_APART.has(name))]);
  /** @type {[string, Value | undefined][]} */
  const fields = [
    ["protections", protections && (protections.map(words).join(", ") || "None active")],
    ["protection_code", code ? `0x${code.toString(16)}` : undefined],
    ...[...plainNames].map((name) => /** @type {[string, Value | undefined]} */ ([name, values[name]])),
    ...Object.entries(reading.temperatures_c ?? {}).map(
      ([sensor, celsius]) => /** @type {[string, Value]} */ ([`${sensor}_temperature_c`, celsius]),
    ),
    ...Object.entries(reading.extra ?? {}).filter(([name]) => name !== "balancing_cells"),
  ];
  return fields.flatMap(([name, value]) => (value === undefined ? [] : [field([name, value])]));
}

/**
 * @param {PackDetail} pack
 * @returns {Row[]}
 */
function linkRows({ source, link, age_s, last_error, source_metrics }) {
  /** @type {[string, string | undefined][]} */
  const state = [
    ["Source", source],
    ["State", link && words(link.state)],
    ["Last reading", age_s === undefined ? "Never" : `${duration(age_s)} ago`],
    ["Last error", last_error && `${localTime(last_error.time)}: ${last_error.message}`],
  ];
  for (const { name, label, value } of source_metrics) {
    const caption = words(name.replace(/^packwatch_(source_)?|_total$/g, ""));
    state.push([label ? `${caption}: ${label.replaceAll("_", " ")}` : caption, value.toLocaleString()]);
  }
  return state.flatMap(([caption, text]) => (text ? [/** @type {Row} */ ([caption, text])] : []));
}

/**
 * @param {string} name Such as `charged_wh`.
 * @param {number} total
 * @returns {Row}
 */
function totalRow(name, total) {
  const direction = name.startsWith("charged") ? "in" : "out";
  return name.endsWith("_wh")
    ? [`Energy ${direction}`, quantity(total / 1000, 3, "kWh")]
    : [`Charge ${direction}`, quantity(total, 2, "Ah")];
}
