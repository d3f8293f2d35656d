// Which products the lists may show: by the catalogue's attributes, and by how many orders they are in.
// A filter that the service refuses is set aside, and the lists go on with the others.

import { get } from "./api.js";
import { attributes, categoryAttribute, priceAttribute } from "./catalogue.js";
import { announce, choice, choose, onChoice } from "./choice.js";
import { element, find, removeButton, setText, syncChildren } from "./dom.js";
import { plainNumber, printable } from "./format.js";

const MOST_MENUS = 3;
const NOT_FOR_MENUS = /^(name|hidden|parent|pinned|never_with)$/i;
const form = find("#filters");
const support = find("#min-support");
const priceBoxes = [...form.querySelectorAll("#prices input")];
// For each parameter, the values that were refused, and why.
const refused = { where: new Map(), min_support: new Map() };

/** The parameters that every ranking shares. */
export function filters() {
  const { min_support, where } = choice();
  return {
    min_support: refused.min_support.has(min_support) ? "" : min_support,
    where: where.filter((one) => !refused.where.has(one)),
  };
}

/** Find the filters that are to blame for the error. If there are any, every list starts again without them. */
export async function setAsideRefused({ status, parameter }, signal) {
  if (status !== 422 || !refused[parameter]) return;
  const before = refused[parameter].size;
  const verdicts = [filters()[parameter]].flat().map(async (value) => {
    const error = await get("pairs", { [parameter]: value, k: 1 }, signal).catch((error) => error);
    return [value, error];
  });
  const errors = await Promise.all(verdicts);
  signal.throwIfAborted();
  for (const [value, error] of errors) if (error.status === 422) refused[parameter].set(value, error.message);
  if (refused[parameter].size > before) announce();
}

/** Another catalogue has other values, and may take a filter that the last one refused. */
export function followCatalogue() {
  if (!refused.where.size) return showFilters();
  refused.where.clear();
  announce();
}

const pathTo = (name) => (/^[\p{L}\p{N}_]+$/u.test(name) ? name : JSON.stringify(name));

/** Each menu's attribute, and the condition behind each of its values. */
function menus() {
  const category = categoryAttribute();
  // A category may be a code, but other numbers are amounts.
  const isChoice = (name, value) => !/^[[{=]/.test(value) && (name === category || !/^[-\d.,]+$/.test(value));
  const inOrder = new Intl.Collator(undefined, { numeric: true }).compare;
  return [...new Set([category, ...Object.keys(attributes)])]
    .filter((name) => name && !NOT_FOR_MENUS.test(name) && name !== priceAttribute())
    .map((name) => [name, Object.keys(attributes[name] ?? {}).filter((value) => isChoice(name, value))])
    .filter(([, values]) => values.length)
    .slice(0, MOST_MENUS)
    .map(([name, values]) => ({
      name,
      options: values.sort(inOrder).map((value) => ({ label: printable(value), condition: `${pathTo(name)}=${value}` })),
    }));
}

function showFilters() {
  const { where, min_support } = choice();
  syncChildren(find(".menus", form), menus(), { key: ({ name }) => name, create: createMenu, update: showMenu });
  find("#prices").hidden = !priceAttribute();
  priceBoxes.forEach(showPrice);
  // A shared address may hold any condition.
  const inControls = [...form.querySelectorAll("[data-condition]")].map(({ dataset }) => dataset.condition);
  const others = where.filter((one) => !inControls.includes(one));
  syncChildren(find("ul", form), others, { key: (one) => one, create: createChip, update: showChip });
  showTyped(support, min_support, refused.min_support.has(min_support));
  const advice = [
    priceBoxes.some((box) => box.ariaInvalid) && "That price is not applied: type a number, such as 4.50.",
    support.ariaInvalid && "That minimum is not applied: type a number of orders, such as 20, or a share, such as 1%.",
    ...others.filter((one) => refused.where.has(one)).map((one) => `“${one}” is not applied: ${refused.where.get(one)}`),
  ];
  setText(find("#filter-error"), printable(advice.filter(Boolean).join(" ")));
  const applied = filters().where.map(inWords);
  for (const note of document.querySelectorAll(".filtered")) {
    setText(note, applied.length ? `Only ${applied.join(", ")}.` : "");
  }
}

function inWords(condition) {
  const words = { "<=": " up to ", ">=": " from ", "<": " under ", ">": " over ", "!=": " not ", "=": " " };
  return printable(condition.replace(/[<>!]=|[<>=]/, (sign) => words[sign]));
}

function createMenu({ name }) {
  const menu = element("select");
  menu.addEventListener("change", () => replaceCondition(menu, menu.value));
  menu.ariaLabel = `Filter by ${printable(name)}`;
  return element("label", "", element("span", "attribute", printable(name)), menu);
}

function showMenu({ lastChild: menu }, { options }) {
  syncChildren(menu, [{ label: "Any", condition: "" }, ...options], {
    key: ({ condition }) => condition,
    create: ({ label, condition }) => new Option(label, condition),
  });
  const chosen = filters().where.find((one) => options.some(({ condition }) => condition === one));
  menu.value = menu.dataset.condition = chosen ?? "";
}

const priceCondition = (box, amount) => `${pathTo(priceAttribute())}${box.dataset.sign}${amount}`;

function showPrice(box) {
  const start = priceAttribute() ? priceCondition(box, "") : "";
  const condition = choice().where.find((one) => start && one.startsWith(start)) ?? "";
  box.dataset.condition = condition;
  showTyped(box, condition.slice(start.length), refused.where.has(condition));
}

/** What is half typed stays, unless the choice itself has changed. */
function showTyped(box, chosen, isRefused) {
  if (box.dataset.shown !== chosen) box.value = box.dataset.shown = chosen;
  box.ariaInvalid = isRefused ? "true" : null;
}

function createChip(condition) {
  const button = removeButton(() => {
    choose({ where: choice().where.filter((one) => one !== condition) });
    find("#explore-title").focus({ preventScroll: true });
  });
  button.ariaLabel = `Remove the filter ${printable(condition)}`;
  return element("li", "chip", element("span", "", inWords(condition)), element("small", "doubt"), button);
}

function showChip(chip, condition) {
  setText(find(".doubt", chip), refused.where.has(condition) ? "not applied" : "");
}

function replaceCondition(control, condition) {
  choose({ where: [...choice().where.filter((one) => one !== control.dataset.condition), condition] });
}

for (const box of priceBoxes) {
  box.addEventListener("change", () => {
    const amount = plainNumber(box.value.replace(/\p{Sc}/gu, ""));
    replaceCondition(box, amount && priceCondition(box, amount));
  });
}
support.addEventListener("change", () => choose({ min_support: plainNumber(support.value) }));
form.addEventListener("submit", (event) => event.preventDefault());
onChoice(showFilters);
showFilters();
