// The table of the most similar pairs.

import { choice, filters } from "./choice.js";
import { doubtTag, showDoubt } from "./chance.js";
import { showApplied, showSupportError } from "./controls.js";
import { element, find, setText } from "./dom.js";
import { showFilterError } from "./filters.js";
import { brief } from "./format.js";
import { itemLink } from "./item-link.js";
import { RankedList } from "./ranking.js";
import { scoreCells, showScores } from "./scores.js";

const list = new RankedList(find("#pairs"), "pair", {
  key: ({ a, b }) => JSON.stringify([a, b]),
  create: ({ a, b }) =>
    element(
      "tr",
      "",
      element("td", "rank"),
      element("td", "", element("div", "pair", itemLink(a), element("span", "plus", " + "), itemLink(b), doubtTag())),
      ...scoreCells(),
      element("td", "supports"),
    ),
  update(row, pair, index) {
    setText(find(".rank", row), String(index + 1));
    setText(find(".supports", row), `${brief(pair.support_a)} · ${brief(pair.support_b)}`);
    showDoubt(row, pair);
    showScores(row, pair.similarity, pair);
  },
});

/** This list is always asked for, so it also tells the controls what became of their values. */
export async function refreshPairs(signal) {
  const { measure, k } = choice();
  const { answer, error } = await list.refresh("pairs", { measure, ...filters(), k }, "pairs", signal);
  if (answer) showApplied(answer);
  if (!answer && error.status !== 422) return;
  showSupportError(error?.parameter === "min_support" ? error.message : "");
  showFilterError(error?.parameter === "where" ? error.message : "");
}
