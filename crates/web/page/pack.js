// The view of one pack.

import { get } from "./api.js";
import { card } from "./card.js";
import { cellPanel } from "./cells.js";
import { detailPanels } from "./details.js";
import { element, show } from "./dom.js";
import { UNKNOWN, fixed, flow, power, quantity, timeLeft, withoutName, words } from "./format.js";
import { followHistory } from "./history.js";
import { absence, alarmList, badge, cause, chargeBar, origin } from "./widgets.js";

/** @import { PackDetail, Reading } from "./types.js" */

/**
 * @param {URLSearchParams} route
 * @param {AbortSignal} signal
 */
export async function updatePack(route, signal) {
  const id = { pack: route.get("pack") ?? "", site: route.get("site") ?? undefined };
  const pack = /** @type {PackDetail} */ (await get("pack", id, signal));

  document.title = `${pack.pack} · packwatch`;
  show("overview", overview(pack));
  followHistory(id, route);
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
    alarmList(pack.alarms.map((alarm) => ({ ...alarm, message: withoutName(alarm.message, pack) }))),
    reading && element(isStale ? "div.reading.stale" : "div.reading", [tiles(pack, reading), cellPanel(reading)]),
    memberCards(pack),
  ];
}

/** @param {PackDetail} bank */
function memberCards({ members = [], values }) {
  const unlisted = (values?.members ?? 0) - members.length;
  const heading = element("h2", ["Packs in this bank", unlisted > 0 && element("small", ` ${unlisted} not shown`)]);
  return members.length > 0 && element("section.members", [heading, element("div.cards", members.map(card))]);
}

/**
 * @param {PackDetail} pack
 * @param {Reading} reading
 */
function tiles(pack, reading) {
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
  const current = tile(
    "Current",
    fixed(reading.current_a, 2),
    "A",
    [flow(reading.current_a) + watts, ...switchedOff].join(" · "),
  );
  current.append(element("p.time-left", timeLeft(pack)));
  return element("div.tiles", [
    charge,
    tile("Voltage", fixed(reading.voltage_v, 2), "V", reading.suspect ? "This reading is suspect" : cellCount),
    current,
    warmestTile(pack, reading),
  ]);
}

/**
 * @param {PackDetail} pack
 * @param {Reading} reading
 */
function warmestTile({ warmest_sensor: ofBank }, reading) {
  if (ofBank) return tile("Warmest", fixed(ofBank.temperature_c, 1), "°C", `${words(ofBank.sensor)} of ${ofBank.pack}`);
  const temperatures = Object.entries(reading.temperatures_c ?? {}).sort(([, first], [, second]) => second - first);
  const [sensor, celsius] = temperatures[0] ?? [];
  return tile("Warmest", fixed(celsius, 1), "°C", words(sensor ?? ""));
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
