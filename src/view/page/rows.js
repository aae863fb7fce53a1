// The rows of the two lists.

import { counted, el, grouped, having } from "./dom.js";
import { TRAITS } from "./filter.js";
/** @import { Connection, Exchange } from "./model.js" */

/** @type {[trait: string, label: string][]} */
const MARKS = [
  ["fault", "✕ fault"],
  ["denied", "⊘ denied"],
  ["changed", "±"],
  ["never-indexed", "◆"],
];

/** @param {Connection | undefined} connection All of them, if undefined. @returns {HTMLElement} */
export function connectionRow(connection) {
  if (!connection) return el("div", "row connection", el("span", ""), "All connections");
  const { number, open, close, faults, exchanges } = connection;
  const listener = open?.listener !== "default" && open?.listener;
  return el(
    "div",
    "row connection",
    el("span", "dim", number > 0 && `#${number}`),
    el(
      "span",
      "cut mono",
      open
        ? [open.client, listener, open.upstream].filter(Boolean).join(" → ")
        : "(start not seen)",
    ),
    el("span", "marks", faults > 0 && el("span", "mark fault", `✕ ${faults}`)),
    el("span", "dim", close ? "closed" : open?.client && "open"),
    el("span", "number", grouped(exchanges)),
  );
}

/** @param {Exchange} exchange @returns {HTMLElement} */
export function exchangeRow(exchange) {
  const { connection, stream, summary, blocks } = exchange;
  const marks = MARKS.filter(([trait]) => TRAITS.get(trait)?.(exchange)).map(([trait, label]) =>
    having(el("span", `mark ${trait}`, label), { title: trait })
  );
  const bytes = blocks.reduce(
    (sum, block) => sum + ((block.received ?? block.sent)?.bytes ?? 0),
    0,
  );
  const [status, isBad] = statusOf(exchange);
  return el(
    "div",
    "row exchange",
    el("span", "dim cut", exchange.title ?? [connection.number, stream].filter(Boolean).join(".")),
    el("span", "cut mono", summary.get(":method")),
    el("span", "target", el("span", "cut mono", titleOf(exchange)), el("span", "marks", ...marks)),
    el("span", isBad ? "status mono bad cut" : "status mono cut", status),
    el("span", "number", bytes === 0 && blocks.length > 0 ? "–" : grouped(bytes)),
  );
}

/** @param {Exchange} exchange @returns {string} */
export function titleOf({ summary, violations, blocks, stream }) {
  const fields = blocks[0]?.received?.decoded.fields.length ?? 0;
  return summary.get(":path") ?? violations[0]?.code ??
    (stream ? `stream ${stream}` : counted(fields, "field"));
}

/** @param {Exchange} exchange @returns {[text: string, isBad: boolean]} */
export function statusOf(exchange) {
  const { summary, end, stream, connection } = exchange;
  const [grpc, status] = [summary.get("grpc-status"), summary.get(":status")];
  if (grpc) return [`gRPC ${grpc}`, grpc !== "0"];
  if (end?.outcome === "reset" && end.error_code !== "NO_ERROR") return ["reset", true];
  if (status) return [status, Number(status) >= 400];
  return [stream && !end && !connection.close ? "…" : "–", false];
}
