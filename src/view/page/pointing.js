// Pointing at a field, its bytes or a table entry lights up the others.

import { byId } from "./dom.js";

/** @type {WeakMap<Element, {keys: string[], caption: () => string}>} */
const POINTABLE = new WeakMap();

/** The elements of the block on show, by the keys that they share. @type {Map<string, HTMLElement[]>} */
const SHARERS = new Map();

/** @type {HTMLElement[]} */
let lit = [];

/**
 * @param {HTMLElement} element @param {string[]} keys It lights up with all that share one.
 * @param {() => string} caption @returns {HTMLElement}
 */
export function pointable(element, keys, caption) {
  POINTABLE.set(element, { keys, caption });
  for (const key of keys) {
    if (!SHARERS.get(key)?.push(element)) SHARERS.set(key, [element]);
  }
  return element;
}

/** @returns {void} */
export function forgetPointables() {
  SHARERS.clear();
  pointAt(null);
}

/** @param {HTMLElement} area @returns {void} */
export function watchPointing(area) {
  area.addEventListener("mouseover", ({ target }) => pointAt(target));
  area.addEventListener("focusin", ({ target }) => pointAt(target));
  area.addEventListener("mouseleave", () => pointAt(document.activeElement));
}

/**
 * Fields and entries are each one stop for the Tab key, and the arrows move within them.
 * @param {Element} from @param {string} key @returns {boolean} Whether the key was for this.
 */
export function moveWithinGroup(from, key) {
  const by = key === "ArrowDown" ? 1 : key === "ArrowUp" ? -1 : 0;
  if (!by || !(from instanceof HTMLElement) || !from.dataset.group) return false;
  const group = [...document.querySelectorAll(`[data-group="${from.dataset.group}"]`)].filter((
    one,
  ) => one.checkVisibility());
  const next = group[group.indexOf(from) + by];
  if (next instanceof HTMLElement) next.focus();
  return true;
}

/** @param {HTMLElement} element @param {string} group @param {boolean} isFirst @returns {HTMLElement} */
export function inGroup(element, group, isFirst) {
  element.dataset.group = group;
  element.tabIndex = isFirst ? 0 : -1;
  return element;
}

/** @param {EventTarget | null} target @returns {void} */
function pointAt(target) {
  let element = target instanceof HTMLElement ? target : null;
  while (element && !POINTABLE.has(element)) element = element.parentElement;
  const pointed = element && POINTABLE.get(element);
  for (const other of lit) other.classList.remove("lit");
  lit = pointed?.keys.flatMap((key) => SHARERS.get(key) ?? []) ?? [];
  for (const other of lit) other.classList.add("lit");
  byId("caption").textContent = pointed?.caption() ?? "";
  for (const other of lit.toReversed()) revealInScroller(other, element);
}

/** Never scrolls what the pointer is over. @param {HTMLElement} element @param {Element | null} pointed @returns {void} */
function revealInScroller(element, pointed) {
  const box = element.closest(".scroller");
  if (!box || box.contains(pointed) || !element.checkVisibility()) return;
  const { offsetTop } = element;
  if (offsetTop < box.scrollTop || offsetTop + 18 > box.scrollTop + box.clientHeight) {
    box.scrollTop = offsetTop - box.clientHeight / 3;
  }
}
