// Every state of a dynamic table, at the cost of one.
//
// Entries only join at one end and leave at the other, so each state is a window on the list of
// all the entries that there have been.

import { ENTRY_OVERHEAD, FIRST_DYNAMIC, plainSize } from "./events.js";
/** @import { Decoded, Field, Pair } from "./events.js" */

/**
 * @typedef {object} Table A table as one block left it. The numbers are positions in `entries`.
 * @property {Pair[]} entries Oldest first; shared with the blocks before and after.
 * @property {number} evictedFrom Where the entries that the block evicted begin.
 * @property {number} start The oldest entry that is left.
 * @property {number} insertedFrom Where the entries that the block inserted begin.
 * @property {number} end
 */

/** @typedef {{used?: number, inserted?: number}} Touch The positions that a field touched. */

/**
 * @param {Table | undefined} before As the previous block left it.
 * @param {Decoded} block
 * @param {Pair[] | undefined} snapshot Newest first. It is sent where `before` would not do.
 * @returns {Table}
 */
export function tableAfter(before, block, snapshot) {
  const evicted = block.evicted ?? [];
  const inserted = block.fields.filter((field) => enters(field, block));
  if (snapshot) {
    const entries = [...evicted, ...snapshot.toReversed()];
    const end = entries.length;
    const insertedFrom = Math.max(0, end - inserted.length);
    return { entries, evictedFrom: 0, start: evicted.length, insertedFrom, end };
  }
  const { entries, start, end } = before ??
    { entries: /** @type {Pair[]} */ ([]), start: 0, end: 0 };
  for (const field of inserted) entries.push(field);
  return {
    entries,
    evictedFrom: start,
    start: start + evicted.length,
    insertedFrom: end,
    end: entries.length,
  };
}

/**
 * An index counts from the newest entry, so its meaning moves with each insertion in the block.
 * @param {Decoded} block @param {Table} table @returns {Touch[]} One for each field.
 */
export function touches(block, table) {
  let end = table.insertedFrom;
  return block.fields.map((field) => {
    if (block.truncated) return {};
    const age = (field.index ?? field.name_index ?? 0) - FIRST_DYNAMIC;
    const used = age >= 0 && end - 1 - age >= table.evictedFrom ? end - 1 - age : undefined;
    return { used, inserted: enters(field, block) ? end++ : undefined };
  });
}

/** @param {Pair} entry @returns {number} */
export function entrySize(entry) {
  return plainSize(entry) + ENTRY_OVERHEAD;
}

/**
 * A field that is larger than the table empties it instead (RFC 7541 §4.4). Of a truncated list,
 * nobody knows which entries are its own.
 * @param {Field} field @param {Decoded} block @returns {boolean}
 */
function enters(field, block) {
  return field.repr === "incremental" && !block.truncated &&
    entrySize(field) <= block.table_max_size;
}
