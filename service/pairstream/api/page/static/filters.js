// Filters by the catalogue's attributes: a menu for each that has few values, and a box for any condition.

import { get } from "./api.js";
import { choice, choose, onChoice } from "./choice.js";
import { element, find, removeButton, setText, syncChildren } from "./dom.js";
import { printable } from "./format.js";

const MOST_MENUS = 3;
const form = find("#filters");
const box = find("#condition");
let attributes = {};
let loadedAt = null;

/** Asks for the values only when /status says that the catalogue has changed. */
export async function refreshFilters(catalogue, signal) {
  if ((catalogue?.loaded_at ?? null) === loadedAt) return;
  ({ attributes } = catalogue ? await get("catalogue", {}, signal) : { attributes: {} });
  loadedAt = catalogue?.loaded_at ?? null;
  showFilters();
}

export function showFilterError(reason) {
  setText(find("#filter-error"), reason && `Filter: ${reason.replace(/[^?]$/, "$&.")}`);
}

/** Each menu's attribute, and the condition behind each of its values. */
function menus() {
  const isChoice = (value) => !/^[[{]|^[-\d.,]+$|^=/.test(value);
  const rank = ([name]) => (/categor|type|department/i.test(name) ? 0 : 1);
  return Object.entries(attributes)
    .filter(([name, counts]) => counts && !["name", "hidden"].includes(name))
    .map(([name, counts]) => [name, Object.keys(counts).filter(isChoice).sort((one, other) => one.localeCompare(other))])
    .filter(([, values]) => values.length)
    .sort((one, other) => rank(one) - rank(other))
    .slice(0, MOST_MENUS)
    .map(([name, values]) => {
      const path = /^[\p{L}\p{N}_]+$/u.test(name) ? name : JSON.stringify(name);
      return { name, options: values.map((value) => ({ label: printable(value), condition: `${path}=${value}` })) };
    });
}

function showFilters() {
  const { where } = choice();
  const inMenus = new Set();
  syncChildren(find(".menus", form), menus(), {
    key: ({ name }) => name,
    create: createMenu,
    update(menu, { name, options }) {
      syncChildren(menu, [{ label: `Any ${printable(name)}`, condition: "" }, ...options], {
        key: ({ condition }) => condition,
        create: ({ label, condition }) => new Option(label, condition),
      });
      menu.value = menu.dataset.chosen = where.find((one) => options.some(({ condition }) => condition === one)) ?? "";
      inMenus.add(menu.value);
    },
  });
  syncChildren(find("ul", form), where.filter((one) => !inMenus.has(one)), { key: (one) => one, create: createChip });
  box.hidden = !loadedAt;
  form.hidden = !loadedAt && !where.length;
  for (const note of document.querySelectorAll(".filtered")) {
    setText(note, where.length ? `Filtered by ${where.map(printable).join(", ")}.` : "");
  }
}

function createMenu({ name }) {
  const menu = element("select");
  menu.ariaLabel = `Filter by ${printable(name)}`;
  menu.addEventListener("change", () => replaceCondition(menu.dataset.chosen, menu.value));
  return menu;
}

function createChip(condition) {
  const button = removeButton(() => {
    replaceCondition(condition, "");
    box.focus();
  });
  button.ariaLabel = `Remove the filter ${printable(condition)}`;
  return element("li", "chip", element("code", "", printable(condition)), button);
}

function replaceCondition(old, condition) {
  choose({ where: [...choice().where.filter((one) => one !== old && one !== condition), condition] });
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  replaceCondition("", box.value.trim());
  box.value = "";
});
onChoice(showFilters);
showFilters();
