// Chooses the view from the address, keeps it up to date, and says so when it cannot.

import { Refusal, link } from "./api.js";
import { byId, show } from "./dom.js";
import { updateFleet } from "./fleet.js";
import { updatePack } from "./pack.js";
import { redrawPlots } from "./plot.js";

const REFRESH_MS = 1000;
const PATIENCE_MS = 4000;

const search = /** @type {HTMLInputElement} */ (byId("search"));
let request = new AbortController();
let timer = 0;
/** @type {Date | undefined} */
let lastAnswer;
let shownPlace = "";
let shownMoment = "";

async function refresh() {
  clearTimeout(timer);
  request.abort();
  const own = (request = new AbortController());
  if (document.hidden) return showConnection("paused");

  const route = currentRoute();
  const deadline = setTimeout(() => own.abort(), PATIENCE_MS);
  try {
    await (route.has("pack") ? updatePack : updateFleet)(route, own.signal);
    reveal(route);
    lastAnswer = new Date();
    showConnection("live");
  } catch (error) {
    if (own === request) showFailure(error);
  }
  clearTimeout(deadline);
  if (own === request) timer = setTimeout(refresh, REFRESH_MS);
}

function currentRoute() {
  return new URLSearchParams(location.hash.slice(1));
}

/**
 * Views change only once their data are there, so that one pack's numbers never stand under another's address.
 * @param {URLSearchParams} route
 */
function reveal(route) {
  byId("pack").hidden = !route.has("pack");
  byId("fleet").hidden = route.has("pack");
  if (document.activeElement !== search) search.value = route.get("search") ?? "";
  const place = link({ pack: route.get("pack"), site: route.get("site"), page: route.get("page") });
  if (place !== shownPlace) scrollTo(0, 0);
  shownPlace = place;
  const moment = route.has("at") ? location.hash : "";
  if (moment && moment !== shownMoment) byId("history").scrollIntoView();
  shownMoment = moment;
}

/** @param {unknown} error */
function showFailure(error) {
  if (error instanceof Refusal) {
    byId("pack").hidden = byId("fleet").hidden = true;
    showConnection("refused", `packwatch says: ${error.message}.`);
  } else {
    const since = lastAnswer ? ` What you see is from ${lastAnswer.toLocaleString()}.` : "";
    showConnection("offline", `packwatch is not answering.${since}`);
    document.title = "Offline · packwatch";
  }
}

/**
 * @param {"live" | "paused" | "offline" | "refused"} state
 * @param {string} [notice]
 */
function showConnection(state, notice) {
  document.body.dataset.connection = state;
  show("pulse", { live: "Live", paused: "Paused", offline: "Offline", refused: "" }[state]);
  show("notice", notice);
  byId("notice").hidden = !notice;
}

/** The choice is kept only while it differs from the system's, so that switching back follows the system again. */
function setUpTheme() {
  const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
  const root = document.documentElement.style;
  byId("theme").addEventListener("click", () => {
    root.colorScheme = root.colorScheme ? "" : systemIsDark.matches ? "light" : "dark";
    redrawPlots();
    localStorage.setItem("theme", root.colorScheme);
  });
  systemIsDark.addEventListener("change", redrawPlots);
  root.colorScheme = localStorage.getItem("theme") ?? "";
}

search.addEventListener("input", () => {
  history.replaceState(null, "", link({ search: search.value || null, status: currentRoute().get("status") }));
  refresh();
});
addEventListener("hashchange", refresh);
document.addEventListener("visibilitychange", refresh);
refresh();
setUpTheme();
