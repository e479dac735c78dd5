// The pieces that the fleet view and the pack view share.

import { element, filled } from "./dom.js";
import { duration, localTime, words } from "./format.js";

/** @import { Alarm, PackSummary, Status } from "./types.js" */

/** @type {Record<Status, string>} */
export const STATUS_NAMES = { critical: "Critical", silent: "Silent", warning: "Warning", ok: "OK" };

const LOW_CHARGE_PERCENT = 15;

/** @param {Status} status */
export function badge(status) {
  return element(`span.badge.${status}`, STATUS_NAMES[status]);
}

/** @param {number | undefined} percent */
export function chargeBar(percent) {
  const isLow = percent !== undefined && percent < LOW_CHARGE_PERCENT;
  return filled(element(isLow ? "div.charge-bar.low" : "div.charge-bar"), (percent ?? 0) / 100);
}

/**
 * A pack's site, protocol and labels, on one line.
 * @param {PackSummary} pack
 */
export function origin(pack) {
  const members = pack.protocol === "bank" ? pack.values?.members : undefined;
  const kind = members === undefined ? pack.protocol : `bank of ${members}`;
  return element("p.origin", [pack.site, kind, ...Object.values(pack.labels ?? {})].filter(Boolean).join(" · "));
}

/**
 * Why a pack has no values to show, if it has none.
 * @param {PackSummary} pack
 */
export function absence(pack) {
  if (pack.status === "silent") {
    return pack.age_s === undefined ? "No reading yet" : `No reading for ${duration(pack.age_s)}`;
  }
  const { members, silent_members: silent } = pack.values ?? {};
  return silent ? `No totals: ${silent} of ${members} members ${silent === 1 ? "is" : "are"} silent` : undefined;
}

/**
 * What keeps a silent pack from reporting, where that is known.
 * @param {PackSummary} pack
 */
export function cause(pack) {
  return pack.status === "silent" ? (pack.link?.reason ?? pack.last_error?.message) : undefined;
}

/** @param {Alarm[]} alarms */
export function alarmList(alarms) {
  const items = alarms.map((alarm) =>
    element(`li.callout.${alarm.severity}`, [
      element("strong", [alarm.site && `${alarm.site}: `, words(alarm.rule)]),
      element("span", alarm.message),
      element("small", `${alarm.severity} since ${localTime(alarm.since)}`),
    ]),
  );
  return items.length > 0 && element("ul.alarms", items);
}

/**
 * Captions with their values.
 * @param {string} style
 * @param {[string, string][]} rows
 */
export function facts(style, rows) {
  const pairs = rows.map(([caption, text]) => element("div", [element("dt", caption), element("dd", text)]));
  return element(`dl.${style}`, pairs);
}

/**
 * A link that chooses among a few, such as a filter.
 * @param {import("./dom.js").Child[]} content
 * @param {string} href
 * @param {boolean} isChosen
 */
export function choice(content, href, isChosen) {
  return element("a.choice", content, { href, "aria-current": isChosen && "true" });
}
