// What the reader has chosen. It lives in the URL, under the API's names; blank means the default.

import { plainNumber } from "./format.js";
// The sidecar writes this module from mining/measures.py.
import { MEASURES } from "./measures.js";

export const SIZES = ["10", "20", "50", "100"];

const listeners = [];

export function choice() {
  const given = new URLSearchParams(location.search);
  const oneOf = (name, allowed) => (allowed.includes(given.get(name)) ? given.get(name) : "");
  const all = (name) => [...new Set(given.getAll(name).filter(Boolean))];
  return {
    measure: oneOf("measure", Object.keys(MEASURES)),
    min_support: plainNumber(given.get("min_support") ?? ""),
    strategy: oneOf("strategy", ["likely"]),
    k: oneOf("k", SIZES),
    where: all("where"),
    item: all("item"),
  };
}

export const listSize = () => choice().k || SIZES[0];

/** A list repeats its parameter, and blanks are left out. */
export function searchParameters(values) {
  const pairs = Object.entries(values).flatMap(([name, value]) => [value].flat().map((one) => [name, one]));
  return new URLSearchParams(pairs.filter(([, value]) => value));
}

export function addressWith(changes) {
  const url = new URL(location.origin + location.pathname);
  url.search = searchParameters({ ...choice(), ...changes });
  return url.href;
}

export function choose(changes) {
  if (addressWith(changes) === addressWith({})) return;
  history.pushState(null, "", addressWith(changes));
  announce();
}

export function onChoice(listener) {
  listeners.push(listener);
}

/** Have everything that depends on the choice drawn again. */
export function announce() {
  for (const listener of listeners) listener();
}

addEventListener("popstate", announce);
