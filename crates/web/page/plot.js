// Draws one chart with uPlot: lines, the band from lowest to highest behind them, and marks for incidents.

import { tickName } from "./calendar.js";
import { element } from "./dom.js";
import { selectByDragging } from "./drag.js";

/** @import { Span } from "./span.js" */
/** @import { Column } from "./types.js" */
/** @typedef {{ values: Column, colour: string, isFaint?: boolean }} Line `colour` names a CSS variable. */
/** @typedef {{ timeS: number, colour: string, isChosen: boolean }} Mark */
/**
 * @typedef {object} Drawing
 * @property {Span} span
 * @property {number[]} times The middle of each point.
 * @property {number} stepS
 * @property {Line[]} lines Later ones lie on top.
 * @property {{ low: Column, high: Column, colour: string }} band
 * @property {[number, number]} axis
 * @property {Mark[]} marks
 */
/**
 * @typedef {object} Listeners
 * @property {(span: Span) => void} onZoom
 * @property {(index: number | undefined) => void} onCursor
 */

const HEIGHT_PX = 150;
/** However short a peak was, it is drawn this wide. */
const MIN_BAND_PX = 2;
const MARK_PX = 4;

/** @type {Plot[]} */
const plots = [];

/** A canvas does not follow the theme by itself. */
export function redrawPlots() {
  for (const plot of plots) plot.redraw();
}

export class Plot {
  #frame;
  #chart;
  /** Lets the browser work out what a colour's variable means in the present theme. */
  #swatch = element("i", [], { hidden: "" });
  /** @type {Drawing | undefined} */
  #drawing;

  /**
   * @param {HTMLElement} frame
   * @param {Listeners} listeners
   */
  constructor(frame, { onZoom, onCursor }) {
    this.#frame = frame;
    frame.append(this.#swatch);
    const chart = new uPlot(this.#options(onCursor), [[]], frame);
    this.#chart = chart;
    selectByDragging(chart, (fromS, toS) => onZoom({ fromS, toS }));
    const fit = () => frame.clientWidth > 0 && chart.setSize({ width: frame.clientWidth, height: HEIGHT_PX });
    new ResizeObserver(fit).observe(frame);
    plots.push(this);
  }

  /** @param {Drawing} drawing */
  draw(drawing) {
    const chart = this.#chart;
    this.#drawing = drawing;
    chart.batch(() => {
      while (chart.series.length < drawing.lines.length + 1) chart.addSeries(this.#series(chart.series.length - 1));
      for (const [index, series] of chart.series.slice(1).entries()) {
        series.width = drawing.lines[index]?.isFaint ? 1 : 1.5;
      }
      // uPlot cannot remove a series that has no cursor point, so those of a pack with more cells stay, empty.
      const columns = chart.series
        .slice(1)
        .map((_, index) => drawing.lines[index]?.values ?? drawing.times.map(() => null));
      chart.setData([drawing.times, ...columns], false);
      chart.setScale("x", { min: drawing.span.fromS, max: drawing.span.toS });
      chart.setScale("y", { min: drawing.axis[0], max: drawing.axis[1] });
    });
  }

  redraw() {
    this.#chart.redraw(false);
  }

  /**
   * @param {Listeners["onCursor"]} onCursor
   * @returns {uPlot.Options}
   */
  #options(onCursor) {
    const axis = {
      stroke: () => this.#colour("--muted"),
      font: `11px ${getComputedStyle(this.#frame).fontFamily}`,
      ticks: { show: false },
    };
    return {
      width: 300,
      height: HEIGHT_PX,
      padding: [8, 8, 0, 0],
      legend: { show: false },
      cursor: {
        y: false,
        points: { show: false },
        drag: { x: false, y: false },
        bind: { mousedown: () => null, dblclick: () => null },
        sync: { key: "history" },
      },
      scales: { x: { range: (_, from, to) => [from, to] }, y: { auto: false } },
      axes: [
        {
          ...axis,
          grid: { show: false },
          size: 24,
          space: 56,
          values: (_, times, _axis, _space, stepS) => times.map((timeS) => tickName(timeS, stepS)),
        },
        { ...axis, scale: "y", grid: { stroke: () => this.#colour("--line"), width: 1 }, size: 44, space: 26 },
      ],
      series: [{}],
      hooks: {
        drawAxes: [(chart) => this.#drawChosen(chart), (chart) => this.#drawBand(chart)],
        draw: [(chart) => this.#drawMarks(chart)],
        setCursor: [(chart) => onCursor(chart.cursor.idx ?? undefined)],
      },
    };
  }

  /**
   * @param {number} index
   * @returns {uPlot.Series}
   */
  #series(index) {
    const line = () => this.#drawing?.lines[index];
    const stroke = () => this.#colour(line()?.colour ?? "--text", line()?.isFaint ? 0.45 : 1);
    // A point with no neighbour makes no line, so it gets a dot.
    const points = { show: false, size: 4, width: 0, fill: stroke, filter: () => lonePoints(line()?.values ?? []) };
    return { scale: "y", stroke, points };
  }

  /**
   * A stripe behind the lines, since a line on top would hide the very spike that it marks.
   * @param {uPlot} chart
   */
  #drawChosen(chart) {
    const mark = this.#drawing?.marks.find(({ isChosen }) => isChosen);
    if (!mark) return;
    const sizePx = MARK_PX * devicePixelRatio;
    const shape = new Path2D();
    shape.rect(chart.valToPos(mark.timeS, "x", true) - sizePx, 0, 2 * sizePx, chart.bbox.top + chart.bbox.height);
    fillWithin(chart, shape, this.#colour(mark.colour, 0.15));
  }

  /** @param {uPlot} chart */
  #drawBand(chart) {
    if (!this.#drawing) return;
    const { times, stepS, band } = this.#drawing;
    const stepPx = chart.valToPos(stepS, "x", true) - chart.valToPos(0, "x", true);
    const widthPx = Math.max(stepPx, MIN_BAND_PX * devicePixelRatio);
    const shape = new Path2D();
    for (const [index, timeS] of times.entries()) {
      const low = band.low[index];
      const high = band.high[index];
      if (typeof low !== "number" || typeof high !== "number") continue;
      const left = chart.valToPos(timeS, "x", true) - widthPx / 2;
      const top = chart.valToPos(high, "y", true);
      shape.rect(
        Math.floor(left),
        top,
        Math.ceil(left + widthPx) - Math.floor(left),
        chart.valToPos(low, "y", true) - top,
      );
    }
    fillWithin(chart, shape, this.#colour(band.colour, 0.35));
  }

  /** @param {uPlot} chart */
  #drawMarks(chart) {
    const sizePx = MARK_PX * devicePixelRatio;
    for (const { timeS, colour } of this.#drawing?.marks ?? []) {
      const x = chart.valToPos(timeS, "x", true);
      const shape = new Path2D();
      shape.moveTo(x - sizePx, 0);
      shape.lineTo(x + sizePx, 0);
      shape.lineTo(x, 1.75 * sizePx);
      fillWithin(chart, shape, this.#colour(colour));
    }
  }

  /** @param {string} variable */
  #colour(variable, opacity = 1) {
    this.#swatch.style.color = `var(${variable})`;
    return getComputedStyle(this.#swatch).color.replace(")", `, ${opacity})`);
  }
}

/**
 * Fills what lies between the ends of the time axis.
 * @param {uPlot} chart
 * @param {Path2D} shape
 * @param {string} colour
 */
function fillWithin({ ctx, bbox }, shape, colour) {
  const area = new Path2D();
  area.rect(bbox.left, 0, bbox.width, bbox.top + bbox.height);
  ctx.save();
  ctx.clip(area);
  ctx.fillStyle = colour;
  ctx.fill(shape);
  ctx.restore();
}

/** @param {Column} values */
function lonePoints(values) {
  /** @param {number} index */
  const isKnown = (index) => typeof values[index] === "number";
  return [...values.keys()].filter((index) => isKnown(index) && !isKnown(index - 1) && !isKnown(index + 1));
}
