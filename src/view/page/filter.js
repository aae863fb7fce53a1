// The filter box: terms that must all hold, such as `header:cookie status:4xx -/health`.

import { nameOf, valueOf } from "./events.js";
import { fieldsOf } from "./model.js";
/** @import { Exchange } from "./model.js" */

/** @typedef {(exchange: Exchange) => boolean} Test */

const GRPC_STATUSES = (
  "OK CANCELLED UNKNOWN INVALID_ARGUMENT DEADLINE_EXCEEDED NOT_FOUND ALREADY_EXISTS " +
  "PERMISSION_DENIED RESOURCE_EXHAUSTED FAILED_PRECONDITION ABORTED OUT_OF_RANGE UNIMPLEMENTED " +
  "INTERNAL UNAVAILABLE DATA_LOSS UNAUTHENTICATED"
).split(" ");

/** @type {Map<string, Test>} */
export const TRAITS = new Map([
  [
    "denied",
    (exchange) => exchange.replies.some(({ event, shadow }) => event === "denied" && !shadow),
  ],
  ["fault", (exchange) => exchange.violations.length > 0],
  ["changed", ({ blocks }) => blocks.some(({ changes }) => changes.some((c) => !c.shadow))],
  ["never-indexed", (exchange) => fieldsOf(exchange).some(({ repr }) => repr === "never-indexed")],
]);

/** @type {Map<string, (wanted: string) => Test>} */
const KEYS = new Map([
  ["header", headerTest],
  ["status", statusTest],
  ["grpc", grpcTest],
  ["rule", ruleTest],
  ["is", (wanted) => TRAITS.get(wanted) ?? (() => false)],
]);

/** @param {string} query @returns {Test} */
export function parseFilter(query) {
  const terms = query.toLowerCase().match(/(?:"[^"]*"?|\S)+/g) ?? [];
  const tests = terms.map((term) => termTest(term.replaceAll('"', "")));
  return (exchange) => tests.every((test) => test(exchange));
}

/** Such as `NOT_FOUND`. @param {Exchange} exchange @returns {string | undefined} */
export function grpcStatusName(exchange) {
  const code = exchange.summary.get("grpc-status");
  return code && (GRPC_STATUSES[Number(code)] ?? code);
}

/** @param {string} term @returns {Test} */
function termTest(term) {
  if (/^-[^-]/.test(term)) {
    const test = termTest(term.slice(1));
    return (exchange) => !test(exchange);
  }
  const [, key = "", wanted = ""] = term.match(/^(\w+):(.*)/) ?? [];
  return KEYS.get(key)?.(wanted) ?? ((exchange) => textOf(exchange).includes(term));
}

/** @param {string} wanted `NAME` or `NAME=PART`. @returns {Test} */
function headerTest(wanted) {
  const [name, ...rest] = wanted.split("=");
  const [opening, part] = [`${name}: `, rest.join("=")];
  /** @type {(line: string) => boolean} */
  const matches = (line) => line.startsWith(opening) && line.includes(part, opening.length);
  return (exchange) => textOf(exchange).split("\n").some(matches);
}

/** @param {string} wanted Such as `404`, `4xx` or `4`. @returns {Test} */
function statusTest(wanted) {
  const digits = wanted.replace(/x+$/, "");
  return (exchange) => exchange.summary.get(":status")?.startsWith(digits) ?? false;
}

/** @param {string} wanted A code, or the start of its name. @returns {Test} */
function grpcTest(wanted) {
  return (exchange) =>
    exchange.summary.get("grpc-status") === wanted ||
    (grpcStatusName(exchange)?.toLowerCase().startsWith(wanted) ?? false);
}

/** @param {string} wanted @returns {Test} */
function ruleTest(wanted) {
  return (exchange) => rulesOf(exchange).some((rule) => rule.toLowerCase().includes(wanted));
}

/** @param {Exchange} exchange @returns {string[]} */
function rulesOf(exchange) {
  const changes = exchange.blocks.flatMap((block) => block.changes);
  return [...changes, ...exchange.replies].map(({ rule }) => rule);
}

/** @param {Exchange} exchange @returns {string} */
function textOf(exchange) {
  return exchange.text ??= [
    ...fieldsOf(exchange).map((field) => `${nameOf(field)}: ${valueOf(field)}`),
    ...exchange.summary.values(),
    ...exchange.violations.map(({ code, message }) => `${code} ${message}`),
    ...rulesOf(exchange),
    grpcStatusName(exchange) ?? "",
  ].join("\n").toLowerCase();
}
