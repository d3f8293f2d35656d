// The choice of strategy, list size and measure.

import { SIZES, choice, choose, listSize, onChoice } from "./choice.js";
import { find, setText } from "./dom.js";
import { counted } from "./format.js";
import { MEASURES } from "./measures.js";

const STRATEGY_HELP = {
  linked: "What goes with this: bought with it clearly more often than by chance.",
  likely: "What this customer is most likely to buy too, best sellers included.",
};

const measure = find("#measure");
const size = find("#size");
let defaultMeasure = "cosine";

/** The consumer's settings stand for whatever the reader has not chosen. */
export function showDefaults(settings) {
  find("#min-support").placeholder = settings.min_support ?? "auto";
  if (settings.measure && settings.measure !== defaultMeasure) {
    defaultMeasure = settings.measure;
    showMeasure();
  }
}

/** With no answer, nothing is known to have been applied. */
export function showApplied(answer) {
  const help = answer?.transactions ? `Only products in at least ${counted(answer.min_support, "order")} are compared.` : "";
  setText(find("#support-help"), help);
}

function showMeasure() {
  measure.value = choice().measure || defaultMeasure;
  const divisor = MEASURES[measure.value][1].replace("support", "order count");
  setText(find("#measure-help"), `How often two products are bought together, divided by ${divisor}.`);
}

function showChoice() {
  showMeasure();
  showApplied(null);
  size.value = listSize();
  const strategy = choice().strategy || "linked";
  find(`#strategy [value=${strategy}]`).checked = true;
  setText(find("#strategy-help"), STRATEGY_HELP[strategy]);
}

measure.append(...Object.entries(MEASURES).map(([value, [label]]) => new Option(label, value)));
size.append(...SIZES.map((value) => new Option(`Top ${value}`, value)));
measure.addEventListener("change", () => choose({ measure: measure.value }));
size.addEventListener("change", () => choose({ k: size.value }));
find("#strategy").addEventListener("change", ({ target }) => choose({ strategy: target.value === "linked" ? "" : target.value }));
onChoice(showChoice);
showChoice();
