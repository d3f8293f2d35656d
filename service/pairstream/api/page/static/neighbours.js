// The items most similar to those in the cart.

import { factsTag, showFacts } from "./catalogue.js";
import { doubtTag, showDoubt } from "./chance.js";
import { choice } from "./choice.js";
import { element, find } from "./dom.js";
import { filters } from "./filters.js";
import { addButton, itemLink } from "./item-link.js";
import { RankedList } from "./ranking.js";
import { scoreCells, showScores } from "./scores.js";

const list = new RankedList(find("#neighbours"), "similar", "items", {
  key: ({ item }) => item,
  create: ({ item }) =>
    element(
      "tr",
      "",
      element("td", "", element("div", "named", itemLink(item, { adds: true }), doubtTag(), factsTag())),
      ...scoreCells(),
      element("td", "action", addButton(item)),
    ),
  update(row, entry) {
    showDoubt(row, entry);
    showFacts(row, entry.item);
    showScores(row, entry.similarity, entry);
  },
});

export async function refreshNeighbours(signal) {
  const { item, measure } = choice();
  if (item.length) await list.refresh({ measure, ...filters(), item }, signal);
}
