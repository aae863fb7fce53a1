// The chosen exchange, and one of its blocks: what came in beside what went out.

import { align } from "./align.js";
import { counted, el, grouped, having, listOf, sized } from "./dom.js";
import { EncodingView, pairText, UncompressedView } from "./encoding.js";
import { visible } from "./events.js";
import { grpcStatusName } from "./filter.js";
import { isToClient, plainOf } from "./model.js";
import { statusOf, titleOf } from "./rows.js";
/** @import { Line } from "./align.js" */
/** @import { Child } from "./dom.js" */
/** @import { Change, RuleReplyEvent, ViolationEvent } from "./events.js" */
/** @import { Block, Encoding, Exchange } from "./model.js" */

const CONSEQUENCES = new Map([
  ["stream-ended", "The proxy ended the stream."],
  ["connection-ended", "The proxy ended the connection."],
  ["forwarded", "It was forwarded as it came."],
  ["repaired", "The proxy mended it, and then forwarded it."],
]);

const EDIT_SIGNS = { added: "+", removed: "−", changed: "±" };

/**
 * @param {Exchange} exchange @param {Block | undefined} chosen
 * @param {(block: Block) => void} choose @returns {Child[]}
 */
export function exchangeHead(exchange, chosen, choose) {
  const { connection, stream, time, end, summary } = exchange;
  const facts = [
    stream ? `stream ${stream}` : exchange.title && visible(exchange.title),
    time && `${time.slice(11, 23)} UTC`,
    end && `${end.duration_ms.toFixed(1)} ms`,
    end?.outcome === "reset" && `${end.error_code} from the ${end.by}`,
    end?.outcome === "unfinished" && "unfinished",
  ];
  const tabs = exchange.blocks.map((block) => {
    const tab = el("button", "tab", `${isToClient(block) ? "←" : "→"} ${block.kind}`);
    tab.addEventListener("click", () => choose(block));
    return having(tab, {
      "aria-pressed": block === chosen,
      id: `tab-${exchange.blocks.indexOf(block)}`,
    });
  });
  const [status, isBad] = statusOf(exchange);
  const place = chosen ? connection.blocks.indexOf(chosen) + 1 : 0;
  const count = `block ${grouped(place)} of ${grouped(connection.blocks.length)}`;
  return [
    el(
      "div",
      "title",
      el("h2", "cut mono", `${summary.get(":method") ?? ""} ${titleOf(exchange)}`),
      el(
        "span",
        isBad ? "mono bad" : "mono",
        status !== "–" && status,
        " ",
        grpcStatusName(exchange),
      ),
      el("span", "dim facts", facts.filter(Boolean).join(" · ")),
    ),
    listOf("div", "tabs", [...tabs, place > 0 && el("span", "dim facts", count)]),
    ...exchange.violations.map(violationNotice),
    ...exchange.replies.map(replyNotice),
  ];
}

/** @param {Block | undefined} block @returns {Child[]} */
export function blockDetail(block) {
  if (!block) return [el("p", "aside", "No header block of this was seen.")];
  const { received, sent, changes, faultAt } = block;
  const views = [received && viewOf("in", received, faultAt), sent && viewOf("out", sent)];
  const shown = views.filter((view) => view !== undefined);
  const lines = received
    ? align(received.decoded.fields, sent?.decoded.fields, changes)
    : sent?.decoded.fields.map((_, after) => ({ after, changes: [] })) ?? [];
  const cells = [
    received && heading(block.from ? `In, from the ${block.from}` : "Block", received, fate(block)),
    sent && heading(`Out, to the ${isToClient(block) ? "client" : "upstream"}`, sent, fate(block)),
    ...lines.flatMap((line) => lineCells(line, views)),
    ...shown.map((view) => view.bytes()),
    ...shown.map((view) => view.table()),
  ];
  const placed = new Set(lines.flatMap((line) => line.changes));
  return [
    ...changes.filter((change) => !placed.has(change)).map(changeNotice),
    received?.decoded.truncated &&
    el("p", "notice", "The list is over the size limit, so only its first fields were kept."),
    Boolean(received?.decoded.withheld) &&
    el("p", "notice", "Later fields are withheld, since they may be part of a secret."),
    listOf("div", shown.length > 1 ? "sides both" : "sides", cells),
  ];
}

/**
 * @param {"in" | "out"} side @param {Encoding} encoding @param {number} [faultAt]
 * @returns {EncodingView | UncompressedView}
 */
function viewOf(side, encoding, faultAt) {
  if (encoding.http1) return new UncompressedView(encoding);
  return new EncodingView(side, encoding, faultAt);
}

/** @param {Block} block @returns {string | undefined} */
function fate({ received, sent, bytesOut, sentAs }) {
  if (!received) return "written by the proxy";
  if (sentAs) return `sent on in ${sentAs.toUpperCase()}`;
  if (sent || bytesOut === undefined) return undefined;
  return bytesOut ? "forwarded unchanged" : "not forwarded";
}

/** @param {string} title @param {Encoding} encoding @param {string | undefined} note @returns {HTMLElement} */
function heading(title, encoding, note) {
  const [{ decoded, bytes }, plain] = [encoding, plainOf(encoding)];
  const ratio = plain ? ` (${Math.round((100 * bytes) / plain)}%)` : "";
  const size = encoding.http1?.toUpperCase() ?? `${sized(plain)} → ${sized(bytes)}${ratio}`;
  const facts = `${counted(decoded.fields.length, "field")} · ${size}`;
  return el("h3", "side", title, el("span", "dim", facts), note && el("em", "", note));
}

/** @param {Line} line @param {(EncodingView | UncompressedView | undefined)[]} views @returns {Child[]} */
function lineCells({ before, after, edit, changes }, [received, sent]) {
  const cells = [
    received && el("div", "cell in", before !== undefined && received.field(before)),
    sent && el("div", "cell out", after !== undefined && sent.field(after)),
  ].filter((cell) => cell !== undefined);
  if (edit || changes.length) {
    const words = changes.length ? changes.map(ruleWords).join(", ") : edit;
    cells.at(edit === "added" ? 0 : -1)?.append(
      el("div", "rule", `${EDIT_SIGNS[edit ?? "changed"]} ${words}`),
    );
    for (const cell of cells) cell.classList.add("edited", edit ?? "marked");
  }
  return cells;
}

/** @param {Change} change @returns {string} */
function ruleWords({ rule, action, shadow }) {
  return `rule ${rule}: ${shadow ? `would ${action} (shadow)` : action}`;
}

/** For a change that neither list shows. @param {Change} change @returns {HTMLElement} */
function changeNotice(change) {
  const { before, after } = change;
  const sides = [before && pairText(before), before && after && " → ", after && pairText(after)];
  return el("p", "notice", `± ${ruleWords(change)} `, ...sides);
}

/** @param {ViolationEvent} violation @returns {HTMLElement} */
function violationNotice({ from, title, code, message, section, offset, offset_in, consequence }) {
  const place = offset_in === "block"
    ? `At byte ${offset} of the block.`
    : offset_in && `In the frame at byte ${grouped(offset ?? 0)} of what the ${from} sent.`;
  const facts = [place, CONSEQUENCES.get(consequence ?? "")].filter(Boolean).join(" ");
  const verdict = section?.includes("§") ? `broke ${section}` : "is at fault";
  return el(
    "p",
    "notice fault",
    el("b", "", `✕ The ${title ? "block" : from} ${verdict}: `),
    visible(message),
    el("span", "more", `${facts} `, el("code", "", code)),
  );
}

/** @param {RuleReplyEvent} reply @returns {HTMLElement} */
function replyNotice({ event, rule, on, status, shadow }) {
  if (event === "responded") {
    const title = el("b", "", `Rule ${rule} ${shadow ? "would answer (shadow)" : "answered"}`);
    return el("p", "notice", title, ` the ${on} with status ${status}.`);
  }
  const verdict = shadow ? "would deny (shadow)" : "denied";
  const title = el("b", "", `⊘ Rule ${rule} ${verdict}`);
  return el("p", "notice denied", title, ` the ${on} with status ${status}.`);
}
