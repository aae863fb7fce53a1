// Events, gathered into connections, exchanges and blocks.

import { nameOf, plainSize, valueOf, visible } from "./events.js";
import { tableAfter } from "./tables.js";
/** @import * as E from "./events.js" */
/** @import { Table } from "./tables.js" */

/** @typedef {{decoded: E.Decoded, table: Table, bytes: number, plain: number}} Encoding */

/**
 * @typedef {object} Block
 * @property {Exchange} exchange
 * @property {E.Party | undefined} from Not known of a bare block.
 * @property {string} kind
 * @property {Encoding} [received] Absent if the proxy wrote the block.
 * @property {Encoding} [sent]
 * @property {number} [bytesOut] Absent where nothing is ever sent on, as in a capture.
 * @property {E.Change[]} changes
 * @property {number} [faultAt] The offending byte.
 */

/**
 * @typedef {object} Exchange A stream; or a bare block or a fault, which have none.
 * @property {Connection} connection
 * @property {number | undefined} stream
 * @property {string | undefined} time
 * @property {Block[]} blocks
 * @property {Map<string, string>} summary The values of the names in `SUMMARY`.
 * @property {E.ExchangeEvent} [end]
 * @property {E.DeniedEvent[]} denials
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
 * @property {boolean} hasLegs It is from a recording, which holds its upstream leg too.
 * @property {boolean} [isRecent] It has had an event since the last trim.
 * @property {number} exchanges
 * @property {number} faults
 * @property {number} dropped Frames and settings that were not understood.
 */

const SUMMARY = new Set([":method", ":path", ":status", "grpc-status"]);

export class Model {
  /** @type {Connection[]} */ connections = [];
  /** @type {Exchange[]} */ exchanges = [];
  /** The name of a file's input. */ title = "";
  /** What the reader of a file had to say. @type {string[]} */ notes = [];
  /** How many exchanges were let go to bound memory. */ forgotten = 0;
  /** @type {Map<number, Connection>} */ #numbered = new Map();
  /** Upstream legs, each with its client's number. @type {Map<number, number>} */ #legs =
    new Map();
  /** For the next block. @type {E.TablesEvent | undefined} */ #snapshots;
  #weight = 0;

  /** @param {Exclude<E.TapEvent, E.FeedEvent>} event @param {number} weight @returns {void} */
  add(event, weight) {
    this.#weight += weight;
    if (event.event === "tables") this.#snapshots = event;
    else if (event.event === "title") this.title = event.text;
    else if (event.event === "note") this.notes.push(event.text);
    else if (event.event === "leg") this.#addLeg(event);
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

  /** @param {E.LegEvent} event @returns {void} */
  #addLeg(event) {
    this.#legs.set(event.conn, event.client_conn);
    this.#connection(event.client_conn).hasLegs = true;
  }

  /** @param {E.TrafficEvent} event @param {number} weight @returns {void} */
  #addTraffic(event, weight) {
    const clientLeg = this.#legs.get(event.conn ?? 0);
    const connection = this.#connection(clientLeg ?? event.conn ?? 0);
    const isUpstreamLeg = clientLeg !== undefined;
    if (event.event === "headers" || event.event === "violation" || event.event === "denied") {
      const exchange = this.#exchange(connection, event, weight);
      if (event.event === "headers") addHeaders(exchange, event, this.#snapshots, isUpstreamLeg);
      else if (event.event === "violation") addViolation(exchange, event, isUpstreamLeg);
      else exchange.denials.push(event);
      this.#snapshots = undefined;
    } else if (event.event === "dropped") connection.dropped += event.count;
    else if (isUpstreamLeg) return;
    else if (event.event === "exchange") addEnd(this.#exchange(connection, event, weight), event);
    else if (event.event === "open") connection.open = event;
    else connection.close = event;
  }

  /** @param {number} number @returns {Connection} */
  #connection(number) {
    let connection = this.#numbered.get(number);
    if (!connection) {
      const counts = { exchanges: 0, faults: 0, dropped: 0 };
      const [streams, tables] = [new Map(), new Map()];
      connection = { number, streams, tables, blocks: [], hasLegs: false, ...counts };
      this.#numbered.set(number, connection);
      this.connections.push(connection);
    }
    connection.isRecent = true;
    return connection;
  }

  /**
   * @param {Connection} connection @param {E.Stamp & {promised_stream?: number}} event
   * @param {number} weight @returns {Exchange}
   */
  #exchange(connection, event, weight) {
    const stream = event.promised_stream ?? (event.stream || undefined);
    let exchange = connection.streams.get(stream ?? 0);
    if (!exchange) {
      const lists = { blocks: [], denials: [], violations: [] };
      exchange = { connection, stream, time: event.time, summary: new Map(), weight: 0, ...lists };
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

/** Which way a block travels: the proxy's own answers go with the upstream's.
 * @param {Block} block @returns {boolean} */
export function isToClient(block) {
  return block.from === "upstream" || block.from === "proxy";
}

/**
 * @param {Exchange} exchange @param {E.HeadersEvent} event
 * @param {E.TablesEvent | undefined} snapshots @param {boolean} isUpstreamLeg @returns {void}
 */
function addHeaders(exchange, event, snapshots, isUpstreamLeg) {
  const { connection } = exchange;
  const { from, kind = "block", changes = [] } = event;
  const toClient = from === "upstream" || from === "proxy";
  if (isProxysOwn(connection, from, isUpstreamLeg)) {
    const sent = encoding(connection, `sent ${toClient}`, event, snapshots?.received);
    const original = from !== "proxy" &&
      exchange.blocks.find((block) => block.from === from && block.kind === kind && !block.sent);
    if (original) Object.assign(original, { sent, bytesOut: sent.bytes });
    else addBlock({ exchange, from: "proxy", kind, changes, sent, bytesOut: sent.bytes });
  } else {
    const received = encoding(connection, `received ${toClient}`, event, snapshots?.received);
    const sent = event.sent &&
      encoding(connection, `sent ${toClient}`, event.sent, snapshots?.sent);
    const bytesOut = connection.hasLegs ? 0 : event.bytes_out;
    addBlock({ exchange, from, kind, changes, received, sent, bytesOut });
  }
}

/**
 * On each leg of a recording, one of the two speakers is really the proxy.
 * @param {Connection} connection @param {E.Party | undefined} from
 * @param {boolean} isUpstreamLeg @returns {boolean}
 */
function isProxysOwn(connection, from, isUpstreamLeg) {
  return from === "proxy" || connection.hasLegs && isUpstreamLeg === (from === "client");
}

/** @param {Exchange} exchange @param {E.ViolationEvent} event @param {boolean} isUpstreamLeg @returns {void} */
function addViolation(exchange, event, isUpstreamLeg) {
  const { connection } = exchange;
  // A proxy that passes bytes through repeats its peer's fault on the other leg.
  const isRepeated = isProxysOwn(connection, event.from, isUpstreamLeg) &&
    exchange.violations.some(({ code, from }) => code === event.code && from === event.from);
  if (isRepeated) return;
  exchange.violations.push(event);
  connection.faults += 1;
  if (event.wire !== undefined) {
    const received = encoding(connection, "failed", /** @type {E.Decoded} */ (event), event.table);
    addBlock({ exchange, from: event.from, kind: "undecodable", changes: [], received });
  }
  const block = exchange.blocks.findLast((block) => block.from === event.from);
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
  const table = tableAfter(connection.tables.get(context), decoded, snapshot);
  connection.tables.set(context, table);
  const plain = decoded.fields.reduce((sum, field) => sum + plainSize(field), 0);
  return { decoded, table, bytes: decoded.wire.length / 2, plain };
}
