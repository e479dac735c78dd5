// A pack's history: chooses the span, loads what belongs to it, and offers ways to move it.

import { address, get, link, nowS } from "./api.js";
import { dayAndTime, inputValue } from "./calendar.js";
import { Charts, hasReadings } from "./charts.js";
import { byId, element, show } from "./dom.js";
import { handleDownloads } from "./download.js";
import { daysOf, energyChart, loadEnergy } from "./energy.js";
import { Feed } from "./feed.js";
import { RANGES, chosenMoment, chosenView, gridOf, moved, spanLink, spanName, spanOf } from "./span.js";
import { incidentCallout, loadIncidents, marksOf, packTimeline } from "./timeline.js";
import { choice } from "./widgets.js";

/** @import { Energy } from "./energy.js" */
/** @import { Range, Span } from "./span.js" */
/** @import { History, Incident, PackId } from "./types.js" */
/** @typedef {{ history: History, span: Span }} Loaded */

const MAX_FRESH_S = 60;
const INCOMPLETE_FRESH_S = 2;
const INCIDENTS_FRESH_S = 10;
const ZOOM_FACTOR = 3;

const points = /** @type {Feed<Loaded>} */ (new Feed(showHistory));
const incidents = /** @type {Feed<Incident[]>} */ (new Feed(showHistory));
const energy = /** @type {Feed<Energy>} */ (new Feed(showEnergy));
const charts = new Charts(goTo);
const dates = /** @type {HTMLDetailsElement} */ (byId("dates"));
const fromInput = /** @type {HTMLInputElement} */ (byId("from"));
const toInput = /** @type {HTMLInputElement} */ (byId("to"));

/** @type {PackId} */
let id = { pack: "" };
let view = chosenView(new URLSearchParams());
/** @type {number | undefined} */
let chosenS;

/**
 * Call it often while a pack is shown.
 * @param {PackId} pack
 * @param {URLSearchParams} route
 */
export function followHistory(pack, route) {
  id = pack;
  view = chosenView(route);
  chosenS = chosenMoment(route);
  points.follow({ ...question(), ask: (signal) => loadPoints(id, view, signal), freshForS });
  followDependents();
  packTimeline.follow({ id, untilS: "toS" in view ? view.toS : undefined, chosenS });
}

function question() {
  return { subject: link({ ...id }), detail: JSON.stringify(view) };
}

/** The incidents and the energy wait for the points, which settle where the span begins. */
function followDependents() {
  if (!points.isCurrent || !points.answer) return;
  const { span } = points.answer;
  const days = daysOf(span);
  incidents.follow({
    ...question(),
    ask: (signal) => loadIncidents(id, span, signal),
    freshForS: () => INCIDENTS_FRESH_S,
  });
  energy.follow({
    subject: question().subject,
    detail: JSON.stringify(days),
    ask: (signal) => loadEnergy(id, days, signal),
    freshForS: ({ isComplete }) => (isComplete ? MAX_FRESH_S : INCOMPLETE_FRESH_S),
  });
}

/**
 * @param {PackId} pack
 * @param {Span | Range} wanted
 * @param {AbortSignal} signal
 * @returns {Promise<Loaded>}
 */
async function loadPoints(pack, wanted, signal) {
  /** @param {Span} span */
  const load = async (span) => {
    const parameters = { ...pack, ...gridOf(span) };
    return { history: /** @type {History} */ (await get("history", parameters, signal)), span };
  };
  const knownFirstS = points.answer?.history.first_s;
  const loaded = await load(spanOf(wanted, knownFirstS));
  // Only an answer says where the history begins.
  const span = spanOf(wanted, loaded.history.first_s);
  const isMisjudged = Math.abs(span.toS - span.fromS - (loaded.span.toS - loaded.span.fromS)) > MAX_FRESH_S;
  return isMisjudged ? load(span) : loaded;
}

/** @param {Loaded} loaded */
function freshForS({ history, span }) {
  if (!history.is_complete) return INCOMPLETE_FRESH_S;
  const reachesNow = span.toS > nowS() - MAX_FRESH_S;
  if (reachesNow && !hasReadings(history)) return INCOMPLETE_FRESH_S;
  return reachesNow ? Math.min(MAX_FRESH_S, history.step_s / 2) : MAX_FRESH_S;
}

function shownSpan() {
  return points.isCurrent && points.answer ? points.answer.span : spanOf(view, points.answer?.history.first_s);
}

function showHistory() {
  const { answer, isCurrent, problem } = points;
  const span = shownSpan();
  showControls(span);
  const inSpan = (isCurrent && incidents.isCurrent && incidents.answer) || [];
  const chosen = inSpan.filter(({ time_s }) => time_s === chosenS);
  show("history-note", [element("p.note", note()), ...chosen.map(incidentCallout)]);
  // While they load, the charts keep their room, so that the page does not jump.
  byId("charts").style.visibility = answer ? "" : "hidden";
  byId("charts").hidden = !answer && problem !== undefined;
  byId("charts").classList.toggle("stale", problem !== undefined);
  byId("charts").setAttribute("aria-busy", String(!isCurrent));
  if (answer) charts.draw(answer.history, span, marksOf(inSpan, chosenS));
  followDependents();
  showEnergy();
}

function showEnergy() {
  const answer = points.answer && energy.answer;
  byId("energy").classList.toggle("stale", energy.problem !== undefined);
  byId("energy").setAttribute("aria-busy", String(!energy.isCurrent));
  show("energy", answer ? energyChart(id, answer, shownSpan()) : []);
}

function note() {
  const { answer, isCurrent, problem } = points;
  if (problem) return `The history could not be loaded: ${problem}.`;
  if (!answer) return "Loading…";
  if (!isCurrent) return undefined;
  const { history, span } = answer;
  if (!history.is_complete) return "packwatch is still going through older readings. The charts fill in as it does.";
  if (hasReadings(history)) return undefined;
  if (history.first_s === undefined) return "No readings yet.";
  return `No readings in this time.${history.first_s > span.toS ? ` The first is from ${dayAndTime(history.first_s)}.` : ""}`;
}

/** @param {Span} span */
function showControls(span) {
  /**
   * @param {string} sign
   * @param {string} title
   * @param {Span | false} target
   */
  const move = (sign, title, target) =>
    element("a.choice", sign, { href: target && spanLink(id, target), title, "aria-label": title });
  show(
    "ranges",
    RANGES.map((range) => choice([range.name], link({ ...id, range: range.key }), range === view)),
  );
  show("moves", [
    move("‹", "Earlier", moved(span, 1, -0.5)),
    move("›", "Later", "toS" in view && span.toS < nowS() && moved(span, 1, 0.5)),
    move("−", "Zoom out", moved(span, ZOOM_FACTOR, 0)),
    move("+", "Zoom in", moved(span, 1 / ZOOM_FACTOR, 0)),
  ]);
  show("span-name", spanName(span));
  show("downloads", [
    element("a.choice.csv", "↓ CSV", {
      href: address("export", { ...id, from: span.fromS, to: span.toS }),
      download: `${id.pack} ${inputValue(span.fromS).replace("T", " ").replace(":", "")}.csv`,
      title: "Download every reading of the time shown",
    }),
  ]);
}

/** @param {Span} span */
function goTo(span) {
  location.hash = spanLink(id, moved(span, 1, 0));
}

handleDownloads();
byId("span-name").addEventListener("click", () => {
  fromInput.value = inputValue(shownSpan().fromS);
  toInput.value = inputValue(shownSpan().toS);
});
byId("show-dates").addEventListener("click", () => {
  const fromS = Date.parse(fromInput.value) / 1000;
  const toS = Date.parse(toInput.value) / 1000;
  toInput.setCustomValidity(fromS >= 0 && fromS < toS ? "" : "Choose a start, and an end that is after it.");
  if (!toInput.reportValidity()) return;
  dates.open = false;
  location.hash = spanLink(id, { fromS, toS });
});
