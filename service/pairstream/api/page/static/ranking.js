// What every ranked list does: ask, draw its rows, say how sure it is or why it is empty, and offer a download.

import { explain, get } from "./api.js";
import { factsOf, learnFacts } from "./catalogue.js";
import { doubtAbout } from "./chance.js";
import { listSize } from "./choice.js";
import { downloadCsv } from "./csv.js";
import { find, redraw, setProse, setText, syncChildren } from "./dom.js";
import { setAsideRefused } from "./filters.js";
import { whyEmpty } from "./why-empty.js";

export class RankedList {
  #root;
  #route;
  #field;
  #rows;
  #question = null;
  #isAnswered = false;
  #entries = [];

  /** The answer's `field` has the entries. `rows` tells syncChildren how to draw one; `update` also gets the answer. */
  constructor(root, route, field, rows) {
    this.#root = root;
    this.#route = route;
    this.#field = field;
    this.#rows = rows;
    find(".download", root).addEventListener("click", () => downloadCsv(root.id, this.#entries));
  }

  /** Returns the answer, if one came. */
  async refresh(chosen, signal) {
    const parameters = { ...chosen, k: listSize() };
    this.#turnTo(JSON.stringify(parameters));
    const ask = (changes) => get(this.#route, { ...parameters, ...changes }, signal);
    try {
      const answer = await ask();
      const entries = answer[this.#field];
      // Best sellers that only fill a list must not hide why it has nothing of its own.
      const own = parameters.fallback ? entries.filter(({ source }) => source !== "popular") : entries;
      const finds = async (changes) => (await ask({ ...changes, k: 1, fallback: "" }))[this.#field].length > 0;
      const reason = own.length ? "" : await whyEmpty(answer, parameters, finds, signal);
      await learnFacts(entries, signal);
      redraw(this.#root.closest(".panel"), () => this.#draw(answer, entries, own, reason));
      return answer;
    } catch (error) {
      await setAsideRefused(error, signal);
      signal.throwIfAborted();
      const isUnsold = error.status === 404 && parameters.item?.length;
      const message = isUnsold ? "There are no orders to go by." : explain(error);
      // The answer to this very question may stay, since a notice says how old it is.
      if (message || !this.#isAnswered) this.#show([], message ?? "This list can’t be loaded until pairstream answers again.");
    }
  }

  /** One question's list must never stand under another's label. Its room is kept, so that nothing jumps. */
  #turnTo(question) {
    if (question === this.#question) return;
    const height = this.#question && this.#root.offsetHeight;
    this.#question = question;
    this.#show([], "Loading…");
    this.#root.style.minHeight = height ? `${height}px` : "";
  }

  #draw(answer, entries, own, reason) {
    this.#show(entries, reason, answer);
    this.#root.classList.toggle("all-exact", entries.every(({ lower, upper }) => lower === upper));
    const certificate = find(".certificate", this.#root);
    if (!certificate || !own.length) return;
    const [verdict, meaning] = certificateOf(answer, this.#field === "items" ? "product" : "pair");
    certificate.dataset.verdict = verdict;
    setText(find("strong", certificate), verdict);
    setText(find("span", certificate), meaning + caveat(own));
  }

  #show(entries, message, answer = null) {
    this.#isAnswered = Boolean(answer);
    this.#entries = entries.map((entry) => (entry.item ? { ...entry, ...factsOf(entry.item) } : entry));
    const update = (...row) => this.#rows.update(...row, answer);
    syncChildren(find("tbody", this.#root), entries, { ...this.#rows, update });
    for (const part of ["table", ".download"]) find(part, this.#root).hidden = !entries.length;
    find(".certificate", this.#root)?.toggleAttribute("hidden", Boolean(message));
    find(".empty", this.#root).hidden = !message;
    setProse(find(".empty", this.#root), message);
    this.#root.style.minHeight = "";
  }
}

function certificateOf({ certified, unlisted_at_most: most }, noun) {
  if (most === null) return ["Estimated", "These come from a sample of the orders."];
  if (most === 0) return ["Certified", `This list is complete: no other ${noun} qualifies.`];
  if (certified) return ["Certified", `No other ${noun} ranks higher.`];
  return ["Not certified", `Some counts are estimates, so another ${noun} could belong here. Try more “Minimum orders”.`];
}

/** A certificate is about the ranking. Even the best there is may be no real link. */
function caveat(entries) {
  const doubtful = entries.filter(doubtAbout).length;
  return doubtful ? ` Note that chance could explain ${doubtful} of them.` : "";
}
