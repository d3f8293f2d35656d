// Follows /status, which decides the state of the whole page, and keeps each panel polling.

import { get } from "./api.js";
import { refreshCart } from "./cart.js";
import { refreshCatalogue } from "./catalogue.js";
import { onChoice } from "./choice.js";
import { showDefaults } from "./controls.js";
import { find, setText } from "./dom.js";
import { showFigures, showFlow } from "./figures.js";
import { followCatalogue } from "./filters.js";
import { refreshGraph } from "./graph.js";
import { refreshLinks } from "./item-link.js";
import { askForKey, closeKeyForm, onKey } from "./key-form.js";
import { refreshNeighbours } from "./neighbours.js";
import { noticesOf, showNotices, unreachableNotice } from "./notices.js";
import { refreshPairs } from "./pairs.js";
import { Poll, isPaused, setPaused } from "./polling.js";
import { refreshRecommended } from "./recommended.js";
import { refreshRules } from "./rules.js";
import { searchPoll } from "./search.js";
import { refreshPopular, refreshTrending } from "./sellers.js";
import { showSkipped } from "./skipped.js";

const PATIENCE_MS = 10_000;

const statusPoll = new Poll(refreshStatus, 1);
const panels = [
  searchPoll,
  new Poll(refreshRecommended, 1),
  new Poll(refreshNeighbours, 1),
  new Poll(refreshPopular, 2),
  new Poll(refreshTrending, 2),
  new Poll(refreshPairs, 1),
  new Poll(refreshRules, 2),
  new Poll(refreshGraph, 2),
  new Poll(refreshCart, 5),
];
let state = "Connecting";
let lastHeard = null;

async function refreshStatus(signal) {
  let status;
  try {
    status = await get("status", {}, AbortSignal.any([signal, AbortSignal.timeout(PATIENCE_MS)]));
  } catch (error) {
    signal.throwIfAborted();
    return error.status === 401 ? showLocked() : showUnreachable(error);
  }
  lastHeard = new Date();
  find("#dashboard").hidden = find("#pause").hidden = false;
  closeKeyForm();
  showTopic(status.settings.topic ?? "");
  showNotices(noticesOf(status));
  showFigures(status);
  showDefaults(status.settings);
  showSkipped(status);
  // A failure here is the next status's to report.
  if (await refreshCatalogue(status.catalogue, signal).catch(() => false)) followCatalogue();
  signal.throwIfAborted();
  const before = state;
  showState(stateOf(status));
  if (state !== before) restartPanels();
}

function stateOf({ stale, transactions, consumer }) {
  if (!transactions) return "Waiting";
  return stale ? "Stale" : consumer === "waiting" ? "Held up" : "Live";
}

function showLocked() {
  for (const poll of [statusPoll, ...panels]) poll.stop();
  find("#dashboard").hidden = find("#pause").hidden = true;
  showTopic("");
  showNotices([]);
  showState("Locked");
  askForKey();
}

function showUnreachable(error) {
  showNotices([unreachableNotice(error, lastHeard)]);
  showFlow([]);
  showState("Unreachable");
}

function showTopic(topic) {
  find("#topic").hidden = !topic;
  setText(find("#topic code"), topic);
  document.title = topic ? `${topic} · pairstream` : "pairstream";
}

function showState(next) {
  state = next;
  document.body.dataset.state = isPaused() ? "Paused" : state;
  setText(find("#state"), document.body.dataset.state);
}

function restartPanels() {
  if (find("#dashboard").hidden) return;
  for (const panel of panels) panel.restart();
}

find("#pause").addEventListener("click", ({ target }) => {
  setPaused(!isPaused());
  setText(target, isPaused() ? "Resume" : "Pause");
  showState(state);
});

onChoice(() => {
  // A selection holds its panel still, but not against the reader's own request.
  if (find(".held")) getSelection().removeAllRanges();
  refreshLinks();
  restartPanels();
});
onKey(() => statusPoll.restart());
statusPoll.restart();
