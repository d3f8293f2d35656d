// The association rules with the highest confidence: from the cart's items, or of all.

import { cartLabel } from "./cart.js";
import { choice, filters } from "./choice.js";
import { doubtTag, showDoubt } from "./chance.js";
import { element, find, setText } from "./dom.js";
import { itemLink } from "./item-link.js";
import { RankedList } from "./ranking.js";
import { scoreCells, showScores } from "./scores.js";

const list = new RankedList(find("#rules"), "rule", {
  key: ({ antecedent, consequent }) => JSON.stringify([antecedent, consequent]),
  create({ antecedent, consequent }) {
    const arrow = element("span", "plus", " → ");
    const rule = element("div", "pair", itemLink(antecedent), arrow, itemLink(consequent), doubtTag());
    return element("tr", "", element("td", "", rule), ...scoreCells());
  },
  update(row, rule) {
    showDoubt(row, rule);
    showScores(row, rule.confidence, rule);
  },
});

export async function refreshRules(signal) {
  const { item, k } = choice();
  await list.refresh("rules", { ...filters(), item, k }, "rules", signal);
  setText(find("#rules-title bdi"), item.length ? `from ${cartLabel()}` : "");
}
