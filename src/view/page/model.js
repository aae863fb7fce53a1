// Events, gathered into connections, exchanges and blocks.

import { nameOf, plainSize, valueOf, visible } from "./events.js";
import { tableAfter } from "./tables.js";
/** @import * as E from "./events.js" */
/** @import { Table } from "./tables.js" */

/**
 * @typedef {object} Encoding
 * @property {E.Decoded} decoded
 * @property {Table} table
 * @property {number} bytes
 * @property {number} [plain]
 * @property {string} [http1] The version, if the fields were in HTTP/1 and so not compressed.
 */

/**
 * @typedef {object} Block
 * @property {Exchange} exchange
 * @property {E.Party | undefined} from Not known of a bare block.
 * @property {string} kind
 * @property {Encoding} [received] Absent if the proxy wrote the block.
 * @property {Encoding} [sent]
 * @property {number} [bytesOut] Absent where nothing is ever sent on, as in a capture.
 * @property {string} [sentAs] The version, if it was sent on in HTTP/1.
 * @property {E.Change[]} changes
 * @property {number} [faultAt] The offending byte.
 */

/**
 * @typedef {object} Exchange A stream; or a bare block or a fault, which have none.
 * @property {Connection} connection
 * @property {number | undefined} stream
 * @property {string | undefined} time
 * @property {string | undefined} title Of a bare block.
 * @property {Block[]} blocks
 * @property {Map<string, string>} summary The values of the names in `SUMMARY`.
 * @property {E.ExchangeEvent} [end]
 * @property {E.RuleReplyEvent[]} replies
 * @property {E.ViolationEvent[]} violations
 * @property {number} weight The length of its events.
 * @property {string} [text] The filter's, until the next event.
 */

/**
 * @typedef {object} Connection
 * @property {number} number
 * @property {E.OpenEvent} [open]
 * @property {E.CloseEvent} [close]
 * @property {Map<number, Exchange>} streams
 * @property {Block[]} blocks In the order of arrival.
 * @property {Map<string, Table>} tables The latest of each compression context.
 * @property {boolean} [isRecent] It has had an event since the last trim.
 * @property {number} exchanges
 * @property {number} faults
 * @property {number} dropped Frames and settings that were not understood.
 */

const SUMMARY = new Set([":method", ":path", ":status", "grpc-status"]);

export class Model {
  /** @type {Connection[]} */ connections = [];
  /** @type {Exchange[]} */ exchanges = [];
  /** Of a file. */ title = "";
  /** What the reader of a file had to say. @type {string[]} */ warnings = [];
  /** How many exchanges were let go to bound memory. */ forgotten = 0;
  /** @type {Map<number, Connection>} */ #numbered = new Map();
  /** For the next block. @type {E.TablesEvent | undefined} */ #snapshots;
  #weight = 0;

  /** @param {Exclude<E.TapEvent, E.FeedEvent>} event @param {number} weight @returns {void} */
  add(event, weight) {
    this.#weight += weight;
    if (event.event === "tables") this.#snapshots = event;
    else if (event.event === "title") this.title = event.text;
    else if (event.event === "warning") this.warnings.push(event.text);
    else this.#addTraffic(event, weight);
  }

  /** Another run of the proxy numbers its connections afresh. @returns {void} */
  restart() {
    this.#numbered.clear();
  }

  /** Lets the older half go, once the events outweigh `limit`. @param {number} limit @returns {void} */
  trim(limit) {
    if (this.#weight <= limit) return;
    this.#weight = this.exchanges.reduce((sum, exchange) => sum + exchange.weight, 0);
    /** @type {Set<Exchange>} */
    const gone = new Set();
    for (const exchange of this.exchanges) {
      if (this.#weight <= limit / 2) break;
      this.#weight -= exchange.weight;
      gone.add(exchange);
      exchange.connection.exchanges -= 1;
      exchange.connection.streams.delete(exchange.stream ?? 0);
    }
    this.forgotten += gone.size;
    this.exchanges = this.exchanges.slice(gone.size);
    // h2tap sends the tables of a connection anew when it has been quiet for so long.
    this.connections = this.connections.filter((connection) => {
      const stays = connection.exchanges > 0 || connection.isRecent;
      connection.blocks = connection.blocks.filter((block) => !gone.has(block.exchange));
      connection.isRecent = false;
      if (!stays && this.#numbered.get(connection.number) === connection) {
        this.#numbered.delete(connection.number);
      }
      return stays;
    });
  }

  /** @param {E.TrafficEvent} event @param {number} weight @returns {void} */
  #addTraffic(event, weight) {
    const connection = this.#connection(event.conn ?? 0);
    if (event.event === "open") connection.open = event;
    else if (event.event === "close") connection.close = event;
    else if (event.event === "dropped") connection.dropped += event.count;
    else {
      const exchange = this.#exchange(connection, event, weight);
      if (event.event === "headers") addHeaders(exchange, event, this.#snapshots);
      else if (event.event === "violation") addViolation(exchange, event);
      else if ("rule" in event) exchange.replies.push(event);
      else addEnd(exchange, event);
    }
    this.#snapshots = undefined;
  }

  /** @param {number} number @returns {Connection} */
  #connection(number) {
    let connection = this.#numbered.get(number);
    if (!connection) {
      const counts = { exchanges: 0, faults: 0, dropped: 0 };
      const [streams, tables] = [new Map(), new Map()];
      connection = { number, streams, tables, blocks: [], ...counts };
      this.#numbered.set(number, connection);
      this.connections.push(connection);
    }
    connection.isRecent = true;
    return connection;
  }

  /**
   * @param {Connection} connection @param {E.Stamp & {promised_stream?: number, kind?: string}} event
   * @param {number} weight @returns {Exchange}
   */
  #exchange(connection, event, weight) {
    const stream = event.promised_stream ?? (event.stream || undefined);
    let exchange = connection.streams.get(stream ?? 0);
    // Raw streams from several files have no connections to tell them apart.
    if (!exchange || exchange.end && event.kind === "request") {
      const lists = { blocks: [], replies: [], violations: [] };
      const { time, title } = event;
      exchange = { connection, stream, time, title, summary: new Map(), weight: 0, ...lists };
      if (stream) connection.streams.set(stream, exchange);
      connection.exchanges += 1;
      this.exchanges.push(exchange);
    }
    exchange.weight += weight;
    exchange.text = undefined;
    return exchange;
  }
}

/** The fields of an exchange, as received and as sent. @param {Exchange} exchange @returns {E.Field[]} */
export function fieldsOf(exchange) {
  return exchange.blocks.flatMap((block) =>
    (block.received?.decoded.fields ?? []).concat(block.sent?.decoded.fields ?? [])
  );
}

/** Its fields uncompressed. Few are ever asked for. @param {Encoding} encoding @returns {number} */
export function plainOf(encoding) {
  return encoding.plain ??= encoding.decoded.fields.reduce((sum, one) => sum + plainSize(one), 0);
}

/**
 * The proxy's own answers travel with the upstream's.
 * @param {{from?: E.Party}} block @returns {boolean}
 */
export function isToClient({ from }) {
  return from === "upstream" || from === "proxy";
}

/**
 * @param {Exchange} exchange @param {E.HeadersEvent} event
 * @param {E.TablesEvent | undefined} snapshots @returns {void}
 */
function addHeaders(exchange, event, snapshots) {
  const { connection } = exchange;
  const { from, kind = "block", changes = [], bytes_out: bytesOut } = event;
  const toward = isToClient(event) ? "client" : "upstream";
  /** @type {Block} */
  const block = { exchange, from, kind, changes, bytesOut, sentAs: event.sent_protocol };
  const side = from === "proxy" ? "sent" : "received";
  block[side] = event.protocol
    ? { decoded: event, table: tableAfter(undefined, event, []), bytes: 0, http1: event.protocol }
    : encoding(connection, `${side} ${toward}`, event, snapshots?.received);
  if (event.sent) block.sent = encoding(connection, `sent ${toward}`, event.sent, snapshots?.sent);
  addBlock(block);
}

/** @param {Exchange} exchange @param {E.ViolationEvent} event @returns {void} */
function addViolation(exchange, event) {
  const { connection } = exchange;
  const from = event.title ? undefined : event.from;
  exchange.violations.push(event);
  connection.faults += 1;
  if (event.wire !== undefined) {
    const received = encoding(connection, "failed", /** @type {E.Decoded} */ (event), event.table);
    addBlock({ exchange, from, kind: "undecodable", changes: [], received });
  }
  const block = exchange.blocks.findLast((block) => block.from === from);
  if (block && event.offset_in === "block") block.faultAt = event.offset;
}

/** @param {Exchange} exchange @param {E.ExchangeEvent} event @returns {void} */
function addEnd(exchange, event) {
  exchange.end = event;
  const { method, path, status, grpc_status } = event;
  const known = { ":method": method, ":path": path, ":status": status, "grpc-status": grpc_status };
  for (const [name, value] of Object.entries(known)) {
    if (value !== undefined) exchange.summary.set(name, visible(`${value}`));
  }
}

/** @param {Block} block @returns {void} */
function addBlock(block) {
  const { exchange } = block;
  exchange.blocks.push(block);
  exchange.connection.blocks.push(block);
  for (const field of (block.received ?? block.sent)?.decoded.fields ?? []) {
    if (SUMMARY.has(field.name ?? "")) exchange.summary.set(nameOf(field), valueOf(field));
  }
}

/**
 * @param {Connection} connection @param {string} context @param {E.Decoded} decoded
 * @param {E.Pair[] | undefined} snapshot @returns {Encoding}
 */
function encoding(connection, context, decoded, snapshot) {
  if (decoded.draft) fillInDraft(decoded, decoded.draft);
  const table = tableAfter(connection.tables.get(context), decoded, snapshot);
  connection.tables.set(context, table);
  return { decoded, table, bytes: decoded.wire.length / 2, plain: undefined };
}

/**
 * In a draft, index 0 may name an entry, and the reference set gives fields that have no bytes.
 * @param {E.Decoded} block @param {E.Draft} draft @returns {void}
 */
function fillInDraft({ fields, wire }, { indexes }) {
  fields.forEach((field, at) => {
    field.repr ??= "indexed";
    field.offset ??= wire.length / 2 + at;
    field.bytes ??= 0;
    field[field.repr === "indexed" ? "index" : "name_index"] = indexes[at]?.index;
  });
}
