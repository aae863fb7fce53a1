// One encoding of a block: its fields, its bytes, and the table that it left.

import { counted, el, grouped, having, listOf, share } from "./dom.js";
import { ENTRY_OVERHEAD, FIRST_DYNAMIC, nameOf, plainSize, valueOf } from "./events.js";
import { explainField, firstByte, INSTRUCTIONS } from "./explain.js";
import { inGroup, pointable } from "./pointing.js";
import { entrySize, touches } from "./tables.js";
/** @import { Pair, Span } from "./events.js" */
/** @import { Encoding } from "./model.js" */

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
    return inGroup(this.#pointableField(row, at), `${this.#side}-fields`, at === 0);
  }

  /** @returns {HTMLElement} */
  bytes() {
    const { fields, wire, size_updates: updates = [] } = this.#block;
    const runs = updates.map((update) =>
      pointable(
        this.#run(update, "size-update"),
        [this.#key(update.offset)],
        () =>
          `${firstByte(wire, update.offset, "size-update")}. ` +
          `The table may now hold ${grouped(update.size)} bytes.`,
      )
    ).concat(fields.map((field, at) => this.#pointableField(this.#run(field, field.repr), at)));
    const last = fields.at(-1) ?? updates.at(-1);
    const offset = last ? last.offset + last.bytes : 0;
    const unread = { offset, bytes: wire.length / 2 - offset };
    if (unread.bytes) {
      const caption = `${counted(unread.bytes, "byte")} from byte ${offset} on gave no field.`;
      runs.push(pointable(this.#run(unread, "unread"), [this.#key(offset)], () => caption));
    }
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
      listOf("div", "bytes scroller", runs.flatMap((run) => [run, " "])),
    );
  }

  /** @returns {HTMLElement} */
  table() {
    const { evictedFrom, start, insertedFrom, end } = this.#table;
    const { table_size: size, table_max_size: maxSize } = this.#block;
    const positions = Array.from({ length: end - evictedFrom }, (_, age) => end - 1 - age);
    const facts = [
      `${grouped(size)} of ${grouped(maxSize)} B`,
      counted(end - start, "entry", "entries"),
      end > insertedFrom && `${end - insertedFrom} inserted`,
      start > evictedFrom && `${start - evictedFrom} evicted`,
    ];
    const entries = positions.map((position, at) =>
      inGroup(this.#entryRow(position), `${this.#side}-entries`, at === 0)
    );
    return el(
      "div",
      "table",
      el("h3", "", "Dynamic table", el("span", "dim", facts.filter(Boolean).join(" · "))),
      this.#scale(positions),
      listOf("div", "entries scroller", entries.concat(this.#staticRows())),
    );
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

  /** @param {number} position @returns {HTMLElement} */
  #entryRow(position) {
    const { entries, start, end } = this.#table;
    const [entry, state] = [entries[position], this.#state(position)];
    const sign = { inserted: "+ ", used: "= ", evicted: "", idle: "" }[state];
    const row = el(
      "div",
      `entry ${state}`,
      el("span", "tag", position < start ? "− out" : sign + (FIRST_DYNAMIC + end - 1 - position)),
      pairText(entry),
      el("span", "number dim", grouped(entrySize(entry))),
    );
    return this.#pointableEntry(row, position);
  }

  /** The static entries that the block uses. @returns {HTMLElement[]} */
  #staticRows() {
    const users = Map.groupBy(this.#block.fields, (field) => field.index ?? field.name_index ?? 0);
    const used = [...users].filter(([index]) => index > 0 && index < FIRST_DYNAMIC);
    return used.sort(([one], [other]) => one - other).map(([index, fields]) => {
      const whole = fields.find((field) => field.index);
      const text = whole ? pairText(whole) : el("span", "pair", el("b", "", nameOf(fields[0])));
      const row = el("div", "entry static", el("span", "tag", `${index}`), text, "static");
      const keys = fields.map(({ offset }) => this.#key(offset));
      return pointable(row, keys, () => `Static entry ${index}, the same on every connection.`);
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

  /** @param {HTMLElement} element @param {number} at @returns {HTMLElement} */
  #pointableField(element, at) {
    const { fields, wire } = this.#block;
    const caption = () => explainField(fields[at], this.#touches[at], wire);
    return pointable(element, [this.#key(fields[at].offset)], caption);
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

/** @param {Pair} pair @returns {HTMLElement} */
export function pairText(pair) {
  const isStandIn = pair.redacted || pair.value_unknown;
  const value = el("span", isStandIn ? "value stand-in" : "value", valueOf(pair));
  return el("span", "pair", el("b", "", nameOf(pair)), " ", value);
}
