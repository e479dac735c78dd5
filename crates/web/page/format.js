// Turns names and numbers into what people read.

/** @import { PackId, TimeLeft, Value } from "./types.js" */

export const UNKNOWN = "–";

const UNITS = new Map(
  Object.entries({ v: "V", a: "A", w: "W", ah: "Ah", wh: "Wh", c: "°C", s: "s", ohm: "Ω", percent: "%" }),
);
const ACRONYMS = /\b(soc|soh|mosfets?|bms|can|uart|gps|lcd|id|rs 485)\b/g;

/**
 * A number with a fixed count of decimals, or a dash.
 * @param {number | null | undefined} value
 * @param {number} decimals
 */
export function fixed(value, decimals) {
  if (value === undefined || value === null) return UNKNOWN;
  const text = value.toFixed(decimals);
  return Number(text) === 0 ? text.replace("-", "") : text.replace("-", "−");
}

/**
 * A number and its unit, or a dash.
 * @param {number | null | undefined} value
 * @param {number} decimals
 * @param {string} unit
 */
export function quantity(value, decimals, unit) {
  return value === undefined || value === null ? UNKNOWN : `${fixed(value, decimals)}\u00a0${unit}`;
}

/** @param {number | undefined} volts */
export function millivolts(volts) {
  return quantity(volts === undefined ? undefined : volts * 1000, 0, "mV");
}

/** @param {number | undefined} watts */
export function power(watts) {
  return watts !== undefined && Math.abs(watts) >= 1000 ? quantity(watts / 1000, 2, "kW") : quantity(watts, 0, "W");
}

/** @param {number | undefined} amperes */
export function flow(amperes) {
  if (amperes === undefined) return "";
  return amperes > 0 ? "Charging" : amperes < 0 ? "Discharging" : "Idle";
}

/** @param {number} seconds */
export function duration(seconds) {
  const minutes = Math.floor(seconds / 60);
  const hours = Math.floor(seconds / 3600);
  const days = Math.floor(seconds / 86400);
  if (days > 0) return `${days} d ${hours % 24} h`;
  if (hours > 0) return `${hours} h ${minutes % 60} min`;
  return minutes > 0 ? `${minutes} min` : `${Math.floor(seconds)} s`;
}

/**
 * An estimate, without digits that it cannot vouch for.
 * @param {number} seconds
 */
function roughDuration(seconds) {
  if (seconds >= 2 * 86400) return `${Math.round(seconds / 86400)} days`;
  if (seconds >= 10 * 3600) return `${Math.round(seconds / 3600)} h`;
  const grainS = seconds >= 3600 ? 600 : 60;
  return duration(Math.max(1, Math.round(seconds / grainS)) * grainS).replace(" 0 min", "");
}

/** @param {string} text */
function unbroken(text) {
  return text.replaceAll(" ", "\u00a0");
}

/** @param {TimeLeft} pack */
export function timeLeft({ time_to_empty_s, time_to_full_s }) {
  if (time_to_empty_s !== undefined) return `Empty in about ${unbroken(roughDuration(time_to_empty_s))}`;
  return time_to_full_s === undefined ? undefined : `Full in about ${unbroken(roughDuration(time_to_full_s))}`;
}

/**
 * A local time, with its date unless that is today.
 * @param {string} time
 */
export function localTime(time) {
  const date = new Date(time);
  return date.toDateString() === new Date().toDateString() ? date.toLocaleTimeString() : date.toLocaleString();
}

/**
 * A pack's name as packwatch writes it.
 * @param {PackId} id
 */
export function fullName({ pack, site }) {
  return site ? `${site}/${pack}` : pack;
}

/**
 * An alarm's message for a place that names the pack already.
 * @param {string} message
 * @param {PackId} id
 */
export function withoutName(message, id) {
  const name = `${fullName(id)}: `;
  return message.startsWith(name) ? message.slice(name.length) : message;
}

/**
 * `mosfet_overtemperature` as `MOSFET overtemperature`.
 * @param {string} name
 */
export function words(name) {
  if (name === "soh") return "State of health";
  const text = name.replace(/_|(?<=[a-z])(?=\d)/g, " ").replace(ACRONYMS, (acronym) => acronym.toUpperCase());
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/**
 * The caption and text of a field whose name ends in its unit. A number keeps the digits that the BMS sent.
 * @param {[string, Value]} field
 * @returns {[string, string]}
 */
export function field([name, value]) {
  if (typeof value === "boolean" && name.endsWith("_switch")) return [words(name), value ? "On" : "Off"];
  if (typeof value === "boolean") return [words(name), value ? "Yes" : "No"];
  if (typeof value === "string") return [words(name), value];
  const cut = name.lastIndexOf("_");
  const unit = cut > 0 ? UNITS.get(name.slice(cut + 1)) : undefined;
  if (Array.isArray(value)) {
    const list = value.map((number) => number ?? UNKNOWN).join(", ");
    return unit ? [words(name.slice(0, cut)), `${list}\u00a0${unit}`] : [words(name), list];
  }
  const number = String(value).replace(/^-/, "−");
  if (!unit) return [words(name), number];
  return [words(name.slice(0, cut)), unit === "s" && value >= 7200 ? duration(value) : `${number}\u00a0${unit}`];
}
