// HPACK's instructions, in words.

import { counted } from "./dom.js";
import { FIRST_DYNAMIC, plainSize } from "./events.js";
/** @import { Field, Repr } from "./events.js" */
/** @import { Touch } from "./tables.js" */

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

/** Such as `0x82 = 1|0000010`. @param {string} wire @param {number} offset @param {keyof INSTRUCTIONS} kind @returns {string} */
export function firstByte(wire, offset, kind) {
  const hex = wire.slice(2 * offset, 2 * offset + 2);
  const bits = parseInt(hex, 16).toString(2).padStart(8, "0");
  const { pattern } = INSTRUCTIONS[kind];
  return `Byte ${offset}: 0x${hex} = ${bits.slice(0, pattern)}|${bits.slice(pattern)}`;
}

/** @param {Field} field @param {Touch} touch @param {string} wire @returns {string} */
export function explainField(field, touch, wire) {
  const opening = firstByte(wire, field.offset, field.repr);
  const cost = `${counted(field.bytes, "byte")} for ${plainSize(field)} of text.`;
  if (field.index) return `${opening}. Name and value are ${entryAt(field.index)}. ${cost}`;
  const name = field.name_index
    ? `that of ${entryAt(field.name_index)}`
    : coded(field.huffman_name);
  const parts = `The name is ${name}; the value is ${coded(field.huffman_value)}.`;
  return `${opening}. ${parts} ${fateOf(field, touch)} ${cost}`;
}

/** @param {Field} field @param {Touch} touch @returns {string} */
function fateOf({ repr }, { inserted }) {
  if (repr === "never-indexed") return "Never indexed: no hop may put it in a table.";
  if (repr === "without-indexing") return "It stays out of the table.";
  return inserted === undefined
    ? "It asks to enter the table."
    : `It enters the table as entry ${FIRST_DYNAMIC}.`;
}

/** @param {number} index @returns {string} */
function entryAt(index) {
  return `${index < FIRST_DYNAMIC ? "static" : "dynamic"} entry ${index}`;
}

/** @param {boolean | undefined} isHuffman @returns {string} */
function coded(isHuffman) {
  return isHuffman ? "a Huffman-coded literal" : "a plain literal";
}
