// A list box that has elements only for the rows in sight.

import { el, fill, having } from "./dom.js";

/** In pixels; `--row` in the style sheet. */
const ROW_HEIGHT = 22;

/** Rows beyond each edge, so that scrolling shows no gap. */
const SPARE_ROWS = 12;

/** @template T */
export class VirtualList {
  /** @type {T[]} */ #items = [];
  #selected = -1;
  #box;
  #sheet = el("div", "sheet");
  #row;
  #choose;
  /** Those that are drawn, by position. @type {Map<number, HTMLElement>} */ #drawn = new Map();

  /** @param {HTMLElement} box @param {(item: T) => HTMLElement} row @param {(item: T) => void} choose */
  constructor(box, row, choose) {
    this.#box = box;
    this.#row = row;
    this.#choose = choose;
    box.append(this.#sheet);
    box.addEventListener("scroll", () => this.#draw());
    new ResizeObserver(() => this.#draw()).observe(box);
    // Not `click`: live traffic may replace the row before the button comes up.
    this.#sheet.addEventListener("mousedown", (event) => {
      const top = this.#sheet.getBoundingClientRect().top;
      this.#chooseAt(Math.floor((event.clientY - top) / ROW_HEIGHT));
    });
  }

  /** @param {T[]} items @param {T | undefined} selected @returns {void} */
  show(items, selected) {
    this.#items = items;
    this.#selected = items.indexOf(/** @type {T} */ (selected));
    this.#sheet.style.height = `${items.length * ROW_HEIGHT}px`;
    this.#drawn.clear();
    fill(this.#sheet, []);
    this.#draw();
  }

  /** Whether the last row is in sight. @returns {boolean} */
  isAtEnd() {
    return this.#box.scrollTop + this.#box.clientHeight > (this.#items.length - 1) * ROW_HEIGHT;
  }

  /** Scrolls no further than it must. @param {number} position @returns {void} */
  reveal(position = this.#selected) {
    if (position < 0) return;
    const [top, box] = [position * ROW_HEIGHT, this.#box];
    box.scrollTop = Math.min(top, Math.max(box.scrollTop, top + ROW_HEIGHT - box.clientHeight));
    this.#draw();
  }

  /** @param {string} key @returns {boolean} Whether it is a key that moves the selection. */
  press(key) {
    const page = Math.floor(this.#box.clientHeight / ROW_HEIGHT);
    const rows = { ArrowUp: -1, ArrowDown: 1, PageUp: -page, PageDown: page };
    const by = new Map(Object.entries({ ...rows, Home: -Infinity, End: Infinity })).get(key);
    if (by !== undefined) this.#chooseAt(this.#selected + by);
    return by !== undefined;
  }

  /** @param {number} position @returns {void} */
  #chooseAt(position) {
    if (!this.#items.length) return;
    this.#choose(this.#items[Math.max(0, Math.min(position, this.#items.length - 1))]);
    this.reveal();
  }

  /** @returns {void} */
  #draw() {
    const { scrollTop, clientHeight, id } = this.#box;
    const first = Math.max(0, Math.floor(scrollTop / ROW_HEIGHT) - SPARE_ROWS);
    const last = Math.ceil((scrollTop + clientHeight) / ROW_HEIGHT) + SPARE_ROWS;
    for (const [position, row] of this.#drawn) {
      if (position >= first && position <= last) continue;
      row.remove();
      this.#drawn.delete(position);
    }
    for (let position = first; position <= last && position < this.#items.length; position++) {
      if (this.#drawn.has(position)) continue;
      const row = having(this.#row(this.#items[position]), {
        id: `${id}-${position}`,
        role: "option",
        "aria-selected": position === this.#selected,
        "aria-posinset": position + 1,
        "aria-setsize": this.#items.length,
      });
      row.style.top = `${position * ROW_HEIGHT}px`;
      this.#drawn.set(position, row);
      this.#sheet.append(row);
    }
    having(this.#box, { "aria-activedescendant": this.#drawn.get(this.#selected)?.id ?? "" });
  }
}
