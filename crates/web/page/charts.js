// What each chart of a pack's history shows, and what its caption says.

import { dayAndTime } from "./calendar.js";
import { byId, element, showIn } from "./dom.js";
import { fixed, quantity } from "./format.js";
import { Plot } from "./plot.js";

/** @import { Line, Mark } from "./plot.js" */
/** @import { Span } from "./span.js" */
/** @import { Column, History, Measure } from "./types.js" */
/**
 * @typedef {object} Subject
 * @property {Measure | "cells_v"} name
 * @property {string} title
 * @property {string} unit
 * @property {number} decimals
 * @property {string} colour
 * @property {number} minSpan The least that the axis covers, so that noise looks flat.
 * @property {number} [factor] From the API's unit to this one.
 * @property {[number, number]} [bounds] What the value cannot leave.
 */
/** @typedef {{ lines: (Line & { cell?: number })[], low: Column, high: Column }} Content */

/** @type {Subject[]} */
const SUBJECTS = [
  { name: "soc_percent", title: "Charge", unit: "%", decimals: 0, colour: "--green", minSpan: 4, bounds: [0, 100] },
  { name: "current_a", title: "Current", unit: "A", decimals: 1, colour: "--violet", minSpan: 2 },
  { name: "voltage_v", title: "Voltage", unit: "V", decimals: 2, colour: "--blue", minSpan: 0.4 },
  { name: "temperature_max_c", title: "Warmest sensor", unit: "°C", decimals: 1, colour: "--amber-fill", minSpan: 4 },
  { name: "cells_v", title: "Cells", unit: "V", decimals: 3, colour: "--grey", minSpan: 0.04 },
  {
    name: "cell_spread_v",
    title: "Cell spread",
    unit: "mV",
    decimals: 0,
    colour: "--teal",
    minSpan: 10,
    factor: 1000,
    bounds: [0, Infinity],
  },
];
/** A pause is drawn as a gap if it is this many times as long as those around it. */
const GAP_FACTOR = 2.5;
const PAUSES_AROUND = 3;

export class Charts {
  #charts;

  /** @param {(span: Span) => void} onZoom */
  constructor(onZoom) {
    this.#charts = SUBJECTS.map((subject) => new Chart(subject, onZoom));
  }

  /**
   * @param {History} history
   * @param {Span} span
   * @param {Mark[]} marks
   */
  draw(history, span, marks) {
    const kept = pointsToDraw(history);
    for (const chart of this.#charts) chart.draw(history, kept, span, marks);
  }
}

/**
 * Whether there is anything to draw.
 * @param {History} history
 */
export function hasReadings(history) {
  return history.time_s.some((_, index) => hasReading(history, index));
}

class Chart {
  #subject;
  #caption = element("figcaption");
  #frame;
  #plot;
  /** @type {Content} */
  #content = { lines: [], low: [], high: [] };
  /** @type {number[]} */
  #starts = [];
  #stepS = 1;
  /** @type {number | undefined} */
  #cursor;

  /**
   * @param {Subject} subject
   * @param {(span: Span) => void} onZoom
   */
  constructor(subject, onZoom) {
    this.#subject = subject;
    this.#frame = element(`figure.chart.${subject.name}`, this.#caption);
    byId("charts").append(this.#frame);
    /** @param {number | undefined} index */
    const onCursor = (index) => {
      this.#cursor = index;
      this.#showCaption();
    };
    this.#plot = new Plot(this.#frame, { onZoom, onCursor });
  }

  /**
   * @param {History} history
   * @param {number[]} kept
   * @param {Span} span
   * @param {Mark[]} marks
   */
  draw(history, kept, span, marks) {
    const subject = this.#subject;
    const content = contentOf(subject, history, kept);
    const extremes = extremesOf([...content.low, ...content.high]);
    this.#frame.hidden = !extremes;
    this.#content = content;
    this.#stepS = history.step_s;
    this.#starts = kept.map((index) => history.time_s[index] ?? 0);
    if (!extremes) return;
    this.#plot.draw({
      span,
      times: this.#starts.map((startS) => startS + history.step_s / 2),
      stepS: history.step_s,
      lines: content.lines,
      band: { low: content.low, high: content.high, colour: subject.colour },
      axis: axisRange(subject, extremes),
      marks,
    });
    this.#showCaption();
  }

  /** It gives the point under the cursor, or else the extremes of the whole chart. */
  #showCaption() {
    const { title, unit, decimals, name } = this.#subject;
    const { lines, low, high } = this.#content;
    const index = this.#cursor ?? -1;
    const startS = this.#starts[index];
    const isPoint = startS !== undefined;
    const extremes = extremesOf(isPoint ? [low[index] ?? null, high[index] ?? null] : [...low, ...high]);
    const ends = new Set(extremes?.map((value) => fixed(value, decimals)));
    const range = extremes ? `${[...ends].join(" to ")}\u00a0${unit}` : "no reading";
    const mean = isPoint && name !== "cells_v" && ends.size > 1 && quantity(lines[0]?.values[index], decimals, unit);
    const cells = lines.filter(({ cell }) => cell !== undefined);
    const legend = cells.map(({ cell, colour }) =>
      element(colour === "--blue" ? "li.lowest" : "li.highest", `Cell ${cell}`),
    );
    showIn(this.#caption, [
      element("strong", title),
      element("small.values", mean ? `${mean} (${range})` : range),
      isPoint ? element("small", dayAndTime(startS, this.#stepS < 60)) : element("ul.legend", legend),
    ]);
  }
}

/**
 * @param {Subject} subject
 * @param {History} history
 * @param {number[]} kept
 * @returns {Content}
 */
function contentOf({ name, colour, factor = 1 }, history, kept) {
  /** @param {Column} column */
  const pick = (column) => kept.map((index) => column[index] ?? null).map((value) => value && value * factor);
  if (name !== "cells_v") {
    return {
      lines: [{ values: pick(history[name]), colour }],
      low: pick(history.min[name]),
      high: pick(history.max[name]),
    };
  }
  const low = pick(history.cell_min_v);
  const high = pick(history.cell_max_v);
  // Some devices, and banks, report only their lowest and highest cell.
  const edges = [low, high].map((values) => ({ values, colour: "--muted" }));
  return { lines: history.cells_v.length > 0 ? cellLines(history.cells_v.map(pick)) : edges, low, high };
}

/**
 * A line for each cell. The two that stray furthest below and above the others have a colour and lie on top.
 * @param {Column[]} cells
 * @returns {Content["lines"]}
 */
function cellLines(cells) {
  const means = (cells[0] ?? []).map((_, index) => {
    const known = cells.map((cell) => cell[index]).filter((volts) => typeof volts === "number");
    return known.reduce((sum, volts) => sum + volts, 0) / known.length;
  });
  /** @param {1 | -1} direction */
  const furthest = (direction) => {
    const strays = cells.map((cell) =>
      cell.reduce((/** @type {number} */ sum, volts, index) => {
        const stray = volts === null ? 0 : direction * (volts - (means[index] ?? volts));
        return sum + Math.max(0, stray) ** 2;
      }, 0),
    );
    return strays.indexOf(Math.max(...strays));
  };
  // One cell may be both, as one with a high resistance is.
  const colours = new Map([
    [furthest(1), "--amber-fill"],
    [furthest(-1), "--blue"],
  ]);
  const others = cells.filter((_, index) => !colours.has(index));
  return [
    ...others.map((values) => ({ values, colour: "--muted", isFaint: true })),
    ...[...colours].map(([index, colour]) => ({ values: cells[index] ?? [], colour, cell: index + 1 })),
  ];
}

/**
 * The points with a reading, and an empty one in each gap. A pack that is read less often than the points lie apart
 * has empty points between all its readings, and those must not break the line.
 * @param {History} history
 */
function pointsToDraw(history) {
  const read = [...history.time_s.keys()].filter((index) => hasReading(history, index));
  const pauses = read.slice(1).map((index, place) => index - (read[place] ?? 0));
  return read.flatMap((index, place) => {
    const around = pauses.slice(Math.max(0, place - PAUSES_AROUND), place + PAUSES_AROUND + 1);
    const usual = around.sort((first, second) => first - second)[Math.floor((around.length - 1) / 2)] ?? 1;
    return (pauses[place] ?? 0) > GAP_FACTOR * usual ? [index, index + 1] : [index];
  });
}

/**
 * @param {History} history
 * @param {number} index
 */
function hasReading(history, index) {
  return SUBJECTS.some(({ name }) => typeof history[name === "cells_v" ? "cell_min_v" : name][index] === "number");
}

/**
 * @param {Column} values
 * @returns {[number, number] | undefined}
 */
function extremesOf(values) {
  const known = values.filter((value) => value !== null);
  return known.length > 0 ? [Math.min(...known), Math.max(...known)] : undefined;
}

/**
 * @param {Subject} subject
 * @param {[number, number]} extremes
 * @returns {[number, number]}
 */
function axisRange({ minSpan, bounds: [least, most] = [-Infinity, Infinity] }, [low, high]) {
  const half = Math.max(minSpan, (high - low) * 1.12) / 2;
  const middle = (low + high) / 2;
  return [Math.min(low, Math.max(least, middle - half)), Math.max(high, Math.min(most, middle + half))];
}
