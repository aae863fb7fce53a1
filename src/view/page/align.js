// Which field that went out is which field that came in.

import { nameOf, plainSize, valueOf } from "./events.js";
/** @import { Change, Pair } from "./events.js" */

/**
 * @typedef {object} Line Positions in the two lists. One is absent for a removal or an addition.
 * @property {number} [before]
 * @property {number} [after]
 * @property {"added" | "removed" | "changed"} [edit]
 * @property {Change[]} changes What the rules say that they did to it.
 */

/**
 * @param {Pair[]} received @param {Pair[] | undefined} sent @param {Change[]} changes
 * @returns {Line[]} In the order of `received`, with additions where they went out.
 */
export function align(received, sent, changes) {
  /** @type {Line[]} */
  const lines = received.map((_, before) => ({ before, changes: [] }));
  const aligned = sent ? withSent(lines, received, sent, changes) : lines;
  const [ofReceived, ofSent] = [finder(changes, "before"), finder(changes, "after")];
  for (const line of aligned) {
    const [before, after] = [received[line.before ?? -1], sent?.[line.after ?? -1]];
    line.changes = [...new Set([...ofReceived(before), ...ofSent(after)])];
  }
  return aligned;
}

/**
 * @param {Change[]} changes @param {"before" | "after"} end
 * @returns {(field: Pair | undefined) => Change[]} Finds those that have a field at this end.
 */
function finder(changes, end) {
  const byName = Map.groupBy(changes, (change) => change[end] && nameOf(change[end]));
  return (field) =>
    (field && byName.get(nameOf(field))?.filter((c) => isAlike(c[end], field))) ?? [];
}

/**
 * Pairs equal fields first, then those of one name, then those that a rule renamed.
 * @param {Line[]} lines @param {Pair[]} received @param {Pair[]} sent @param {Change[]} changes
 * @returns {Line[]}
 */
function withSent(lines, received, sent, changes) {
  const renamed = new Map(
    changes.flatMap(({ before, after }) =>
      before && after ? [[nameOf(before), nameOf(after)]] : []
    ),
  );
  /** @type {(pair: Pair) => string} */
  const whole = (pair) => `${nameOf(pair)}\n${valueOf(pair)}`;
  /** @type {(pair: Pair) => string} */
  const newName = (pair) => renamed.get(nameOf(pair)) ?? "\n";
  const unpaired = new Set(sent.keys());
  for (const [keyBefore, keyAfter] of [[whole, whole], [nameOf, nameOf], [newName, nameOf]]) {
    const candidates = Map.groupBy(unpaired, (after) => keyAfter(sent[after]));
    lines.forEach((line, before) => {
      line.after ??= candidates.get(keyBefore(received[before]))?.shift();
      unpaired.delete(line.after ?? -1);
    });
  }
  /** @type {Line[]} */
  const merged = [];
  /** @param {number} limit @returns {void} */
  const addUpTo = (limit) => {
    for (const after of unpaired) {
      if (after > limit) break;
      merged.push({ after, edit: "added", changes: [] });
      unpaired.delete(after);
    }
  };
  lines.forEach((line, before) => {
    addUpTo(line.after ?? -1);
    if (line.after === undefined) line.edit = "removed";
    else if (!isAlike(received[before], sent[line.after])) line.edit = "changed";
    merged.push(line);
  });
  addUpTo(Infinity);
  return merged;
}

/**
 * Where only one of two values is hidden, their sizes are all that can be compared.
 * @param {Pair | undefined} one @param {Pair} other @returns {boolean}
 */
function isAlike(one, other) {
  if (!one || nameOf(one) !== nameOf(other)) return false;
  if (!one.redacted !== !other.redacted) return plainSize(one) === plainSize(other);
  return valueOf(one) === valueOf(other);
}
