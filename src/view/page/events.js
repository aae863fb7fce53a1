// What h2tap sends: the JSON log's events at full detail, and a few more (see journal.rs).

/** @typedef {"client" | "upstream" | "proxy"} Party */
/** @typedef {"indexed" | "incremental" | "without-indexing" | "never-indexed"} Repr */

/**
 * @typedef {object} Pair A name and a value, already redacted.
 * @property {string} [name]
 * @property {string} [name_base64]
 * @property {string} [value]
 * @property {string} [value_base64]
 * @property {boolean} [value_unknown]
 * @property {string} [redacted]
 * @property {number} [length] Of the real value, if any of it is hidden.
 */

/** @typedef {{offset: number, bytes: number}} Span */

/**
 * @typedef {Pair & Span & {
 *   repr: Repr, index?: number, name_index?: number,
 *   huffman_name?: boolean, huffman_value?: boolean,
 * }} Field
 */

/**
 * @typedef {object} Decoded One encoding of a list.
 * @property {Field[]} fields
 * @property {string} wire Hex, with `xx` for a hidden byte.
 * @property {boolean} [truncated]
 * @property {number} [withheld] How many fields of a failed block are left out.
 * @property {(Span & {size: number})[]} [size_updates]
 * @property {(Pair & {offset: number})[]} [evicted] Oldest first.
 * @property {number} table_used
 * @property {number} table_max_size
 * @property {boolean} [partial] The capture lacks blocks that came before.
 * @property {Draft} [draft]
 */

/**
 * @typedef {object} Draft What a block in a dialect from before RFC 7541 did.
 * @property {number} first_index
 * @property {{offset: number}[]} insertions
 * @property {{index?: number}[]} indexes One for each field.
 */

/** @typedef {{rule: string, action: string, shadow?: boolean, before?: Pair, after?: Pair}} Change */
/** @typedef {{conn?: number, time?: string, stream?: number, title?: string}} Stamp */

/**
 * @typedef {Stamp & Decoded & {
 *   event: "headers", from?: Party, kind?: string, promised_stream?: number,
 *   bytes_out?: number, sent?: Decoded, changes?: Change[],
 *   protocol?: string, sent_protocol?: string,
 * }} HeadersEvent
 * @typedef {Stamp & Partial<Decoded> & {
 *   event: "violation", code: string, from: Party, message: string, section?: string,
 *   consequence?: string, offset?: number, offset_in?: "block" | "connection", table?: Pair[],
 * }} ViolationEvent
 * @typedef {Stamp & {
 *   event: "exchange", method?: string, path?: string, status?: number, grpc_status?: number,
 *   outcome: string, by?: Party, error_code?: string, duration_ms: number,
 * }} ExchangeEvent
 * @typedef {Stamp & {
 *   event: "denied" | "responded", rule: string, on: string, status: number, shadow: boolean,
 * }} RuleReplyEvent
 * @typedef {Stamp & {
 *   event: "open", client?: string, tls?: string, upstream: string, listener?: string,
 *   client_protocol?: string, upstream_protocol?: string,
 * }} OpenEvent
 * @typedef {Stamp & {event: "close", by: Party, reason: string}} CloseEvent
 * @typedef {Stamp & {event: "dropped", what: string, count: number}} DroppedEvent
 * @typedef {{event: "tables", received?: Pair[], sent?: Pair[]}} TablesEvent
 * @typedef {{event: "title", text: string} | {event: "warning", text: string}} TextEvent
 * @typedef {{event: "feed", run: string, next: number}} FeedEvent
 */

/**
 * @typedef {HeadersEvent | ViolationEvent | ExchangeEvent | RuleReplyEvent | OpenEvent | CloseEvent
 *   | DroppedEvent} TrafficEvent
 * @typedef {TrafficEvent | TablesEvent | TextEvent | FeedEvent} TapEvent
 */

/** The index of the dynamic table's newest entry. */
export const FIRST_DYNAMIC = 62;

/** What an entry costs beyond its name and value (RFC 7541 §4.1). */
export const ENTRY_OVERHEAD = 32;

const UTF8 = new TextEncoder();
const BEYOND_ASCII = /[\u0080-\uffff]/;

/** Characters that would be invisible, or would reorder those around them. */
const UNSEEN = /[\p{C}\p{Zl}\p{Zp}]/gu;

/** @param {Pair} pair @returns {string} */
export function nameOf(pair) {
  return readable(pair.name, pair.name_base64) ?? "(unknown)";
}

/** @param {Pair} pair @returns {string} */
export function valueOf(pair) {
  if (pair.redacted) return `redacted ${pair.redacted}, ${pair.length} B`;
  return readable(pair.value, pair.value_base64) ?? "(not in the capture)";
}

/** Name and value, uncompressed. @param {Pair} pair @returns {number} */
export function plainSize(pair) {
  const value = pair.length ?? byteLength(pair.value, pair.value_base64);
  return byteLength(pair.name, pair.name_base64) + value;
}

/** @param {string} text @returns {string} */
export function visible(text) {
  return text.replace(UNSEEN, (character) => escapeCode(character.codePointAt(0) ?? 0));
}

/** @param {string | undefined} text @param {string | undefined} base64 @returns {string | undefined} */
function readable(text, base64) {
  if (base64 === undefined) return text && visible(text);
  return atob(base64).replace(/[^ -~]/g, (byte) => escapeCode(byte.charCodeAt(0)));
}

/** @param {number} code @returns {string} */
function escapeCode(code) {
  const digits = code.toString(16).padStart(2, "0");
  return code < 0x100 ? `\\x${digits}` : `\\u{${digits}}`;
}

/** @param {string | undefined} text @param {string | undefined} base64 @returns {number} */
function byteLength(text, base64) {
  if (text === undefined) return atob(base64 ?? "").length;
  return BEYOND_ASCII.test(text) ? UTF8.encode(text).length : text.length;
}
