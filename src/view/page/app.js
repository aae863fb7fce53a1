// What is chosen, and keeping the screen in step with that and with the model.

import { compressionPanel, markInPlot } from "./compression.js";
import { blockDetail, exchangeHead } from "./detail.js";
import { byId, counted, fill, grouped } from "./dom.js";
import { parseFilter } from "./filter.js";
import { isToClient } from "./model.js";
import { forgetPointables } from "./pointing.js";
import { connectionRow, exchangeRow } from "./rows.js";
import { VirtualList } from "./virtual.js";
/** @import { Block, Connection, Exchange, Model } from "./model.js" */

export class App {
  connections = new VirtualList(byId("connections"), connectionRow, (one) => this.#narrowTo(one));
  exchanges = new VirtualList(byId("exchanges"), exchangeRow, (one) => this.#choose(one));
  #model;
  #matches = parseFilter("");
  /** @type {Connection | undefined} */ #only;
  /** @type {Exchange[]} */ #listed = [];
  /** @type {Exchange | undefined} */ #exchange;
  /** @type {Block | undefined} */ #block;
  /** What each part was last drawn from. @type {Map<string, unknown[]>} */ #drawnFrom = new Map();

  /** @param {Model} model */
  constructor(model) {
    this.#model = model;
  }

  /** Takes in what the model has gained. @param {boolean} follows Keeps the newest in sight. @returns {void} */
  refresh(follows) {
    const wasAtEnd = this.exchanges.isAtEnd();
    this.#list();
    if (!this.#block) this.#point(this.#exchange ?? this.#listed[0]);
    this.#draw();
    if (follows && wasAtEnd) this.exchanges.reveal(this.#listed.length - 1);
  }

  /** @param {string} query @returns {void} */
  filter(query) {
    this.#matches = parseFilter(query);
    this.#narrowTo(this.#only);
  }

  /**
   * Moves through the connection's blocks in the order in which they came.
   * @param {1 | -1} by @param {boolean} sameTable Skips those that travel the other way.
   * @returns {void}
   */
  step(by, sameTable) {
    const from = this.#block;
    if (!from) return;
    const { blocks } = from.exchange.connection;
    for (let at = blocks.indexOf(from) + by; blocks[at]; at += by) {
      const block = blocks[at];
      if (sameTable && isToClient(block) !== isToClient(from)) continue;
      if (this.#matches(block.exchange)) return this.#choose(block.exchange, block);
    }
  }

  /** @param {Connection | undefined} connection @returns {void} */
  #narrowTo(connection) {
    this.#only = connection;
    this.#list();
    if (!this.#exchange || !this.#listed.includes(this.#exchange)) this.#point(this.#listed[0]);
    this.#draw();
    this.exchanges.reveal();
  }

  /** @param {Exchange} exchange @param {Block} [block] @returns {void} */
  #choose(exchange, block) {
    this.#point(exchange, block);
    this.#draw();
    this.exchanges.reveal();
  }

  /** @param {Exchange | undefined} exchange @param {Block} [block] @returns {void} */
  #point(exchange, block) {
    const blocks = exchange?.blocks ?? [];
    this.#exchange = exchange;
    this.#block = block ?? blocks.find(({ faultAt }) => faultAt !== undefined) ?? blocks[0];
  }

  /** @returns {void} */
  #list() {
    this.#listed = this.#model.exchanges.filter((exchange) =>
      (!this.#only || exchange.connection === this.#only) && this.#matches(exchange)
    );
  }

  /** @returns {void} */
  #draw() {
    const { connections, exchanges } = this.#model;
    const shown = this.#listed.length < exchanges.length
      ? `${grouped(this.#listed.length)} of `
      : "";
    byId("count").textContent = shown + counted(exchanges.length, "exchange");
    document.body.dataset.shows = !exchanges.length
      ? "nothing"
      : this.#exchange
      ? "all"
      : "no-match";
    this.connections.show([undefined, ...connections], this.#only);
    this.exchanges.show(this.#listed, this.#exchange);

    const [exchange, block] = [this.#exchange, this.#block];
    const connection = exchange?.connection ?? this.#only;
    const newest = connection?.blocks.at(-1);
    /** @type {(block: Block) => void} */
    const choose = (block) => this.#choose(block.exchange, block);
    this.#redraw("head", [exchange, exchange?.weight, block, newest], () => {
      return exchange ? exchangeHead(exchange, block, choose) : [];
    });
    this.#redraw("block", [exchange, block, block?.faultAt], () => {
      forgetPointables();
      return exchange ? blockDetail(block) : [];
    });
    this.#redraw("compression", [connection, newest, connection?.close], () => {
      return connection ? compressionPanel(connection, choose) : [];
    });
    markInPlot(byId("compression"), block);
  }

  /**
   * Leaves a part alone unless its inputs have changed: it may hold selected text, or the focus.
   * @param {string} id @param {unknown[]} inputs @param {() => import("./dom.js").Child[]} draw
   * @returns {void}
   */
  #redraw(id, inputs, draw) {
    if (this.#drawnFrom.get(id)?.every((input, at) => input === inputs[at])) return;
    this.#drawnFrom.set(id, inputs);
    const [part, focused] = [byId(id), document.activeElement];
    const hadFocus = part.contains(focused);
    fill(part, draw());
    if (hadFocus) (document.getElementById(focused?.id ?? "") ?? byId("exchanges")).focus();
  }
}
