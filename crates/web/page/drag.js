// Selects part of a chart with a mouse or a finger. uPlot's own selection knows only the mouse.

/** A shorter movement is a click or a tap, which shows the values at that place. */
const MIN_DRAG_PX = 8;

/**
 * @param {uPlot} chart
 * @param {(fromS: number, toS: number) => void} onSelect
 */
export function selectByDragging(chart, onSelect) {
  const area = chart.over;
  /** @type {number | undefined} */
  let startPx;

  /** @param {PointerEvent} event */
  const position = (event) =>
    Math.min(area.clientWidth, Math.max(0, event.clientX - area.getBoundingClientRect().left));
  const end = () => {
    startPx = undefined;
    chart.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
  };

  area.addEventListener("pointerdown", (event) => {
    // A second finger means to magnify the page.
    if (!event.isPrimary || event.button !== 0) return end();
    startPx = position(event);
    area.setPointerCapture(event.pointerId);
  });
  area.addEventListener("pointermove", (event) => {
    if (startPx === undefined) return;
    const left = Math.min(startPx, position(event));
    chart.setSelect({ left, top: 0, width: Math.abs(position(event) - startPx), height: area.clientHeight }, false);
  });
  area.addEventListener("pointerup", (event) => {
    if (startPx !== undefined && Math.abs(position(event) - startPx) >= MIN_DRAG_PX) {
      const times = [startPx, position(event)].map((px) => chart.posToVal(px, "x"));
      onSelect(Math.min(...times), Math.max(...times));
    }
    end();
  });
  area.addEventListener("pointercancel", end);
}
