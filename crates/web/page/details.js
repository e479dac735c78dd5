// The lists under the charts. What an owner looks for is open, and the rest is folded away.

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
/** The plain rows that are not folded away. */
const STATE_FIELDS = ["charge_enabled", "discharge_enabled", "balancing", "soh_percent", "cycles"];

/** @param {PackDetail} pack */
export function detailPanels(pack) {
  const reading = pack.last_reading ?? {};
  const { extra: deviceExtra, ...device } = pack.info ?? {};
  const totals = Object.entries(pack.totals ?? {}).map(([name, total]) => totalRow(name, total));
  const temperatures = Object.entries(reading.temperatures_c ?? {}).map(([sensor, celsius]) =>
    field([`${sensor}_c`, celsius]),
  );
  const ofReading = pack.status === "silent" ? ".stale" : "";
  return [
    element("div.lists", [
      panel(`section.panel${ofReading}`, "State", stateRows(reading)),
      panel(`section.panel${ofReading}`, "Temperatures", temperatures),
      panel("section.panel", "Counted by packwatch", totals),
    ]),
    element("div.panel.folds", [
      fold(`details.readings${ofReading}`, "More readings", furtherRows(reading)),
      fold("details.settings", "Settings", rows(pack.settings?.values)),
      fold("details.device", "Device", [...rows(device), ...rows(deviceExtra)]),
      fold("details.link", "Connection", linkRows(pack)),
    ]),
  ];
}

/**
 * @param {string} selector
 * @param {string} title
 * @param {Row[]} content
 */
function panel(selector, title, content) {
  return content.length > 0 && element(selector, [element("header", element("h2", title)), facts("list", content)]);
}

/**
 * An empty one keeps its place, so that the same one stays unfolded when it fills.
 * @param {string} selector
 * @param {string} title
 * @param {Row[]} content
 */
function fold(selector, title, content) {
  const summary = element("summary", [title, element("small", String(content.length))]);
  return element(selector, [summary, facts("list", content)], { hidden: content.length === 0 && "" });
}

/** @param {Record<string, Value | undefined>} [fields] */
function rows(fields = {}) {
  return Object.entries(fields).flatMap(([name, value]) => (value === undefined ? [] : [field([name, value])]));
}

/** @param {Reading} reading */
function stateRows(reading) {
  const values = /** @type {Fields} */ ({ ...reading });
  return rows({
    protections: reading.protections && (reading.protections.map(words).join(", ") || "None active"),
    ...Object.fromEntries(STATE_FIELDS.map((name) => [name, values[name]])),
  });
}

/** @param {Reading} reading */
function furtherRows(reading) {
  const code = reading.protections_raw;
  const plain = Object.entries(reading).filter(([name]) => !SHOWN_APART.has(name) && !STATE_FIELDS.includes(name));
  return [
    ...rows({ protection_code: code ? `0x${code.toString(16)}` : undefined, ...Object.fromEntries(plain) }),
    ...rows({ ...reading.extra, balancing_cells: undefined }),
  ];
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
