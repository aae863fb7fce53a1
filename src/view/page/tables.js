// Stores every state of a dynamic table, with each entry stored once.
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
 * @property {number} firstIndex What the block calls the newest entry.
 */

/**
 * @typedef {object} Touch What one field had to do with the tables.
 * @property {number} [index] The index that it refers to.
 * @property {boolean} [isStatic]
 * @property {number} [used] The position of the dynamic entry at that index.
 * @property {number} [inserted] The position of the entry that it made.
 */

/**
 * @param {Table | undefined} before As the previous block left it.
 * @param {Decoded} block
 * @param {Pair[] | undefined} snapshot Newest first. It is sent where `before` would not do.
 * @returns {Table}
 */
export function tableAfter(before, block, snapshot) {
  const evicted = block.evicted ?? [];
  const firstIndex = block.draft?.first_index ?? FIRST_DYNAMIC;
  if (snapshot || !before) {
    const entries = [...evicted, ...snapshot?.toReversed() ?? []];
    const end = entries.length;
    const insertedFrom = Math.max(0, end - insertions(block).length);
    return { entries, evictedFrom: 0, start: evicted.length, insertedFrom, end, firstIndex };
  }
  const { entries, start: evictedFrom, end: insertedFrom } = before;
  for (const field of block.fields) if (enters(field, block)) entries.push(field);
  const [start, end] = [evictedFrom + evicted.length, entries.length];
  return { entries, evictedFrom, start, insertedFrom, end, firstIndex };
}

/**
 * An index counts from the newest entry, so its meaning moves with each insertion in the block.
 * @param {Decoded} block @param {Table} table @returns {Touch[]} One for each field.
 */
export function touches(block, table) {
  const [inserters, evicters] = [insertions(block), block.evicted ?? []];
  let [inserts, evictions] = [0, 0];
  return block.fields.map((field) => {
    while (inserters[inserts]?.offset < field.offset) inserts += 1;
    while (evicters[evictions]?.offset < field.offset) evictions += 1;
    const end = table.insertedFrom + inserts;
    const inserted = inserters[inserts]?.offset === field.offset ? end : undefined;
    const index = field.index ?? field.name_index;
    if (index === undefined) return { inserted };
    const used = end - 1 - (index - table.firstIndex);
    const isKnown = used < end && used >= table.evictedFrom + evictions && !block.truncated;
    // The drafts have their static table after the dynamic one.
    const isStatic = block.draft ? !isKnown : index < table.firstIndex;
    return { index, isStatic, used: isKnown ? used : undefined, inserted };
  });
}

/** @param {Table} table @param {number} position @returns {number} */
export function indexAt({ firstIndex, end }, position) {
  return firstIndex + end - 1 - position;
}

/** @param {Pair} entry @returns {number} */
export function entrySize(entry) {
  return plainSize(entry) + ENTRY_OVERHEAD;
}

/** @param {Decoded} block @returns {{offset: number}[]} */
function insertions(block) {
  return block.draft?.insertions ?? block.fields.filter((field) => enters(field, block));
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
