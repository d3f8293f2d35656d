// What every ranked list does: ask, draw its rows, put its certificate in words, and offer a download.

import { Refusal, get } from "./api.js";
import { doubtAbout } from "./chance.js";
import { downloadCsv } from "./csv.js";
import { find, redraw, setProse, setText, syncChildren } from "./dom.js";
import { scoreAbove } from "./format.js";

export const CART_LIST_SIZE = "10";
const WRONG = { min_support: "the minimum support", where: "the filter", item: "the cart" };

export class RankedList {
  #root;
  #noun;
  #rows;
  #cart = "[]";
  #entries = [];

  /** `noun` is what a row is; `rows` tells syncChildren how to draw one, and its `update` also gets the answer. */
  constructor(root, noun, rows) {
    this.#root = root;
    this.#noun = noun;
    this.#rows = rows;
    find(".download", root).addEventListener("click", () => downloadCsv(root.id, this.#entries));
  }

  /** `field` holds the answer's entries. Returns the `answer` or the `error`. */
  async refresh(route, parameters, field, signal) {
    // One cart's list must never stand under another's name.
    const cart = JSON.stringify(parameters.item ?? []);
    if (cart !== this.#cart) this.#showInstead("Loading…");
    this.#cart = cart;
    let answer;
    try {
      answer = await get(route, parameters, signal);
    } catch (error) {
      signal.throwIfAborted();
      const message = this.#explain(error, parameters);
      if (message) this.#showInstead(message);
      return { error };
    }
    redraw(this.#root.closest(".panel"), () => this.#draw(answer, answer[field]));
    return { answer };
  }

  #draw(answer, entries) {
    this.#entries = entries;
    const update = (...row) => this.#rows.update(...row, answer);
    syncChildren(find("tbody", this.#root), entries, { ...this.#rows, update });
    this.#root.classList.toggle("all-exact", entries.every(({ lower, upper }) => lower === upper));
    const certificate = find(".certificate", this.#root);
    const ranked = entries.filter(({ source }) => source !== "popular");
    const [verdict, meaning] = certificateOf(answer, ranked, this.#noun);
    certificate.dataset.verdict = verdict;
    setText(find("strong", certificate), verdict);
    setProse(find("span", certificate), meaning + caveat(verdict, ranked));
    // With no transactions, a notice above already says what to do.
    const hint = answer.transactions ? answer.hint : "No transactions have been counted yet.";
    this.#showInstead(entries.length ? "" : hint.replace("min_support", "the minimum support"));
  }

  /** Put a message in the table's place, or with a blank one put the table back. */
  #showInstead(message) {
    for (const part of ["table", ".certificate", ".download"]) find(part, this.#root).hidden = Boolean(message);
    find(".empty", this.#root).hidden = !message;
    setProse(find(".empty", this.#root), message);
  }

  #explain(error, { item }) {
    if (error.status === 404 && item) {
      return `No counted transaction holds ${item.length > 1 ? "any of these items" : "this item"}.`;
    }
    if (error.status === 422 && WRONG[error.parameter]) return `Correct ${WRONG[error.parameter]} to see ${this.#noun}s.`;
    return explain(error);
  }
}

/** What to say of a failed query. Null if the whole page is affected, which the status poll reports. */
export function explain(error) {
  if (!(error instanceof Refusal) || error.status === 401 || error.status > 500) return null;
  return `The sidecar could not answer: ${error.message}.`;
}

function certificateOf({ certified, unlisted_at_most: most }, entries, noun) {
  if (most === null) return ["Estimated", "These come from a sample, so nothing is proven about them."];
  if (most === 0 && !entries.length) return ["Best sellers", "Nothing that qualifies has been bought with this."];
  if (most === 0) return ["Certified", `This list is complete: no other ${noun} qualifies.`];
  if (certified) {
    return ["Certified", `Provably the top ${entries.length}: no other ${noun} scores above ${scoreAbove(most)}.`];
  }
  return [
    "Not certified",
    `The bounds hold, but an unlisted ${noun} could score up to ${scoreAbove(most)} and belong here. ` +
      "Try a higher minimum support, or give the consumer a larger `--max-pairs`.",
  ];
}

/** A certificate is about the ranking. Even the best there is may be no real link. */
function caveat(verdict, entries) {
  const doubtful = entries.filter(doubtAbout).length;
  if (verdict !== "Certified" || !doubtful) return "";
  return ` That proves the ranking, not a link: chance could explain ${doubtful} of them.`;
}
