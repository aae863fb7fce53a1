// HPACK's instructions, in words.

import { counted, grouped } from "./dom.js";
import { plainSize } from "./events.js";
import { indexAt } from "./tables.js";
/** @import { Decoded, Field, Repr, Span } from "./events.js" */
/** @import { Table, Touch } from "./tables.js" */

/**
 * Each has a sign and a style of underline as well as a colour. `pattern` is how many bits of the
 * first byte say which it is.
 * @type {Record<Repr | "size-update", {sign: string, label: string, pattern: number}>}
 */
export const INSTRUCTIONS = {
  "indexed": { sign: "=", label: "indexed", pattern: 1 },
  "incremental": { sign: "+", label: "added to table", pattern: 2 },
  "without-indexing": { sign: "○", label: "not indexed", pattern: 4 },
  "never-indexed": { sign: "◆", label: "never indexed", pattern: 4 },
  "size-update": { sign: "↕", label: "size update", pattern: 3 },
};

/**
 * @param {Field} field @param {Touch} touch @param {Decoded} block @param {Table} table
 * @returns {string}
 */
export function explainField(field, touch, block, table) {
  const entry = entryOf(touch, table);
  if (!field.bytes) return `The reference set holds ${entry}, so it is emitted at no cost.`;
  const opening = firstByte(block, field.offset, field.repr);
  const cost = `${counted(field.bytes, "byte")} for ${plainSize(field)} of text.`;
  if (field.repr === "indexed") return `${opening}. Name and value are ${entry}. ${cost}`;
  const name = touch.index === undefined ? coded(field.huffman_name) : `that of ${entry}`;
  const parts = `The name is ${name}; the value is ${coded(field.huffman_value)}.`;
  return `${opening}. ${parts} ${fateOf(field, touch)} ${cost}`;
}

/** @param {Span & {size: number}} update @param {Decoded} block @returns {string} */
export function explainUpdate({ offset, size }, block) {
  const opening = firstByte(block, offset, "size-update");
  return `${opening}. The table may now hold ${grouped(size)} bytes.`;
}

/**
 * Such as `0x82 = 1|0000010`. The drafts have other patterns.
 * @param {Decoded} block @param {number} offset @param {keyof INSTRUCTIONS} kind @returns {string}
 */
function firstByte({ wire, draft }, offset, kind) {
  const hex = wire.slice(2 * offset, 2 * offset + 2);
  const bits = parseInt(hex, 16).toString(2).padStart(8, "0");
  const { pattern } = INSTRUCTIONS[kind];
  const split = draft ? bits : `${bits.slice(0, pattern)}|${bits.slice(pattern)}`;
  return `Byte ${offset}: 0x${hex} = ${split}`;
}

/** @param {Field} field @param {Touch} touch @returns {string} */
function fateOf({ repr }, { inserted }) {
  if (repr === "never-indexed") return "Never indexed: no hop may put it in a table.";
  if (repr === "without-indexing") return "It stays out of the table.";
  return inserted === undefined
    ? "It asks to enter the table."
    : "It becomes the table's newest entry.";
}

/**
 * The table is drawn as the block left it, when the entry may have another index, or none.
 * @param {Touch} touch @param {Table} table @returns {string}
 */
function entryOf({ index, isStatic, used }, table) {
  const entry = `${isStatic ? "static" : "dynamic"} entry ${index}`;
  if (used === undefined) return entry;
  if (used < table.start) return `${entry} (evicted since)`;
  const now = indexAt(table, used);
  return now === index ? entry : `${entry} (${now} by the end of the block)`;
}

/** @param {boolean | undefined} isHuffman @returns {string} */
function coded(isHuffman) {
  return isHuffman ? "a Huffman-coded literal" : "a plain literal";
}
