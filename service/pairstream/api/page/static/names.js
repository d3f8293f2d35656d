// The catalogue's name for each item that an answer has mentioned.

import { printable } from "./format.js";

const FIELDS = {
  item: "name",
  via: "via_name",
  a: "name_a",
  b: "name_b",
  antecedent: "antecedent_name",
  consequent: "consequent_name",
};
const MOST_KEPT = 20_000;

const names = new Map();
const listeners = [];

export const labelOf = (item) => printable(names.get(item) ?? item);

/** The listener is called when an item's name comes, changes or goes. */
export function onNames(listener) {
  listeners.push(listener);
}

export function learnNames(answer) {
  let hasChanged = false;
  for (const entry of [answer.items, answer.pairs, answer.rules].filter(Array.isArray).flat()) {
    for (const [idField, nameField] of Object.entries(FIELDS)) {
      const item = entry[idField];
      if (!item) continue;
      hasChanged ||= entry[nameField] !== (names.get(item) ?? null);
      // Set anew, so that those mentioned longest ago come first.
      names.delete(item);
      names.set(item, entry[nameField]);
    }
  }
  while (names.size > MOST_KEPT) names.delete(names.keys().next().value);
  if (hasChanged) for (const listener of listeners) listener();
}
