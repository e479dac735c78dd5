// The stretch of time that the charts show, and its form in the page's address.

import { link, nowS } from "./api.js";
import { DAY_S, HOUR_S, clock, dayAndTime, dayName, daysName, midnight } from "./calendar.js";

/** @import { PackId } from "./types.js" */
/** @typedef {{ fromS: number, toS: number }} Span */
/** @typedef {{ key: string, name: string, lengthS: number }} Range A length of time that ends now. */

/** @type {Range} */
const DEFAULT_RANGE = { key: "24h", name: "Day", lengthS: DAY_S };
/** @type {Range[]} */
export const RANGES = [
  { key: "10m", name: "10 min", lengthS: 600 },
  { key: "1h", name: "Hour", lengthS: HOUR_S },
  DEFAULT_RANGE,
  { key: "7d", name: "Week", lengthS: 7 * DAY_S },
  { key: "30d", name: "Month", lengthS: 30 * DAY_S },
  { key: "1y", name: "Year", lengthS: 365 * DAY_S },
  { key: "all", name: "All", lengthS: Infinity },
];

const MAX_POINTS = 750;
/** Half a day is left out: it would draw day and night as a zigzag. */
const STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, HOUR_S, 2 * HOUR_S, 3 * HOUR_S, 6 * HOUR_S];
const MIN_LENGTH_S = 60;
const AROUND_MOMENT_S = 300;
/** The start of the year 3000. */
const MAX_TIME_S = 32_503_680_000;

/**
 * What an address asks for. Times that make no sense count as absent.
 * @param {URLSearchParams} route
 * @returns {Span | Range}
 */
export function chosenView(route) {
  const fromS = parseFloat(route.get("from") ?? "");
  const toS = parseFloat(route.get("to") ?? "");
  if (fromS >= 0 && toS >= fromS + 1 && toS <= MAX_TIME_S) return { fromS, toS };
  const atS = chosenMoment(route);
  if (atS !== undefined) return { fromS: Math.floor(atS) - AROUND_MOMENT_S, toS: Math.floor(atS) + AROUND_MOMENT_S };
  return RANGES.find(({ key }) => key === route.get("range")) ?? DEFAULT_RANGE;
}

/**
 * The time of the entry that was chosen in a timeline.
 * @param {URLSearchParams} route
 */
export function chosenMoment(route) {
  const atS = parseFloat(route.get("at") ?? "");
  return atS >= AROUND_MOMENT_S && atS <= MAX_TIME_S ? atS : undefined;
}

/**
 * A range begins no earlier than the pack's first reading, so that a short history fills the charts.
 * @param {Span | Range} view
 * @param {number | undefined} firstS
 * @returns {Span}
 */
export function spanOf(view, firstS) {
  if ("fromS" in view) return view;
  const toS = Math.ceil(nowS());
  const knownS = firstS === undefined ? DEFAULT_RANGE.lengthS : toS - Math.floor(firstS);
  return { fromS: toS - Math.min(view.lengthS, Math.max(knownS, MIN_LENGTH_S)), toS };
}

/**
 * What to ask for to cover a span. Points begin at round times, so they stay the same while a range moves on.
 * @param {Span} span
 */
export function gridOf({ fromS, toS }) {
  const leastS = (toS - fromS) / MAX_POINTS;
  const stepS = STEPS_S.find((step) => step >= leastS) ?? Math.ceil(leastS / DAY_S) * DAY_S;
  const dayS = Math.max(0, midnight(fromS));
  const from = dayS + Math.floor((fromS - dayS) / stepS) * stepS;
  const points = Math.ceil((toS - from) / stepS);
  return { from, to: from + points * stepS, points };
}

/**
 * A span that is `factor` times as long, with its middle moved by `shift` of its length. It stops at the present.
 * @param {Span} span
 * @param {number} factor
 * @param {number} shift
 * @returns {Span}
 */
export function moved({ fromS, toS }, factor, shift) {
  const lengthS = Math.max(MIN_LENGTH_S, (toS - fromS) * factor);
  const middleS = (fromS + toS) / 2 + (toS - fromS) * shift;
  const endS = Math.min(nowS(), middleS + lengthS / 2);
  return { fromS: Math.max(0, endS - lengthS), toS: endS };
}

/**
 * @param {PackId} id
 * @param {Span} span
 */
export function spanLink({ pack, site }, { fromS, toS }) {
  return link({ pack, site, from: Math.round(fromS), to: Math.round(toS) });
}

/** @param {Span} span */
export function spanName({ fromS, toS }) {
  if (fromS === midnight(fromS) && toS === midnight(fromS, 1)) return dayName(fromS);
  if (toS - fromS > 5 * DAY_S) return daysName(fromS, toS - 1);
  return `${dayAndTime(fromS)} – ${midnight(fromS) === midnight(toS) ? clock(toS) : dayAndTime(toS)}`;
}
