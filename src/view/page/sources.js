// Where events come from: the file itself, or the proxy's feed. Both hold one JSON object a line.

/** @import { FeedEvent, TapEvent } from "./events.js" */
/** @import { Model } from "./model.js" */

/** How much of the feed is kept, in characters. */
const MAX_WEIGHT = 64 << 20;
const RETRY_MS = 1000;
/** Reading pauses after this long, so that the browser can draw and take input. */
const SLICE_MS = 50;

/** A large file is first drawn when this much of it has been read. */
const FIRST_SCREEN = 1 << 20;

/**
 * @param {HTMLElement} element @param {Model} model @param {() => void} drawEarly
 * @returns {Promise<void>}
 */
export async function readEmbedded(element, model, drawEarly) {
  const text = element.textContent ?? "";
  element.remove();
  const isPacked = element.dataset.encoding === "gzip";
  const bytes = isPacked
    ? new Blob([fromBase64(text)]).stream().pipeThrough(new DecompressionStream("gzip"))
    : new Blob([text]).stream();
  let read = 0;
  for await (const lines of linesOf(bytes)) {
    for (const line of lines) {
      model.add(JSON.parse(line), line.length);
      if (read < FIRST_SCREEN && (read += line.length) >= FIRST_SCREEN) drawEarly();
    }
  }
}

/** `Uint8Array.from` is many times slower. @param {string} text @returns {Uint8Array<ArrayBuffer>} */
function fromBase64(text) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = binary.charCodeAt(at);
  return bytes;
}

/**
 * @param {ReadableStream<Uint8Array<ArrayBuffer>>} bytes
 * @returns {AsyncGenerator<string[]>} Whole lines, in batches.
 */
async function* linesOf(bytes) {
  const [reader, decoder] = [bytes.getReader(), new TextDecoder()];
  let [partial, rested] = ["", performance.now()];
  for (let read; !(read = await reader.read()).done;) {
    const lines = (partial + decoder.decode(read.value, { stream: true })).split("\n");
    partial = lines.pop() ?? "";
    yield lines.filter(Boolean);
    // Browsers slow timers in a hidden tab, which has nothing to draw anyway.
    if (performance.now() - rested > SLICE_MS && !document.hidden) {
      await delay(0);
      rested = performance.now();
    }
  }
}

export class Feed {
  /** @type {"connecting" | "live" | "disconnected"} */ state = "connecting";
  /** Why the proxy refused the feed, if it did. */ refusal = "";
  /** Events that left the proxy's history before they were read. */ missed = 0;
  /** There was a time without a feed. */ wasCut = false;
  #model;
  #changed;
  #run = "";
  /** The number of the feed's next event, and of the first that the model lacks. */
  #next = 0;
  #wanted = 0;
  /** @type {PromiseWithResolvers<void> | undefined} */ #pause;

  /** @param {Model} model @param {() => void} changed */
  constructor(model, changed) {
    this.#model = model;
    this.#changed = changed;
  }

  /** @returns {boolean} */
  get isPaused() {
    return this.#pause !== undefined;
  }

  /** Pausing just stops reading: the proxy's history keeps the events. @returns {void} */
  togglePause() {
    this.#pause?.resolve();
    this.#pause = this.#pause ? undefined : Promise.withResolvers();
    this.#changed();
  }

  /** @returns {Promise<never>} */
  async follow() {
    for (;;) {
      try {
        const response = await fetch(`events${location.search}`, { cache: "no-store" });
        this.refusal = response.ok ? "" : await response.text();
        if (response.ok && response.body) await this.#read(response.body);
      } catch (error) {
        // That is how `fetch` says that the proxy has gone.
        if (!(error instanceof TypeError)) throw error;
      }
      this.wasCut ||= this.state === "live";
      this.state = "disconnected";
      this.#changed();
      await delay(RETRY_MS);
    }
  }

  /** @param {ReadableStream<Uint8Array<ArrayBuffer>>} body @returns {Promise<void>} */
  async #read(body) {
    for await (const lines of linesOf(body)) {
      await this.#pause?.promise;
      for (const line of lines) this.#take(JSON.parse(line), line.length);
      this.#model.trim(MAX_WEIGHT);
      if (lines.length) this.#changed();
    }
  }

  /** @param {TapEvent} event @param {number} weight @returns {void} */
  #take(event, weight) {
    if (event.event === "feed") return this.#jump(event);
    // A feed begins with the history, some of which an earlier feed may have brought.
    if (this.#next >= this.#wanted) this.#model.add(event, weight);
    if (event.event !== "tables") this.#next += 1;
    this.#wanted = Math.max(this.#wanted, this.#next);
  }

  /** @param {FeedEvent} event @returns {void} */
  #jump({ run, next }) {
    if (run === this.#run) this.missed += Math.max(0, next - this.#wanted);
    else {
      this.#model.restart();
      this.#wanted = 0;
    }
    [this.#run, this.#next, this.state] = [run, next, "live"];
    this.#wanted = Math.max(this.#wanted, next);
  }
}

/** @param {number} milliseconds @returns {Promise<void>} */
function delay(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}
