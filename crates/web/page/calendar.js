// Days and times of day, in the browser's time zone. Every time here is a Unix time in seconds.

export const HOUR_S = 3600;
export const DAY_S = 24 * HOUR_S;

const DAY = new Intl.DateTimeFormat(undefined, { day: "numeric", month: "short" });
const DAY_OF_YEAR = new Intl.DateTimeFormat(undefined, { day: "numeric", month: "short", year: "numeric" });
const MONTH = new Intl.DateTimeFormat(undefined, { month: "short", year: "numeric" });

/** @param {number} timeS */
function dateOf(timeS) {
  return new Date(timeS * 1000);
}

/**
 * The start of a time's day, or of one some days later. A day is not always 24 hours long.
 * @param {number} timeS
 */
export function midnight(timeS, daysLater = 0) {
  const date = dateOf(timeS);
  return new Date(date.getFullYear(), date.getMonth(), date.getDate() + daysLater).getTime() / 1000;
}

/**
 * The start of a time's month, or of one some months later.
 * @param {number} timeS
 */
export function monthStart(timeS, monthsLater = 0) {
  const date = dateOf(timeS);
  return new Date(date.getFullYear(), date.getMonth() + monthsLater).getTime() / 1000;
}

/** @param {number} timeS */
export function clock(timeS, withSeconds = false) {
  return dateOf(timeS)
    .toTimeString()
    .slice(0, withSeconds ? 8 : 5);
}

/**
 * A date, with its year unless that is this one.
 * @param {number} timeS
 */
export function dayName(timeS) {
  const date = dateOf(timeS);
  return (date.getFullYear() === new Date().getFullYear() ? DAY : DAY_OF_YEAR).format(date);
}

/**
 * @param {number} firstS
 * @param {number} lastS
 */
export function daysName(firstS, lastS) {
  return DAY_OF_YEAR.formatRange(dateOf(firstS), dateOf(lastS));
}

/** @param {number} timeS */
export function monthName(timeS) {
  return MONTH.format(dateOf(timeS));
}

/** @param {number} timeS */
export function dayAndTime(timeS, withSeconds = false) {
  return `${dayName(timeS)}, ${clock(timeS, withSeconds)}`;
}

/**
 * The label of a tick on an axis whose ticks are `stepS` apart.
 * @param {number} timeS
 * @param {number} stepS
 */
export function tickName(timeS, stepS) {
  if (stepS >= 28 * DAY_S) return monthName(timeS);
  return stepS >= DAY_S || timeS === midnight(timeS) ? DAY.format(dateOf(timeS)) : clock(timeS, stepS < 60);
}

/**
 * A time as the value of a `datetime-local` input.
 * @param {number} timeS
 */
export function inputValue(timeS) {
  const offsetS = dateOf(timeS).getTimezoneOffset() * 60;
  return dateOf(timeS - offsetS)
    .toISOString()
    .slice(0, 16);
}
