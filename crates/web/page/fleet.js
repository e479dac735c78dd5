// The fleet view. The collector sorts, searches and pages, so the page's cost does not grow with the fleet.

import { get, link } from "./api.js";
import { card } from "./card.js";
import { element, show } from "./dom.js";
import { duration } from "./format.js";
import { fleetTimeline } from "./timeline.js";
import { STATUS_NAMES, alarmList, choice } from "./widgets.js";

/** @import { Collector, Fleet, PartHealth, Status } from "./types.js" */
/** @typedef {{ search: string | null, status: string | null }} Filter */

const PAGE_SIZE = 60;
const MAX_COLLECTOR_ALARMS = 5;

/**
 * @param {URLSearchParams} route
 * @param {AbortSignal} signal
 */
export async function updateFleet(route, signal) {
  const filter = { search: route.get("search"), status: route.get("status") };
  const page = Math.max(1, parseInt(route.get("page") ?? "") || 1);
  const [fleet, collector] = await Promise.all([
    /** @type {Promise<Fleet>} */ (
      get("packs", { ...filter, offset: (page - 1) * PAGE_SIZE, limit: PAGE_SIZE }, signal)
    ),
    /** @type {Promise<Collector>} */ (get("collector", {}, signal)),
  ]);

  const { critical, silent, warning, ok } = fleet.counts;
  const troubled = critical + silent + warning;
  const hiddenAlarms = collector.alarms.length - MAX_COLLECTOR_ALARMS;
  const nothing =
    troubled + ok > 0 ? "No pack matches." : "No packs yet. Add a [sources.NAME] table to the configuration.";
  document.title = troubled > 0 ? `(${troubled}) packwatch` : "packwatch";
  show("collector-alarms", [
    alarmList(collector.alarms.slice(0, MAX_COLLECTOR_ALARMS)),
    hiddenAlarms > 0 && element("a", `${hiddenAlarms} more alarms about collectors`, { href: "api/collector" }),
  ]);
  show("counts", statusFilters(fleet, troubled + ok, filter));
  show("packs", fleet.packs.length > 0 ? fleet.packs.map(card) : element("p.empty", nothing));
  show("pages", pager(fleet.matching, page, filter));
  fleetTimeline.follow({});
  show("parts", collectorPanel(collector));
}

/**
 * @param {Fleet} fleet
 * @param {number} total
 * @param {Filter} filter
 */
function statusFilters(fleet, total, { search, status: chosen }) {
  const statuses = /** @type {Status[]} */ (Object.keys(STATUS_NAMES));
  const filters = statuses.map((status) => {
    const count = element(fleet.counts[status] > 0 ? `b.${status}` : "b", String(fleet.counts[status]));
    return choice([count, STATUS_NAMES[status]], link({ search, status }), status === chosen);
  });
  return [choice([element("b", String(total)), "All"], link({ search }), !chosen), ...filters];
}

/**
 * @param {number} matching
 * @param {number} page
 * @param {Filter} filter
 */
function pager(matching, page, filter) {
  const last = Math.max(1, Math.ceil(matching / PAGE_SIZE));
  if (page === 1 && last === 1) return [];
  return [
    page > 1 && choice(["Previous"], link({ ...filter, page: Math.min(page - 1, last) }), false),
    element("span", `Page ${page} of ${last}`),
    page < last && choice(["Next"], link({ ...filter, page: page + 1 }), false),
  ];
}

/** @param {Collector} collector */
function collectorPanel({ version, parts }) {
  const shown = [...parts].sort((first, second) => Number(second.failing) - Number(first.failing)).slice(0, PAGE_SIZE);
  return element("section.panel", [
    element("header", [element("h2", "Collector"), element("small", `version ${version}`)]),
    element("ul.parts", shown.map(partItem)),
  ]);
}

/** @param {PartHealth} part */
function partItem({ role, id, failing, last_error, backlog_events, overdue_s }) {
  const state = [
    failing ? "Failing" : "Working",
    backlog_events && `${backlog_events.toLocaleString()} waiting`,
    overdue_s && overdue_s >= 10 && `${duration(overdue_s)} overdue`,
  ];
  return element(failing ? "li.critical" : "li.ok", [
    element("strong", role === "core" ? id : `${role} ${id}`),
    element("span", state.filter(Boolean).join(" · ")),
    failing && element("p", last_error?.message),
  ]);
}
