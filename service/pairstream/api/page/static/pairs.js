// The table of the most similar pairs.

import { doubtTag, showDoubt } from "./chance.js";
import { choice } from "./choice.js";
import { showApplied } from "./controls.js";
import { element, find } from "./dom.js";
import { filters } from "./filters.js";
import { itemLink } from "./item-link.js";
import { RankedList } from "./ranking.js";
import { scoreCells, showScores } from "./scores.js";

const list = new RankedList(find("#pairs"), "pairs", "pairs", {
  key: ({ a, b }) => JSON.stringify([a, b]),
  create({ a, b }) {
    const pair = element("div", "pair", itemLink(a), element("span", "plus", " + "), itemLink(b), doubtTag());
    return element("tr", "", element("td", "", pair), ...scoreCells());
  },
  update(row, pair) {
    showDoubt(row, pair);
    showScores(row, pair.similarity, pair);
  },
});

export async function refreshPairs(signal) {
  const answer = await list.refresh({ measure: choice().measure, ...filters() }, signal);
  if (answer) showApplied(answer);
}
