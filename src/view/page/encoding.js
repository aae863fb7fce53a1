// One encoding of a block: its fields, its bytes, and the table that it left.

import { byId, counted, el, grouped, having, listOf, share } from "./dom.js";
import { ENTRY_OVERHEAD, nameOf, plainSize, valueOf } from "./events.js";
import { explainField, explainUpdate, INSTRUCTIONS } from "./explain.js";
import { inGroup, pointable } from "./pointing.js";
import { entrySize, indexAt, touches } from "./tables.js";
/** @import { Pair, Span } from "./events.js" */
/** @import { Encoding } from "./model.js" */

const MIN_FOLDED = 6;

export class EncodingView {
  #side;
  #block;
  #table;
  #touches;
  #faultAt;
  /** The keys of the instructions that touched each entry. @type {Map<number, string[]>} */
  #entryKeys = new Map();

  /** @param {"in" | "out"} side @param {Encoding} encoding @param {number} faultAt */
  constructor(side, { decoded, table }, faultAt = -1) {
    this.#side = side;
    this.#block = decoded;
    this.#table = table;
    this.#faultAt = faultAt;
    this.#touches = touches(decoded, table);
    this.#touches.forEach(({ used, inserted }, at) => {
      for (const position of [used, inserted]) this.#link(position, decoded.fields[at].offset);
    });
    decoded.evicted?.forEach(({ offset }, at) => this.#link(table.evictedFrom + at, offset));
  }

  /** @param {number} at A position in the list. @returns {HTMLElement} */
  field(at) {
    const field = this.#block.fields[at];
    const { sign, label } = INSTRUCTIONS[field.repr];
    const isNever = field.repr === "never-indexed";
    const tag = `${sign} ${isNever ? "never" : field.index ?? field.name_index ?? "new"}`;
    const row = el(
      "div",
      `field ${field.repr}`,
      having(el("span", "tag", tag), { title: label }),
      pairText(field),
      el("span", "number dim", grouped(field.bytes)),
    );
    row.classList.toggle("offending", this.#holdsFault(field));
    pointable(row, [this.#key(field.offset)], () => this.#explain(at));
    return inGroup(row, `${this.#side}-fields`, at === 0);
  }

  /** @returns {HTMLElement} */
  bytes() {
    const { wire, size_updates: updates = [] } = this.#block;
    const resized = updates.map(({ size }) => ` · ↕ table resized to ${grouped(size)}`);
    const hidden = wire.includes("xx") ? " · xx is a redacted byte" : "";
    return el(
      "div",
      "",
      el(
        "h3",
        "",
        "Bytes",
        el("span", "dim", grouped(wire.length / 2) + resized.join("") + hidden),
      ),
      listOf("div", "bytes scroller", this.#runs().flatMap((run) => [run, " "])),
    );
  }

  /** @returns {HTMLElement} */
  table() {
    const { evictedFrom, start, insertedFrom, end } = this.#table;
    const { table_used: size, table_max_size: maxSize } = this.#block;
    const positions = Array.from({ length: end - evictedFrom }, (_, age) => end - 1 - age);
    const facts = [
      `${grouped(size)} of ${grouped(maxSize)} B`,
      counted(end - start, "entry", "entries"),
      end > insertedFrom && `${end - insertedFrom} inserted`,
      start > evictedFrom && `${start - evictedFrom} evicted`,
      this.#block.partial && "as far as the capture shows",
    ];
    const rows = this.#entryRows(positions).concat(this.#staticRows());
    rows.forEach((row, at) => inGroup(row, `${this.#side}-entries`, at === 0));
    return el(
      "div",
      "table",
      el("h3", "", "Dynamic table", el("span", "dim", facts.filter(Boolean).join(" · "))),
      this.#scale(positions),
      listOf("div", "entries scroller", rows),
    );
  }

  /** The bytes, instruction by instruction. @returns {HTMLElement[]} */
  #runs() {
    const { fields, wire, size_updates: updates = [] } = this.#block;
    /** @type {{span: Span, kind: string, caption: () => string}[]} */
    const known = [
      ...updates.map((span) => ({
        span,
        kind: "size-update",
        caption: () => explainUpdate(span, this.#block),
      })),
      ...fields.map((span, at) => ({ span, kind: span.repr, caption: () => this.#explain(at) })),
    ];
    const startingAt = new Map(known.map((run) => [run.span.offset, run]));
    /** @type {HTMLElement[]} */
    const runs = [];
    for (let offset = 0; offset < wire.length / 2;) {
      const { span, kind, caption } = startingAt.get(offset) ?? this.#unread(offset, startingAt);
      runs.push(pointable(this.#run(span, kind), [this.#key(offset)], caption));
      offset += span.bytes;
    }
    return runs;
  }

  /**
   * @param {number} offset @param {Map<number, unknown>} starts
   * @returns {{span: Span, kind: string, caption: () => string}}
   */
  #unread(offset, starts) {
    let end = offset + 1;
    while (end < this.#block.wire.length / 2 && !starts.has(end)) end += 1;
    const caption = () => `${counted(end - offset, "byte")} from byte ${offset} on gave no field.`;
    return { span: { offset, bytes: end - offset }, kind: "unread", caption };
  }

  /**
   * The table from newest to oldest, and beyond its end what fell out, all to one scale.
   * @param {number[]} positions @returns {HTMLElement}
   */
  #scale(positions) {
    const { entries, start, evictedFrom } = this.#table;
    const capacity = this.#block.table_max_size;
    const spilt = entries.slice(evictedFrom, start).reduce((sum, e) => sum + entrySize(e), 0);
    /** @type {(classes: string, size: number, positions: number[]) => HTMLElement} */
    const strip = (classes, size, positions) => {
      const slabs = positions.map((position) => {
        const slab = this.#pointableEntry(el("span", `slab ${this.#state(position)}`), position);
        slab.style.width = share(entrySize(entries[position]), size);
        return slab;
      });
      const element = listOf("div", classes, slabs);
      element.style.width = share(size, capacity + spilt);
      return element;
    };
    return el(
      "div",
      "scale",
      strip("capacity", capacity, positions.filter((position) => position >= start)),
      spilt > 0 && strip("spilt", spilt, positions.filter((position) => position < start)),
    );
  }

  /**
   * Long runs of entries that the block left alone are folded, so that the rest are all in sight.
   * @param {number[]} positions @returns {HTMLElement[]}
   */
  #entryRows(positions) {
    let run = 0;
    const runs = Map.groupBy(positions, (at) => this.#state(at) === "idle" ? run : (run += 2) - 1);
    return [...runs.values()].flatMap((positions) => {
      const rows = positions.map((position) => this.#entryRow(position));
      if (rows.length < MIN_FOLDED) return rows;
      const fold = el("button", "fold", `⋯ ${rows.length} entries that this block does not use`);
      fold.addEventListener("click", () => byId("block").classList.toggle("unfolded"));
      for (const row of rows) row.classList.add("folded");
      return [fold, ...rows];
    });
  }

  /** @param {number} position @returns {HTMLElement} */
  #entryRow(position) {
    const { entries, start } = this.#table;
    const [entry, state] = [entries[position], this.#state(position)];
    const sign = { inserted: "+ ", used: "= ", evicted: "", idle: "" }[state];
    const row = el(
      "div",
      `entry ${state}`,
      el("span", "tag", position < start ? "− out" : sign + indexAt(this.#table, position)),
      pairText(entry),
      el("span", "number dim", grouped(entrySize(entry))),
    );
    return this.#pointableEntry(row, position);
  }

  /** The static entries that the block uses. @returns {HTMLElement[]} */
  #staticRows() {
    const fields = this.#block.fields.filter((_, at) => this.#touches[at].isStatic);
    const users = Map.groupBy(fields, (field) => field.index ?? field.name_index ?? 0);
    return [...users].sort(([one], [other]) => one - other).map(([index, fields]) => {
      const whole = fields.find((field) => field.repr === "indexed");
      const text = whole ? pairText(whole) : el("span", "pair", el("b", "", nameOf(fields[0])));
      const row = el("div", "entry static", el("span", "tag", `${index}`), text, "static");
      const keys = fields.map(({ offset }) => this.#key(offset));
      return pointable(
        row,
        keys,
        () => `Entry ${index} is in the static table, which never changes.`,
      );
    });
  }

  /** @param {number} position @returns {"evicted" | "inserted" | "used" | "idle"} */
  #state(position) {
    if (position < this.#table.start) return "evicted";
    if (position >= this.#table.insertedFrom) return "inserted";
    return this.#entryKeys.has(position) ? "used" : "idle";
  }

  /** @param {HTMLElement} element @param {number} position @returns {HTMLElement} */
  #pointableEntry(element, position) {
    const entry = this.#table.entries[position];
    const keys = [`${this.#side} entry ${position}`, ...this.#entryKeys.get(position) ?? []];
    const story = {
      evicted: "This block evicted it, as the oldest, to make room.",
      inserted: "This block inserted it.",
      used: "This block refers to it.",
      idle: "This block does not use it.",
    }[this.#state(position)];
    const size = `${plainSize(entry)} bytes of text and ${ENTRY_OVERHEAD} of overhead.`;
    return pointable(element, keys, () => `${story} ${size} ${nameOf(entry)}: ${valueOf(entry)}`);
  }

  /** @param {number} at @returns {string} */
  #explain(at) {
    return explainField(this.#block.fields[at], this.#touches[at], this.#block, this.#table);
  }

  /** @param {Span} span @param {string} kind @returns {HTMLElement} */
  #run(span, kind) {
    const [from, to] = [span.offset, span.offset + span.bytes];
    /** @type {(from: number, to: number) => string} */
    const hex = (from, to) => this.#block.wire.slice(2 * from, 2 * to).replace(/../g, " $&");
    if (!this.#holdsFault(span)) {
      return el("span", `run ${kind}`, el("b", "", hex(from, from + 1).trim()), hex(from + 1, to));
    }
    const at = this.#faultAt;
    const fault = el("mark", "", hex(at, at + 1).trim());
    const before = at > from && `${hex(from, at).trim()} `;
    return el("span", `run ${kind}`, before, fault, hex(at + 1, to));
  }

  /** @param {Span} span @returns {boolean} */
  #holdsFault({ offset, bytes }) {
    return this.#faultAt >= offset && this.#faultAt < offset + bytes;
  }

  /** @param {number | undefined} position @param {number} offset @returns {void} */
  #link(position, offset) {
    if (position === undefined) return;
    const key = this.#key(offset);
    if (!this.#entryKeys.get(position)?.push(key)) this.#entryKeys.set(position, [key]);
  }

  /** An instruction is known by where it begins. @param {number} offset @returns {string} */
  #key(offset) {
    return `${this.#side} ${offset}`;
  }
}

/** Fields in HTTP/1, which has no block and no table. */
export class UncompressedView {
  #fields;

  /** @param {Encoding} encoding */
  constructor({ decoded }) {
    this.#fields = decoded.fields;
  }

  /** @param {number} at A position in the list. @returns {HTMLElement} */
  field(at) {
    const row = el("div", "field", el("span", "tag"), pairText(this.#fields[at]));
    return having(row, { tabindex: 0 });
  }

  /** @returns {HTMLElement} */
  bytes() {
    return el("p", "aside", "HTTP/1 does not compress its fields.");
  }

  /** @returns {HTMLElement} */
  table() {
    return el("div", "");
  }
}

/** @param {Pair} pair @returns {HTMLElement} */
export function pairText(pair) {
  const isStandIn = pair.redacted || pair.value_unknown;
  const value = el("span", isStandIn ? "value stand-in" : "value", valueOf(pair));
  return el("span", "pair", el("b", "", nameOf(pair)), " ", value);
}
