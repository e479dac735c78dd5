// Talks to the collector, and writes the page's own addresses.

/** @typedef {Record<string, string | number | null | undefined>} Parameters */

/** The collector answered, and said no. */
export class Refusal extends Error {}

/** The Date header has whole seconds and takes time to arrive, so a smaller difference means nothing. */
const MIN_CLOCK_DIFFERENCE_MS = 5000;

let collectorAheadMs = 0;

/**
 * Fetches a document of the API.
 * @param {string} route
 * @param {Parameters} parameters
 * @param {AbortSignal} signal
 * @returns {Promise<unknown>}
 */
export async function get(route, parameters, signal) {
  const response = await request(address(route, parameters), signal);
  return response.json();
}

/**
 * Gives a response only if it is a success.
 * @param {string} relativeAddress
 * @param {AbortSignal} signal
 */
export async function request(relativeAddress, signal) {
  // Without a password from the address bar, which fetch refuses.
  const url = new URL(relativeAddress, location.origin + location.pathname);
  const response = await fetch(url, { signal });
  const aheadMs = Date.parse(response.headers.get("date") ?? "") - Date.now();
  collectorAheadMs = Math.abs(aheadMs) > MIN_CLOCK_DIFFERENCE_MS ? aheadMs : 0;
  if (response.ok) return response;
  if (response.status === 401) throw new Refusal("the password has changed; reload the page to sign in");
  if (response.status === 400 || response.status === 404) throw new Refusal((await response.json()).error);
  throw new Error(response.statusText);
}

/**
 * The address of a route of the API. It is relative, so that a proxy may add a prefix.
 * @param {string} route
 * @param {Parameters} parameters
 */
export function address(route, parameters) {
  return `api/${route}?${query(parameters)}`;
}

/** The Unix time by the collector's clock, which dates the readings and may differ from the browser's. */
export function nowS() {
  return (Date.now() + collectorAheadMs) / 1000;
}

/**
 * The address of a view of this page.
 * @param {Parameters} parameters
 */
export function link(parameters) {
  return `#${query(parameters)}`;
}

/** @param {Parameters} parameters */
function query(parameters) {
  const given = Object.entries(parameters).filter(([, value]) => value !== undefined && value !== null);
  return new URLSearchParams(given.map(([name, value]) => [name, String(value)])).toString();
}
