// What a customer with this cart will buy, and why.

import { choice, filters } from "./choice.js";
import { NOTABLE_LIFT, doubtTag, showDoubt } from "./chance.js";
import { element, find, setText } from "./dom.js";
import { counted, percent, times } from "./format.js";
import { addButton, itemLink } from "./item-link.js";
import { labelOf } from "./names.js";
import { CART_LIST_SIZE, RankedList } from "./ranking.js";

const list = new RankedList(find("#recommended"), "item", {
  key: ({ item }) => item,
  create: ({ item }) =>
    element(
      "tr",
      "",
      element("td", "", element("div", "named", itemLink(item), doubtTag()), element("p", "reason")),
      element("td", "action", addButton(item)),
    ),
  update(row, entry, index, answer) {
    showDoubt(row, entry);
    setText(find(".reason", row), reason(entry, answer));
  },
});

export async function refreshRecommended(signal) {
  const { item, k } = choice();
  if (!item.length) return;
  const parameters = { ...filters(), item, k: k || CART_LIST_SIZE, fallback: "popular" };
  await list.refresh("recommend", parameters, "items", signal);
}

/** Each name is isolated, so that one in a right-to-left script doesn't reorder the sentence. */
function reason({ item, via, via_support, source, support, confidence, lift }, { transactions }) {
  if (source === "popular") return `A best seller, in ${percent(support / transactions)} of all baskets.`;
  const [given, other] = [via, item].map((one) => labelOf(one).replace(/.*[\u0590-\u08ff].*/su, "\u2068$&\u2069"));
  const baskets = via_support === 1 ? "The one basket" : `${percent(confidence)} of the ${counted(via_support, "basket")}`;
  return `${baskets} with ${given} also had ${other}, ${comparison(lift)}.`;
}

function comparison(lift) {
  if (lift >= NOTABLE_LIFT) return `${times(lift)} times the usual`;
  return lift > 0.9 ? "about as usual" : "less than usual";
}
