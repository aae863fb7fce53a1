// Starts the web UI: its source, its controls and its keys.

import { App } from "./app.js";
import { byId, counted, el, fill, having } from "./dom.js";
import { visible } from "./events.js";
import { INSTRUCTIONS } from "./explain.js";
import { Model } from "./model.js";
import { moveWithinGroup, watchPointing } from "./pointing.js";
import { Feed, readEmbedded } from "./sources.js";

/** Live traffic redraws the screen no more often than this. */
const REDRAW_MS = 100;

const FEED_STATES = { connecting: "○ Connecting", live: "● Live", disconnected: "○ Disconnected" };

const model = new Model();
const app = new App(model);
const filterBox = /** @type {HTMLInputElement} */ (byId("filter"));
const embedded = document.getElementById("events");

document.body.dataset.source = embedded ? "file" : "live";
setUpControls();
if (embedded) await showFile(embedded);
else showLive();

/** @param {HTMLElement} element @returns {Promise<void>} */
async function showFile(element) {
  await readEmbedded(element, model, () => app.refresh(false));
  const name = visible(model.title);
  byId("source").textContent = name;
  document.title = name ? `${name} · h2tap` : "h2tap";
  warn(model.warnings.map(visible));
  app.refresh(false);
}

/** @returns {void} */
function showLive() {
  let isDue = false;
  const feed = new Feed(model, () => {
    if (!isDue) setTimeout(draw, REDRAW_MS);
    isDue = true;
  });
  const draw = () => {
    isDue = false;
    byId("source").textContent = feed.isPaused ? "‖ Paused" : FEED_STATES[feed.state];
    byId("source").dataset.state = feed.isPaused ? "paused" : feed.state;
    byId("pause").textContent = feed.isPaused ? "Resume" : "Pause";
    warn([
      feed.refusal,
      feed.missed > 0 && `This page fell behind and missed ${counted(feed.missed, "event")}.`,
      feed.wasCut && "The feed was cut, so traffic from that time may be missing.",
      model.forgotten > 0 && `${counted(model.forgotten, "older exchange")} made way for newer.`,
    ]);
    app.refresh(true);
  };
  byId("pause").addEventListener("click", () => feed.togglePause());
  draw();
  feed.follow();
}

/** @param {(string | false)[]} warnings @returns {void} */
function warn(warnings) {
  const text = warnings.filter(Boolean).join("\n");
  if (byId("warnings").textContent !== text) byId("warnings").textContent = text;
}

/** @returns {void} */
function setUpControls() {
  const legend = Object.entries(INSTRUCTIONS).map(([kind, { sign, label }]) =>
    el("span", `run ${kind}`, `${sign} ${label}`)
  );
  fill(byId("legend"), legend);
  watchPointing(byId("block"));
  filterBox.addEventListener("input", () => app.filter(filterBox.value));
  byId("theme").addEventListener("click", () => {
    const root = document.documentElement;
    const isDark = root.dataset.theme
      ? root.dataset.theme === "dark"
      : matchMedia("(prefers-color-scheme: dark)").matches;
    having(root, { "data-theme": isDark ? "light" : "dark" });
  });
  document.addEventListener("keydown", (event) => {
    const isForBrowser = event.ctrlKey || event.metaKey || event.altKey;
    if (!isForBrowser && press(event)) event.preventDefault();
  });
}

/** @param {KeyboardEvent} event @returns {boolean} Whether the key means something here. */
function press({ key, shiftKey, target }) {
  if (target === filterBox) {
    if (!["Enter", "ArrowDown"].includes(key)) return false;
    byId("exchanges").focus();
  } else if (key === "ArrowLeft" || key === "ArrowRight") {
    app.step(key === "ArrowLeft" ? -1 : 1, shiftKey);
  } else if (key === "/") filterBox.select();
  else if (key === "p") byId("pause").click();
  else if (key === "?") byId("help").togglePopover();
  else if (target === byId("connections")) return app.connections.press(key);
  else if (target instanceof Element && byId("block").contains(target)) {
    return moveWithinGroup(target, key);
  } else return app.exchanges.press(key);
  return true;
}
