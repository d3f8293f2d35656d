// A ranked list of products, each with its category, its price and a sentence on why it is there.

import { factsTag, showFacts } from "./catalogue.js";
import { doubtTag, showDoubt } from "./chance.js";
import { element, find, setText } from "./dom.js";
import { addButton, itemLink } from "./item-link.js";
import { RankedList } from "./ranking.js";

/** `reason(entry, answer)` gives the sentence. */
export function productList(root, route, reason) {
  const adds = find("#answers").contains(root);
  return new RankedList(root, route, "items", {
    key: ({ item }) => item,
    create: ({ item }) =>
      element(
        "tr",
        "",
        element("td", "", element("div", "named", itemLink(item, { adds }), doubtTag(), factsTag()), element("p", "reason")),
        element("td", "action", addButton(item)),
      ),
    update(row, entry, index, answer) {
      showDoubt(row, entry);
      showFacts(row, entry.item);
      setText(find(".reason", row), reason(entry, answer));
    },
  });
}
