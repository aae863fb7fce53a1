// Making elements. A string only ever becomes a text node, so a peer's text stays text.

/** @typedef {Node | string | false | undefined} Child */

/** @param {string} tag @param {string} classes @param {Child[]} children @returns {HTMLElement} */
export function el(tag, classes, ...children) {
  const element = document.createElement(tag);
  if (classes) element.className = classes;
  fill(element, children);
  return element;
}

/** @param {Element} parent @param {Child[]} children @returns {void} */
export function fill(parent, children) {
  parent.replaceChildren();
  for (const child of children) if (child) parent.append(child);
}

/** @param {string} tag @param {string} classes @param {Child[]} children @returns {HTMLElement} */
export function listOf(tag, classes, children) {
  const element = el(tag, classes);
  fill(element, children);
  return element;
}

/**
 * @template {Element} E
 * @param {E} element @param {Record<string, string | number | boolean>} attributes @returns {E}
 */
export function having(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, `${value}`);
  return element;
}

/** @param {string} id @returns {HTMLElement} */
export function byId(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`the page has no #${id}`);
  return element;
}

/** @param {number} part @param {number} whole @returns {string} */
export function share(part, whole) {
  return `${whole ? (100 * part) / whole : 0}%`;
}

const NUMBERS = new Intl.NumberFormat("en-US");

/** @param {number} number @returns {string} */
export function grouped(number) {
  return NUMBERS.format(number);
}

/** @param {number} count @param {string} one @param {string} many @returns {string} */
export function counted(count, one, many = `${one}s`) {
  return `${grouped(count)} ${count === 1 ? one : many}`;
}

/** @param {number} bytes @returns {string} */
export function sized(bytes) {
  if (bytes < 10_000) return `${grouped(bytes)} B`;
  return bytes < 1e6 ? `${(bytes / 1e3).toFixed(1)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
}
