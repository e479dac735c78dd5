// A pack at a glance, in the fleet or in its bank.

import { link } from "./api.js";
import { element } from "./dom.js";
import { fixed, flow, millivolts, power, quantity, timeLeft, withoutName, words } from "./format.js";
import { absence, badge, cause, chargeBar, facts, origin } from "./widgets.js";

/** @import { PackSummary, Values } from "./types.js" */

/** @param {PackSummary} pack */
export function card(pack) {
  const missing = absence(pack);
  const content = [
    element("header", [element("h2", pack.pack), badge(pack.status)]),
    origin(pack),
    ...(missing || !pack.values
      ? [element("p.absence", missing), element("p.cause", cause(pack))]
      : gauges(pack, pack.values)),
    worstAlarm(pack),
  ];
  return element(`a.card.${pack.status}`, content, { href: link({ pack: pack.pack, site: pack.site }) });
}

/**
 * @param {PackSummary} pack
 * @param {Values} values
 */
function gauges(pack, values) {
  const watts = values.power_w ? ` ${power(Math.abs(values.power_w))}` : "";
  return [
    element("div.charge", [
      element("span.figure", [fixed(values.soc_percent, 0), element("small", "%")]),
      element("span", [flow(values.current_a) + watts, element("p.time-left", timeLeft(pack))]),
    ]),
    chargeBar(values.soc_percent),
    facts("row", [
      ["Voltage", quantity(values.voltage_v, 2, "V")],
      ["Current", quantity(values.current_a, 1, "A")],
      ["Spread", millivolts(values.cell_spread_v)],
      ["Warmest", quantity(values.temperature_max_c, 0, "°C")],
    ]),
  ];
}

/** @param {PackSummary} pack */
function worstAlarm(pack) {
  // The card already says what these two do.
  const [worst, ...others] = pack.alarms.filter(({ rule }) => rule !== "pack_silent" && rule !== "bank_incomplete");
  if (!worst) return undefined;
  const title = element("strong", [words(worst.rule), others.length > 0 && ` and ${others.length} more`]);
  const message = withoutName(worst.message, pack);
  return element(`p.worst-alarm.${worst.severity}`, [title, element("span", message)], { title: message });
}
