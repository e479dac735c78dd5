// The charts of recent history.

import { byId, element } from "./dom.js";
import { quantity } from "./format.js";

/** @import { Column, History, Range } from "./types.js" */
/** @typedef {{ column: Column, title: string, unit: string, decimals: number, minSpan: number }} Subject */

/** @type {Record<Range, number>} */
export const RANGE_SECONDS = { "10m": 600, "1h": 3600, "24h": 86400 };

/**
 * `minSpan` is the least that the axis covers, so that noise looks flat.
 * @type {Subject[]}
 */
const SUBJECTS = [
  { column: "voltage_v", title: "Voltage", unit: "V", decimals: 2, minSpan: 0.4 },
  { column: "current_a", title: "Current", unit: "A", decimals: 2, minSpan: 2 },
  { column: "soc_percent", title: "Charge", unit: "%", decimals: 1, minSpan: 4 },
  { column: "temperature_max_c", title: "Warmest sensor", unit: "°C", decimals: 1, minSpan: 4 },
];
const HEIGHT_PX = 150;
/** A collector that has just started fills this share of the range first, and the axis then grows. */
const MIN_SHARE_OF_RANGE = 0.1;

/** @type {Map<Column, uPlot>} */
const charts = new Map();

/**
 * @param {History} history
 * @param {Range} range
 */
export function drawCharts(history, range) {
  const start = Math.min(history.time_s[0] ?? Infinity, history.end_s - RANGE_SECONDS[range] * MIN_SHARE_OF_RANGE);
  for (const subject of SUBJECTS) {
    const chart = charts.get(subject.column) ?? makeChart(subject);
    charts.set(subject.column, chart);
    chart.root.parentElement?.toggleAttribute(
      "hidden",
      history[subject.column].every((value) => value === null),
    );
    chart.batch(() => {
      chart.setData([history.time_s, history[subject.column]]);
      chart.setScale("x", { min: start, max: history.end_s });
    });
  }
}

/** A canvas does not follow the theme by itself. */
export function redrawCharts() {
  for (const chart of charts.values()) chart.redraw();
}

/** @param {Subject} subject */
function makeChart({ column, title, unit, decimals, minSpan }) {
  const readout = element("small");
  const frame = element(`figure.chart.${column}`, element("figcaption", [title, readout]));
  byId("charts").append(frame);

  const style = getComputedStyle(frame);
  const grid = { stroke: () => style.borderTopColor, width: 1 };
  const axis = {
    stroke: () => getComputedStyle(readout).color,
    font: `11px ${style.fontFamily}`,
    ticks: { show: false },
  };
  const line = { stroke: () => style.accentColor, fill: () => style.accentColor.replace(")", ", 0.1)"), width: 1.75 };
  /** @param {uPlot} chart */
  const showCursor = ({ cursor: { idx }, data: [times, values] }) => {
    const time = typeof idx === "number" ? times[idx] : undefined;
    readout.textContent = time ? `${quantity(values?.[idx ?? 0], decimals, unit)} at ${clock(time, true)}` : unit;
  };
  const chart = new uPlot(
    {
      width: 300,
      height: HEIGHT_PX,
      padding: [8, 8, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false }, sync: { key: "history" } },
      scales: { y: { range: (_, low, high) => axisRange(low, high, minSpan) } },
      axes: [
        {
          ...axis,
          grid: { show: false },
          size: 24,
          space: 80,
          values: (_, times, _axis, _space, step) => times.map((time) => clock(time, step < 60)),
        },
        { ...axis, grid, size: 44, space: 26 },
      ],
      series: [{}, { ...line, points: { show: false } }],
      hooks: { setCursor: [showCursor], setData: [showCursor] },
    },
    [[], []],
    frame,
  );
  new ResizeObserver(
    () => frame.clientWidth > 0 && chart.setSize({ width: frame.clientWidth, height: HEIGHT_PX }),
  ).observe(frame);
  return chart;
}

/**
 * @param {number | null} low
 * @param {number | null} high
 * @param {number} minSpan
 * @returns {uPlot.Range.MinMax}
 */
function axisRange(low, high, minSpan) {
  if (low === null || high === null) return [null, null];
  const half = Math.max(minSpan, (high - low) * 1.2) / 2;
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

/**
 * @param {number} unixSeconds
 * @param {boolean} withSeconds
 */
function clock(unixSeconds, withSeconds) {
  return new Date(unixSeconds * 1000).toTimeString().slice(0, withSeconds ? 8 : 5);
}
