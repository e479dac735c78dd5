// Saves what a link leads to. A plain link would hide why packwatch refused, such as a span that is too long.

import { Refusal, request } from "./api.js";
import { byId, element, show } from "./dom.js";

/** The browser reads the file some time after the click. */
const KEEP_FILE_MS = 60_000;

/** @type {AbortController | undefined} */
let underWay;

/** Takes over the links among the downloads. */
export function handleDownloads() {
  byId("downloads").addEventListener("click", (event) => {
    if (!(event.target instanceof HTMLAnchorElement)) return;
    event.preventDefault();
    save(event.target.getAttribute("href") ?? "", event.target.download);
  });
  addEventListener("hashchange", () => underWay || show("download-note", []));
}

/**
 * @param {string} address
 * @param {string} fileName
 */
async function save(address, fileName) {
  underWay?.abort();
  const own = (underWay = new AbortController());
  show("download-note", element("p.note", `Downloading ${fileName}…`));
  try {
    const response = await request(address, own.signal);
    const href = URL.createObjectURL(await response.blob());
    element("a", [], { href, download: fileName }).click();
    setTimeout(() => URL.revokeObjectURL(href), KEEP_FILE_MS);
    show("download-note", []);
  } catch (error) {
    if (own !== underWay) return;
    const reason = error instanceof Refusal ? error.message : "packwatch is busy or not answering; try again";
    show("download-note", element("p.callout.warning", `Nothing was downloaded: ${reason}.`));
  }
  if (own === underWay) underWay = undefined;
}
