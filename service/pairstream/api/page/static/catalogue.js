// What the catalogue says: its attributes, and the category and price of each product on the page.

import { get } from "./api.js";
import { element, find, setText } from "./dom.js";
import { price, printable } from "./format.js";

// Few enough for the address to pass a proxy.
const ASKED_AT_ONCE = 50;
const MOST_KEPT = 20_000;

const rows = new Map();
let loadedAt = null;
/** For each attribute, how many products have each value, or null if there are too many values. */
export let attributes = {};

export const categoryAttribute = () => attributeLike(/^category$/i, /categor|department|type/i);
export const priceAttribute = () => attributeLike(/^price$/i, /price|preis|prix|precio|prezzo/i);

/** Asks only when /status says that the catalogue has changed, and returns whether it had. */
export async function refreshCatalogue(status, signal) {
  if ((status?.loaded_at ?? null) === loadedAt) return false;
  ({ attributes } = status ? await get("catalogue", {}, signal) : { attributes: {} });
  loadedAt = status?.loaded_at ?? null;
  rows.clear();
  return true;
}

/** Each item's `support`, and its `attributes` if it has a row. Empty while there are no results. */
export async function lookUp(items, signal) {
  const found = [];
  for (let first = 0; first < items.length; first += ASKED_AT_ONCE) {
    found.push(...(await get("items", { item: items.slice(first, first + ASKED_AT_ONCE) }, signal)).items);
  }
  return found;
}

/** Fetch what `factsOf` needs for these entries. */
export async function learnFacts(entries, signal) {
  if (!categoryAttribute() && !priceAttribute()) return;
  if (rows.size > MOST_KEPT) rows.clear();
  const [version, items] = [loadedAt, entries.map(({ item }) => item).filter((item) => item && !rows.has(item))];
  const found = await lookUp(items, signal);
  if (version !== loadedAt) return learnFacts(entries, signal);
  for (const { item, attributes: row } of found) rows.set(item, row);
}

/** The `category` and the `price`, each only if the catalogue has that attribute. */
export function factsOf(item) {
  const wanted = Object.entries({ category: categoryAttribute(), price: priceAttribute() });
  return Object.fromEntries(wanted.filter(([, name]) => name).map(([fact, name]) => [fact, rows.get(item)?.[name]]));
}

export const factsTag = () => element("small", "facts");

export function showFacts(row, item) {
  const facts = factsOf(item);
  const known = [facts.category, facts.price && price(facts.price)].filter(Boolean);
  setText(find(".facts", row), known.map(printable).join(" · "));
}

function attributeLike(...patterns) {
  return patterns.flatMap((pattern) => Object.keys(attributes).filter((name) => pattern.test(name)))[0];
}
