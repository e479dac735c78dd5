// Energy in and out, as a pair of bars for each day.

import { get, nowS } from "./api.js";
import { DAY_S, HOUR_S, dayName, midnight, monthName, monthStart } from "./calendar.js";
import { element, filled } from "./dom.js";
import { fixed, quantity } from "./format.js";
import { spanLink } from "./span.js";

/** @import { Span } from "./span.js" */
/** @import { History, PackId } from "./types.js" */
/** @typedef {Span & { name: string, inWh: number, outWh: number, isKnown: boolean }} Period */
/** @typedef {{ unit: "day" | "month", periods: Period[], isComplete: boolean }} Energy */

/** A shorter span is shown among the days around it, and those bars have room for their numbers. */
const MIN_DAYS = 14;
/** Up to here the days are added up from hours, which keeps them right when the clocks change. */
const MAX_DAYS_FROM_HOURS = 62;
const MAX_DAYS = 400;
const MAX_POINTS = 1500;

/**
 * The whole days that the bars cover for a span of the charts.
 * @param {Span} span
 * @returns {Span}
 */
export function daysOf({ fromS, toS }) {
  const days = Math.round((midnight(toS - 1, 1) - midnight(fromS)) / DAY_S);
  if (days > MAX_DAYS) return { fromS: Math.max(0, monthStart(fromS)), toS: midnight(toS - 1, 1) };
  const daysAfter = Math.max(0, Math.floor((MIN_DAYS - days) / 2));
  const endS = Math.min(midnight(toS - 1, 1 + daysAfter), midnight(nowS(), 1));
  return { fromS: Math.max(0, Math.min(midnight(fromS), midnight(endS, -MIN_DAYS))), toS: endS };
}

/**
 * @param {PackId} id
 * @param {Span} days
 * @param {AbortSignal} signal
 * @returns {Promise<Energy>}
 */
export async function loadEnergy(id, { fromS, toS }, signal) {
  const days = Math.round((toS - fromS) / DAY_S);
  const stepS = days <= MAX_DAYS_FROM_HOURS ? HOUR_S : DAY_S * Math.ceil(days / MAX_POINTS);
  const points = Math.ceil((toS - fromS) / stepS);
  const parameters = { ...id, from: fromS, to: fromS + points * stepS, points };
  const history = /** @type {History} */ (await get("history", parameters, signal));

  const unit = days > MAX_DAYS ? "month" : "day";
  const [startOf, nameOf] = unit === "day" ? [midnight, dayName] : [monthStart, monthName];
  /** @type {Map<number, Period>} */
  const periods = new Map();
  for (let startS = startOf(fromS); startS < toS; startS = startOf(startS, 1)) {
    periods.set(startS, {
      fromS: startS,
      toS: startOf(startS, 1),
      name: nameOf(startS),
      inWh: 0,
      outWh: 0,
      isKnown: false,
    });
  }
  for (const [index, timeS] of history.time_s.entries()) {
    const period = periods.get(startOf(timeS + history.step_s / 2));
    const inWh = history.charged_wh[index];
    if (!period || typeof inWh !== "number") continue;
    period.inWh += inWh;
    period.outWh += history.discharged_wh[index] ?? 0;
    period.isKnown = true;
  }
  return { unit, periods: [...periods.values()], isComplete: history.is_complete };
}

/**
 * @param {PackId} id
 * @param {Energy} energy
 * @param {Span} span What the other charts show. Its days stand out.
 */
export function energyChart(id, { unit, periods }, span) {
  const mostWh = Math.max(...periods.flatMap(({ inWh, outWh }) => [inWh, outWh]));
  if (!(mostWh > 0)) return [];
  const [symbol, unitWh] = mostWh >= 1000 ? ["kWh", 1000] : ["Wh", 1];
  const decimals = mostWh / unitWh >= 100 ? 0 : 1;
  /** @param {number} wattHours */
  const amount = (wattHours) => quantity(wattHours / unitWh, decimals, symbol);
  const hasNumbers = periods.length <= MIN_DAYS;

  const bars = periods.map((period) => {
    const sides = [period.inWh, period.outWh].map((wattHours) => {
      const number = hasNumbers && period.isKnown && element("small", fixed(wattHours / unitWh, decimals));
      return element("span", [number, filled(element("i"), wattHours / mostWh)]);
    });
    const title = `${period.name}: ${period.isKnown ? `${amount(period.inWh)} in, ${amount(period.outWh)} out` : "no readings"}`;
    const isShown = period.fromS < span.toS && period.toS > span.fromS;
    return element(isShown ? "a" : "a.outside", sides, {
      href: spanLink(id, period),
      title,
      "aria-label": title,
      tabindex: !hasNumbers && "-1",
    });
  });
  const totalIn = periods.reduce((sum, { inWh }) => sum + inWh, 0);
  const totalOut = periods.reduce((sum, { outWh }) => sum + outWh, 0);
  const named = hasNumbers ? periods : [periods[0], periods[Math.floor(periods.length / 2)], periods.at(-1)];
  const style = hasNumbers ? ".numbered" : "";
  return [
    element("figcaption", [
      element("strong", `Energy per ${unit}`),
      element("small.values", hasNumbers ? `in ${symbol}` : `up to ${amount(mostWh)}`),
      element("ul.legend", [
        element("li", `${periods.length} ${unit}s:`),
        element("li.in", `In ${amount(totalIn)}`),
        element("li.out", `Out ${amount(totalOut)}`),
      ]),
    ]),
    element(`div.days${style}`, bars),
    element(
      `div.day-names${style}`,
      named.map((period) => element("small", period?.name)),
    ),
  ];
}
