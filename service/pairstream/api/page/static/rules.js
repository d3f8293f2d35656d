// The association rules with the highest confidence: from the cart's items, or of all.

import { cartLabel } from "./cart.js";
import { doubtTag, showDoubt } from "./chance.js";
import { choice } from "./choice.js";
import { element, find, setText } from "./dom.js";
import { filters } from "./filters.js";
import { percent } from "./format.js";
import { itemLink } from "./item-link.js";
import { RankedList } from "./ranking.js";
import { scoreCells, showScores } from "./scores.js";

const list = new RankedList(find("#rules"), "rules", "rules", {
  key: ({ antecedent, consequent }) => JSON.stringify([antecedent, consequent]),
  create({ antecedent, consequent }) {
    const arrow = element("span", "plus", " → ");
    const rule = element("div", "pair", itemLink(antecedent), arrow, itemLink(consequent), doubtTag());
    return element("tr", "", element("td", "", rule), ...scoreCells());
  },
  update(row, rule) {
    showDoubt(row, rule);
    showScores(row, rule.confidence, rule, percent);
  },
});

export async function refreshRules(signal) {
  const { item } = choice();
  setText(find("#rules-title bdi"), item.length ? `from ${cartLabel()}` : "");
  await list.refresh({ ...filters(), item }, signal);
}
