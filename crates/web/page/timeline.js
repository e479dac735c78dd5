// What happened when: alarms, trips, changed settings and outages. Each entry leads to the minutes around it.

import { get, link } from "./api.js";
import { dayAndTime } from "./calendar.js";
import { byId, element, show } from "./dom.js";
import { Feed } from "./feed.js";
import { duration, fullName, withoutName, words } from "./format.js";

/** @import { Mark } from "./plot.js" */
/** @import { Span } from "./span.js" */
/** @import { Incident, PackId, Timeline } from "./types.js" */

const FIRST_ENTRIES = 6;
const MORE_ENTRIES = 30;
const MAX_ENTRIES = 500;
const FRESH_FOR_S = 10;
const INCOMPLETE_FRESH_FOR_S = 2;
/** The name under which a collector's own alarms are stored. It has no view. */
const COLLECTOR = "packwatch";

const TONE_COLOURS = { silent: "--muted", info: "--blue", warning: "--amber-fill", critical: "--red" };

class TimelinePanel {
  #elementId;
  #feed = /** @type {Feed<Timeline>} */ (new Feed(() => this.#show()));
  #subject = "";
  #limit = FIRST_ENTRIES;
  /** @type {{ id?: PackId, untilS?: number, chosenS?: number }} */
  #wanted = {};

  /** @param {string} elementId */
  constructor(elementId) {
    this.#elementId = elementId;
    byId(elementId).addEventListener("click", ({ target }) => {
      if (!(target instanceof HTMLButtonElement)) return;
      this.#limit = Math.min(MAX_ENTRIES, this.#limit + MORE_ENTRIES);
      this.follow(this.#wanted);
    });
  }

  /** @param {{ id?: PackId, untilS?: number, chosenS?: number }} wanted Without `id`, the whole fleet. */
  follow(wanted) {
    const subject = link({ ...wanted.id });
    if (subject !== this.#subject) this.#limit = FIRST_ENTRIES;
    // Choosing an entry must not take the newer ones off the list.
    const isListed =
      subject === this.#subject && this.#feed.answer?.events.some(({ time_s }) => time_s === wanted.chosenS);
    this.#wanted = isListed ? { ...wanted, untilS: this.#wanted.untilS } : wanted;
    this.#subject = subject;
    const parameters = { ...wanted.id, to: this.#wanted.untilS, limit: this.#limit };
    this.#feed.follow({
      subject,
      detail: link(parameters),
      ask: (signal) => /** @type {Promise<Timeline>} */ (get("events", parameters, signal)),
      freshForS: ({ is_complete }) => (is_complete ? FRESH_FOR_S : INCOMPLETE_FRESH_FOR_S),
    });
    this.#show();
  }

  #show() {
    const { answer, problem } = this.#feed;
    const { id, untilS, chosenS } = this.#wanted;
    const entries = (answer?.events ?? []).map((incident) => entry(incident, !id, incident.time_s === chosenS));
    const nothing =
      answer?.is_complete && !answer.more && entries.length === 0 && "No alarms, trips, changed settings or outages.";
    const content = [
      element("header", [
        element("h2", "Timeline"),
        element("small", untilS !== undefined && `up to ${dayAndTime(untilS)}`),
      ]),
      element("p.note", problem ? `The timeline could not be loaded: ${problem}.` : nothing),
      element(problem ? "ol.timeline.stale" : "ol.timeline", entries),
      answer?.more && this.#limit < MAX_ENTRIES && element("button.choice", "Show older", { type: "button" }),
    ];
    show(this.#elementId, element("section.panel", content));
  }
}

export const fleetTimeline = new TimelinePanel("fleet-timeline");
export const packTimeline = new TimelinePanel("pack-timeline");

/**
 * @param {PackId} id
 * @param {Span} span
 * @param {AbortSignal} signal
 */
export async function loadIncidents(id, { fromS, toS }, signal) {
  const parameters = { ...id, from: fromS, to: toS, limit: MAX_ENTRIES };
  return /** @type {Timeline} */ (await get("events", parameters, signal)).events;
}

/**
 * The marks on the charts, the gravest on top.
 * @param {Incident[]} incidents
 * @param {number | undefined} chosenS
 * @returns {Mark[]}
 */
export function marksOf(incidents, chosenS) {
  return Object.entries(TONE_COLOURS).flatMap(([name, colour]) =>
    incidents
      .filter((incident) => tone(incident) === name)
      .map(({ time_s }) => ({ timeS: time_s, colour, isChosen: time_s === chosenS })),
  );
}

/**
 * Says above the charts what was chosen.
 * @param {Incident} incident
 */
export function incidentCallout(incident) {
  return element(`p.callout.${tone(incident)}`, [
    element("strong", words(incident.rule)),
    element("span", withoutName(incident.message, incident)),
    element("small", [dayAndTime(incident.time_s, true), lasted(incident)].filter(Boolean).join(" · ")),
  ]);
}

/**
 * @param {Incident} incident
 * @param {boolean} namesPack
 * @param {boolean} isChosen
 */
function entry(incident, namesPack, isChosen) {
  const { pack, site, time_s, kind, rule, message } = incident;
  const content = [
    element("time", dayAndTime(time_s)),
    element("span.badge", words(kind)),
    element("p", [
      namesPack && element("b", `${fullName(incident)} `),
      element("strong", `${words(rule)} `),
      element("span", withoutName(message, incident)),
    ]),
    element("small", lasted(incident)),
  ];
  const href = pack !== COLLECTOR && link({ pack, site, at: time_s });
  return element(`li.${tone(incident)}`, element("a", content, { href, "aria-current": isChosen && "true" }));
}

/** @param {Incident} incident */
function lasted({ time_s, end_s }) {
  if (end_s === undefined) return "ongoing";
  return end_s - time_s >= 1 && `for ${duration(end_s - time_s)}`;
}

/** @param {Incident} incident */
function tone({ kind, severity }) {
  return kind === "outage" ? "silent" : severity;
}
