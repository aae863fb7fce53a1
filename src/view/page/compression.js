// What compression did for one connection: a plot of its blocks, and its costliest names.

import { counted, el, having, listOf, share, sized } from "./dom.js";
import { nameOf, plainSize, visible } from "./events.js";
import { isToClient, plainOf } from "./model.js";
/** @import { Child } from "./dom.js" */
/** @import { Block, Connection, Encoding } from "./model.js" */

/** @typedef {{plain: number, wire: number}} Cost */

/** With more blocks than this, a column is the mean of several. */
const MAX_COLUMNS = 120;
const MIN_COLUMNS = 24;
const NAMES_SHOWN = 7;

/** @param {Connection} connection @param {(block: Block) => void} choose @returns {Child[]} */
export function compressionPanel(connection, choose) {
  const { number, blocks, close, open, dropped } = connection;
  const { plain, wire } = total(blocks);
  const out = blocks.reduce((sum, block) => sum + (block.bytesOut ?? 0), 0);
  const facts = [
    `${sized(plain)} → ${sized(wire)}${plain ? ` (${Math.round((100 * wire) / plain)}%)` : ""}`,
    out > 0 && `${sized(out)} sent on`,
  ];
  const notes = [
    open?.tls && `TLS ${open.tls}`,
    uncompressedNote("client", open?.client_protocol),
    uncompressedNote("upstream", open?.upstream_protocol),
    dropped > 0 &&
    `${counted(dropped, "unknown frame or setting", "unknown frames or settings")} dropped`,
    close && `closed by the ${close.by}: ${visible(close.reason)}`,
  ].filter(Boolean).join(" · ");
  const title = number ? `Headers of #${number}` : "Headers";
  return [
    el("h3", "", title, el("span", "dim", facts.filter(Boolean).join(" · "))),
    el("div", "charts", plot(blocks, choose), costliestNames(blocks)),
    notes && having(el("div", "dim cut", notes), { title: notes }),
  ];
}

/** @param {string} side @param {string | undefined} protocol @returns {string | undefined} */
function uncompressedNote(side, protocol) {
  if (!protocol?.startsWith("http/1")) return undefined;
  return `the ${side} speaks ${protocol.toUpperCase()}, uncompressed`;
}

/** The form of a block that was compressed on the wire. @param {Block} block @returns {Encoding | undefined} */
function compressed({ received, sent }) {
  return [received, sent].find((encoding) => encoding && !encoding.http1);
}

/** @param {Element} panel @param {Block | undefined} block @returns {void} */
export function markInPlot(panel, block) {
  const blocks = block?.exchange.connection.blocks ?? [];
  const chosen = block ? Math.floor(blocks.indexOf(block) / blocksPerColumn(blocks)) : -1;
  panel.querySelectorAll(".column").forEach((column, at) => {
    column.classList.toggle("chosen", at === chosen);
  });
}

/** @param {Block[]} blocks @returns {number} */
function blocksPerColumn(blocks) {
  return Math.ceil(blocks.length / MAX_COLUMNS) || 1;
}

/**
 * Blocks toward the upstream stand above the axis, and those toward the client hang below it.
 * @param {Block[]} blocks @param {(block: Block) => void} choose @returns {HTMLElement}
 */
function plot(blocks, choose) {
  const step = blocksPerColumn(blocks);
  const groups = Array.from(
    { length: Math.ceil(blocks.length / step) },
    (_, at) => blocks.slice(at * step, (at + 1) * step),
  );
  const means = groups.map((group) =>
    [false, true].map((toClient) => mean(group.filter((block) => isToClient(block) === toClient)))
  );
  const peak = Math.max(1, ...means.flat().flatMap(({ plain, wire }) => [plain, wire]));
  const columns = means.map((halves, at) => {
    const column = el("div", "column", ...halves.map((cost) => bars(cost, peak, "height")));
    column.style.width = share(1, Math.max(MIN_COLUMNS, groups.length));
    column.addEventListener("mousedown", () => choose(groups[at][0]));
    const { plain, wire } = total(groups[at]);
    const title = `${counted(groups[at].length, "block")}: ${sized(plain)} → ${sized(wire)}`;
    return having(column, { title });
  });
  const label = "Header bytes of each block, before and after compression";
  return el(
    "figure",
    "",
    el(
      "div",
      "axis",
      el("span", "", "↑ requests"),
      el("span", "", `peak ${sized(Math.round(peak))}`),
    ),
    having(listOf("div", "plot", columns), { role: "img", "aria-label": label }),
    el(
      "div",
      "axis",
      el("span", "", "↓ responses"),
      el("span", "", el("i", "key plain"), "plain ", el("i", "key wire"), "compressed"),
    ),
  );
}

/** @param {Block[]} blocks @returns {HTMLElement} */
function costliestNames(blocks) {
  /** @type {Map<string, Cost>} */
  const costs = new Map();
  for (const block of blocks) {
    for (const field of compressed(block)?.decoded.fields ?? []) {
      const name = field.name ?? nameOf(field);
      const cost = costs.get(name) ?? { plain: 0, wire: 0 };
      cost.plain += plainSize(field);
      cost.wire += field.bytes;
      costs.set(name, cost);
    }
  }
  const top = [...costs].sort(([, one], [, other]) => other.wire - one.wire).slice(0, NAMES_SHOWN);
  const peak = Math.max(...top.flatMap(([, { plain, wire }]) => [plain, wire]));
  const rows = top.map(([name, cost]) => {
    const text = [el("span", "cut mono", visible(name)), el("span", "number", sized(cost.wire))];
    const row = el("div", "cost", ...text, bars(cost, peak, "width"));
    return having(row, { title: `${sized(cost.plain)} → ${sized(cost.wire)}` });
  });
  return el("div", "costs", el("div", "axis", "Costliest names, compressed"), ...rows);
}

/** @param {Cost} cost @param {number} peak @param {"width" | "height"} dimension @returns {HTMLElement} */
function bars(cost, peak, dimension) {
  const [plain, wire] = [el("i", "plain"), el("i", "wire")];
  plain.style[dimension] = share(cost.plain, peak);
  wire.style[dimension] = share(cost.wire, peak);
  return el("div", "bars", cost.plain > 0 && plain, cost.wire > 0 && wire);
}

/** @param {Block[]} blocks @returns {Cost} */
function total(blocks) {
  const sum = { plain: 0, wire: 0 };
  for (const block of blocks) {
    const encoding = compressed(block);
    if (!encoding) continue;
    sum.plain += plainOf(encoding);
    sum.wire += encoding.bytes;
  }
  return sum;
}

/** @param {Block[]} blocks @returns {Cost} */
function mean(blocks) {
  const [{ plain, wire }, count] = [total(blocks), blocks.length || 1];
  return { plain: plain / count, wire: wire / count };
}
