// What to offer a customer with this cart, and why.

import { NOTABLE_LIFT } from "./chance.js";
import { choice } from "./choice.js";
import { find } from "./dom.js";
import { filters } from "./filters.js";
import { counted, percent, printable, times } from "./format.js";
import { labelOf } from "./names.js";
import { productList } from "./product-list.js";

const list = productList(find("#recommended"), "recommend", reason);

export async function refreshRecommended(signal) {
  const { item, strategy } = choice();
  // Best sellers may fill a checkout's list, but say nothing about a product.
  const fallback = strategy === "likely" ? "popular" : "";
  if (item.length) await list.refresh({ ...filters(), item, strategy, fallback }, signal);
}

function reason(entry, { transactions }) {
  const { item, via, via_support, source, support, confidence, lift } = entry;
  if (source === "popular") return `A best seller, in ${percent(support / transactions)} of all orders.`;
  const given = isolated(labelOf(via));
  if (source === "pinned") return `Pinned to ${given} in your catalogue.`;
  if (entry.borrowed_from === "variants") return `Borrowed: bought with other variants of ${given}.`;
  if (source === "category") {
    const [theirs, ours] = [entry.category, entry.via_category].map((one) => isolated(printable(one)));
    const link = theirs === ours ? `products in ${ours} sell together` : `${ours} sells with ${theirs}`;
    return `Borrowed from the category of ${given}: ${link}.`;
  }
  const orders = via_support === 1 ? "The one order" : `${percent(confidence)} of the ${counted(via_support, "order")}`;
  return `${orders} with ${given} also had ${isolated(labelOf(item))}, ${comparison(lift)}.`;
}

/** So that a name in a right-to-left script doesn't reorder the sentence. */
function isolated(name) {
  return name.replace(/.*[\u0590-\u08ff].*/su, "\u2068$&\u2069");
}

function comparison(lift) {
  if (lift >= NOTABLE_LIFT) return `${times(lift)} times the usual`;
  return lift > 0.9 ? "about as usual" : "less than usual";
}
