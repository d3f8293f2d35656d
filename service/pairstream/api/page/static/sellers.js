// The shop's best sellers, and the products that have lately sold more than they usually do.

import { find, setText } from "./dom.js";
import { filters } from "./filters.js";
import { counted, duration, moment, percent, times } from "./format.js";
import { productList } from "./product-list.js";

const popular = productList(
  find("#popular"),
  "popular",
  ({ support }, { transactions }) => `In ${counted(support, "order")}, ${percent(support / transactions)} of all.`,
);
const trending = productList(find("#trending"), "trending", ({ rise }) => `Selling ${times(rise)} times as much as usual.`);

export async function refreshPopular(signal) {
  await popular.refresh({ where: filters().where }, signal);
}

export async function refreshTrending(signal) {
  const answer = await trending.refresh({ where: filters().where }, signal);
  if (!answer) return;
  const period = answer.as_of && `Up to ${moment(answer.as_of)}. A sale counts half as much after ${duration(answer.half_life)}.`;
  setText(find("#trending .legend"), period ?? "");
}
