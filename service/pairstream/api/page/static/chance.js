// Whether two items occur together more often than their popularity alone would explain.

import { element, find, setText } from "./dom.js";

// The chi-squared value for one chance in 1,000. It is strict because each list is the best of many.
const SIGNIFICANT = 10.83;
// Below this, a lift is as good as 1.
export const NOTABLE_LIFT = 1.1;

/** A few words of doubt, or blank. This is the likelihood-ratio test for a Poisson count. */
export function doubtAbout({ count, lift }) {
  if (!lift) return "";
  const statistic = 2 * count * (Math.log(lift) - 1 + 1 / lift);
  if (lift > 1 && count > 1 && statistic >= SIGNIFICANT) return "";
  return lift < NOTABLE_LIFT ? "no better than chance" : "may be chance";
}

export const doubtTag = () => element("small", "doubt");

export function showDoubt(row, entry) {
  const doubt = doubtAbout(entry);
  row.classList.toggle("doubtful", Boolean(doubt));
  setText(find(".doubt", row), doubt);
}
