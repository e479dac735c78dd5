// A bar for each cell.

import { element, filled } from "./dom.js";
import { fixed, millivolts, quantity } from "./format.js";

/** @import { Reading } from "./types.js" */

/** The bars span at least this much, so that a millivolt of noise does not look like an imbalance. */
const MIN_SPAN_V = 0.06;
const CELLS_PER_ROW = 24;

/** @param {Reading} reading */
export function cellPanel(reading) {
  const cells = reading.cells_v ?? [];
  const known = cells.filter((volts) => volts !== null);
  if (known.length === 0) return undefined;

  const lowest = Math.min(...known);
  const highest = Math.max(...known);
  const span = Math.max(MIN_SPAN_V, (highest - lowest) * 1.4);
  const balancing = reading.extra?.balancing_cells;
  const bars = cells.map((volts, index) => {
    const marks = [
      highest > lowest && index === cells.indexOf(highest) && "highest",
      highest > lowest && index === cells.indexOf(lowest) && "lowest",
      Array.isArray(balancing) && balancing[index] === 1 && "balancing",
    ].filter((mark) => typeof mark === "string");
    const height = volts === null ? 0 : 0.55 + (volts - (lowest + highest) / 2) / span;
    const content = [
      element("span.volts", fixed(volts, 3)),
      filled(element("div.bar"), height),
      element("small", `${index + 1}`),
    ];
    const title = [`Cell ${index + 1}: ${quantity(volts, 3, "V")}`, ...marks].join(", ");
    return element(["li", ...marks].join("."), content, { title });
  });

  const list = element("ol.cells", bars);
  list.style.setProperty("--columns", `${Math.ceil(cells.length / Math.ceil(cells.length / CELLS_PER_ROW))}`);
  const legend = element("ul.legend", [
    element("li.highest", `Highest ${quantity(highest, 3, "V")}`),
    element("li.lowest", `Lowest ${quantity(lowest, 3, "V")}`),
    Array.isArray(balancing) && element("li.balancing", "Balancing"),
    element("li", `Spread ${millivolts(highest - lowest)}`),
  ]);
  return element("section.panel", [element("header", [element("h2", "Cells"), legend]), list]);
}
