// The items most similar to those in the cart.

import { choice, filters } from "./choice.js";
import { doubtTag, showDoubt } from "./chance.js";
import { element, find } from "./dom.js";
import { addButton, itemLink } from "./item-link.js";
import { CART_LIST_SIZE, RankedList } from "./ranking.js";
import { scoreCells, showScores } from "./scores.js";

const list = new RankedList(find("#neighbours"), "item", {
  key: ({ item }) => item,
  create: ({ item }) =>
    element(
      "tr",
      "",
      element("td", "", element("div", "named", itemLink(item), doubtTag())),
      ...scoreCells(),
      element("td", "action", addButton(item)),
    ),
  update(row, entry) {
    showDoubt(row, entry);
    showScores(row, entry.similarity, entry);
  },
});

export async function refreshNeighbours(signal) {
  const { item, measure, k } = choice();
  if (item.length) await list.refresh("similar", { measure, ...filters(), item, k: k || CART_LIST_SIZE }, "items", signal);
}
