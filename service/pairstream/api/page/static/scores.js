// The cells that ranked tables share: a score with its bar, its bounds, the lift and the count.

import { element, find, setText } from "./dom.js";
import { brief, score, scoreAbove, scoreBelow, times } from "./format.js";

// Under a half-life, rounding alone leaves bounds up to this far apart.
const ROUNDING = 1e-4;

export function scoreCells() {
  const bar = element("span", "bar", element("i", "possible"), element("i", "certain"));
  return [
    element("td", "score", element("div", "", bar, element("span", "number"))),
    element("td", "bounds"),
    element("td", "lift"),
    element("td", "count"),
  ];
}

export function showScores(row, estimate, { lower, upper, lift, count }, format = score) {
  const isBounded = lower !== null;
  const isComplete = isBounded && upper - lower <= (Number.isInteger(count) ? 0 : ROUNDING);
  const bar = find(".bar", row);
  bar.style.setProperty("--lower", lower ?? 0);
  bar.style.setProperty("--upper", upper ?? estimate);
  setText(find(".number", row), format(estimate));
  const range = isBounded ? `${scoreBelow(lower)}–${scoreAbove(upper)}` : "none";
  setText(find(".bounds", row), isBounded && lower === upper ? "exact" : range);
  setText(find(".lift", row), `${times(lift)}×`);
  setText(find(".count", row), (isComplete ? "" : "≥ ") + brief(count));
}
