// The strip of figures about the stream, and which of its transactions count.

import { find, redraw, setText } from "./dom.js";
import { amount, brief, counted, duration, moment, score } from "./format.js";
import { forget, record } from "./history.js";
import { drawSparkline } from "./sparkline.js";

export function showFigures(status) {
  const samples = status.stale ? forget() : record(status);
  const { half_life, window, max_pairs } = status.settings;
  const skipped = Object.values(status.skipped).reduce((sum, count) => sum + count, 0);
  redraw(find("#figures"), () => {
    show("#transactions", status.transactions, half_life ? "newer ones count more" : window ? "in the window" : "counted");
    show("#items", status.items, status.items_forgotten ? `${brief(status.items_forgotten)} forgotten` : "distinct");
    show("#held", status.pairs_held, max_pairs ? `room for ${brief(max_pairs)}` : "in memory");
    show("#skips", skipped, `of ${brief(status.messages)} message${status.messages === 1 ? "" : "s"}`);
    showFlow(samples);
    const scope = scopeOf(status);
    find("#scope").hidden = !scope;
    setText(find("#scope"), scope);
  });
}

/** With no samples, throughput and lag are shown as unknown: old ones would pass for current. */
export function showFlow(samples) {
  for (const [id, quantity] of [["#throughput", "rate"], ["#lag", "lag"]]) {
    show(id, samples.at(-1)?.[quantity] ?? null);
    drawSparkline(find(`${id} svg`), samples, quantity);
  }
}

function show(id, value, note) {
  setText(find(`${id} .value`), value === null ? "–" : brief(value));
  find(`${id} .value`).title = value === null ? "Not known" : amount(value);
  if (note) setText(find(`${id} .note`), note);
}

function scopeOf({ settings, window, samplecount, transactions }) {
  if (settings.half_life) {
    return `Half-life of ${duration(settings.half_life)}: an order counts half as much each time that long passes, so counts have fractions.`;
  }
  if (settings.window) {
    const isOpen = window && transactions;
    const span = isOpen ? ` At present it runs from ${moment(window.starts_at)} to ${moment(window.ends_at)}.` : "";
    return `Window of ${duration(settings.window)}: older orders are not counted.${span}`;
  }
  if (!samplecount) return "";
  const lowest = samplecount.lowest_covered_similarity;
  const covered = lowest === null || lowest > 1 ? "none of them yet" : `those of ${score(lowest)} and above`;
  return (
    `The samplecount engine estimates similarities from the first ${counted(samplecount.prefix, "order")}, ` +
    `and gives no ranges. Its statistical analysis covers ${covered}.`
  );
}
