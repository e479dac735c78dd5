// Builds and updates the document. Text only ever becomes text nodes, so no name can turn into markup.

/** @typedef {Node | string | false | undefined} Child */

/**
 * Makes an element. `selector` is its tag and classes, as in `span.badge.ok`.
 * @param {string} selector
 * @param {Child | Child[]} [children]
 * @param {Record<string, string | false | undefined>} [attributes]
 */
export function element(selector, children = [], attributes = {}) {
  const [tag = "div", ...classes] = selector.split(".");
  const made = document.createElement(tag);
  for (const name of classes.filter(Boolean)) made.classList.add(name);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "string") made.setAttribute(name, value);
  }
  made.append(...present(children));
  return made;
}

/**
 * Sets how full a bar is drawn.
 * @param {HTMLElement} bar
 * @param {number} fraction
 */
export function filled(bar, fraction) {
  bar.style.setProperty("--fill", `${(100 * Math.min(1, Math.max(0, fraction))).toFixed(1)}%`);
  return bar;
}

/**
 * An element of index.html.
 * @param {string} id
 */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * Gives an element new children. What is unchanged stays in place, and so do focus, selection and scrolling.
 * @param {string} id
 * @param {Child | Child[]} children
 */
export function show(id, children) {
  showIn(byId(id), children);
}

/**
 * Like `show`, for an element that is at hand.
 * @param {HTMLElement} parent
 * @param {Child | Child[]} children
 */
export function showIn(parent, children) {
  patchChildren(parent, element("div", children));
}

/** @param {Child | Child[]} children */
function present(children) {
  return [children].flat().filter((child) => child !== false && child !== undefined);
}

/**
 * @param {Element} shown
 * @param {Element} wanted
 */
function patchChildren(shown, wanted) {
  const olds = [...shown.childNodes];
  const news = [...wanted.childNodes];
  for (const old of olds.slice(news.length)) old.remove();
  for (const [index, node] of news.entries()) {
    const old = olds[index];
    if (!old) shown.append(node);
    else if (old instanceof HTMLElement && node instanceof HTMLElement && old.tagName === node.tagName)
      patch(old, node);
    else if (!old.isEqualNode(node)) old.replaceWith(node);
  }
}

/**
 * @param {HTMLElement} shown
 * @param {HTMLElement} wanted
 */
function patch(shown, wanted) {
  for (const name of new Set([...shown.getAttributeNames(), ...wanted.getAttributeNames()])) {
    const value = wanted.getAttribute(name);
    // What is unfolded is the reader's choice.
    if (name === "open" || value === shown.getAttribute(name)) continue;
    if (value === null) shown.removeAttribute(name);
    // The content security policy forbids setting this one as an attribute.
    else if (name === "style") shown.style.cssText = value;
    else shown.setAttribute(name, value);
  }
  patchChildren(shown, wanted);
}
