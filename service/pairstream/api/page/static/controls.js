// The choice of measure, minimum support and list size.

import { DEFAULT_SIZE, SIZES, choice, choose, onChoice } from "./choice.js";
import { find, setText } from "./dom.js";
import { counted, plainNumber } from "./format.js";
import { MEASURES } from "./measures.js";

const measure = find("#measure");
const support = find("#min-support");
const size = find("#size");
let defaultMeasure = "cosine";

/** The consumer's settings stand for whatever the reader has not chosen. */
export function showDefaults(settings) {
  support.placeholder = settings.min_support ?? "auto";
  if (settings.measure && settings.measure !== defaultMeasure) {
    defaultMeasure = settings.measure;
    showMeasure();
  }
}

export function showApplied(answer) {
  const help = `Only items that occur in at least ${counted(answer.min_support, "transaction")} are ranked.`;
  setText(find("#support-help"), answer.transactions ? help : "");
}

export function showSupportError(reason) {
  support.ariaInvalid = reason ? "true" : null;
  setText(find("#support-error"), reason && `Minimum support: ${reason}.`);
  if (reason) setText(find("#support-help"), "");
}

function showMeasure() {
  measure.value = choice().measure || defaultMeasure;
  const [, divisor] = MEASURES[measure.value];
  setText(find("#measure-help"), `How often two items occur together, divided by ${divisor}.`);
}

function showChoice() {
  showMeasure();
  support.value = choice().min_support;
  size.value = choice().k || DEFAULT_SIZE;
}

measure.append(...Object.entries(MEASURES).map(([value, [label]]) => new Option(label, value)));
size.append(...SIZES.map((value) => new Option(`Top ${value}`, value)));
measure.addEventListener("change", () => choose({ measure: measure.value }));
support.addEventListener("change", () => choose({ min_support: plainNumber(support.value) }));
size.addEventListener("change", () => choose({ k: size.value }));
find("#controls").addEventListener("submit", (event) => event.preventDefault());
onChoice(showChoice);
showChoice();
