// The view of one pack.

import { get, link } from "./api.js";
import { cellPanel } from "./cells.js";
import { RANGE_SECONDS, drawCharts } from "./charts.js";
import { detailPanels } from "./details.js";
import { element, show } from "./dom.js";
import { UNKNOWN, fixed, flow, power, quantity, words } from "./format.js";
import { absence, alarmList, badge, cause, chargeBar, choice, origin } from "./widgets.js";

/** @import { History, PackDetail, Range, Reading } from "./types.js" */

/**
 * @param {URLSearchParams} route
 * @param {AbortSignal} signal
 */
export async function updatePack(route, signal) {
  const id = { pack: route.get("pack"), site: route.get("site") };
  const ranges = /** @type {Range[]} */ (Object.keys(RANGE_SECONDS));
  const range = ranges.find((known) => known === route.get("range")) ?? "10m";
  const [pack, history] = await Promise.all([
    /** @type {Promise<PackDetail>} */ (get("pack", id, signal)),
    /** @type {Promise<History>} */ (get("history", { ...id, range }, signal)),
  ]);

  document.title = `${pack.pack} · packwatch`;
  show("overview", overview(pack));
  show(
    "ranges",
    ranges.map((other) => choice([other], link({ ...id, range: other }), other === range)),
  );
  drawCharts(history, range);
  show("details", detailPanels(pack));
}

/** @param {PackDetail} pack */
export function overview(pack) {
  const reading = pack.last_reading;
  const missing = absence(pack);
  const isStale = pack.status === "silent";
  return [
    element("header.title", [
      element("a.back", "‹ All packs", { href: "#" }),
      element("h1", pack.pack),
      badge(pack.status),
      origin(pack),
    ]),
    missing &&
      element("p.callout.silent", [
        element("strong", missing),
        element("span", !pack.alarms.some(({ rule }) => rule === "pack_silent") && cause(pack)),
        isStale && reading && element("small", "the values below are old"),
      ]),
    alarmList(pack.alarms),
    reading && element(isStale ? "div.reading.stale" : "div.reading", [tiles(reading), cellPanel(reading)]),
  ];
}

/** @param {Reading} reading */
function tiles(reading) {
  const temperatures = Object.entries(reading.temperatures_c ?? {}).sort(([, first], [, second]) => second - first);
  const [sensor, warmest] = temperatures[0] ?? [];
  const capacity = reading.capacity_ah === undefined ? "" : ` of ${quantity(reading.capacity_ah, 0, "Ah")}`;
  const remaining = reading.remaining_ah === undefined ? "" : quantity(reading.remaining_ah, 1, "Ah") + capacity;
  const watts = reading.power_w ? ` ${power(Math.abs(reading.power_w))}` : "";
  const blocked = [
    reading.charge_enabled === false && "Charging",
    reading.discharge_enabled === false && "Discharging",
  ];
  const switchedOff = blocked.filter(Boolean).map((direction) => `${direction} is off`);
  const cellCount = reading.cells_v ? `${reading.cells_v.length} cells in series` : "";
  const charge = tile("Charge", fixed(reading.soc_percent, 0), "%", remaining);
  charge.append(chargeBar(reading.soc_percent));
  return element("div.tiles", [
    charge,
    tile("Voltage", fixed(reading.voltage_v, 2), "V", reading.suspect ? "This reading is suspect" : cellCount),
    tile("Current", fixed(reading.current_a, 2), "A", [flow(reading.current_a) + watts, ...switchedOff].join(" · ")),
    tile("Warmest", fixed(warmest, 1), "°C", words(sensor ?? "")),
  ]);
}

/**
 * @param {string} caption
 * @param {string} figure
 * @param {string} unit
 * @param {string} remark
 */
function tile(caption, figure, unit, remark) {
  return element("div.panel.tile", [
    element("h2", caption),
    element("p.figure", [figure, figure !== UNKNOWN && element("small", unit)]),
    element("p", remark),
  ]);
}
