// Changes to the document that leave the reader's focus and selection alone. Nothing here parses markup.

export const find = (selector, root = document) => root.querySelector(selector);

export function element(tag, className = "", ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

export function removeButton(onClick) {
  const button = element("button", "remove", "×");
  button.type = "button";
  button.addEventListener("click", onClick);
  return button;
}

export const svgElement = (tag) => document.createElementNS("http://www.w3.org/2000/svg", tag);

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Like setText, with `spans in backticks` and --flags set as code. */
export function setProse(node, text) {
  if (node.textContent === text.replaceAll("`", "")) return;
  const parts = text.split(/(`[^`]*`|\B--[a-z][a-z-]*)/);
  node.replaceChildren(...parts.map((part, index) => (index % 2 ? element("code", "", part.replaceAll("`", "")) : part)));
}

const keys = new WeakMap();

/** Give `parent` a child per entry, in order. An entry keeps its node for as long as it keeps its key. */
export function syncChildren(parent, entries, { key, create, update }) {
  const old = new Map([...parent.children].map((node) => [keys.get(node), node]));
  const nodes = entries.map((entry, index) => {
    const node = old.get(key(entry)) ?? create(entry);
    old.delete(key(entry));
    keys.set(node, key(entry));
    update?.(node, entry, index);
    return node;
  });
  const wanted = new Set(nodes);
  for (const node of [...parent.children]) if (!wanted.has(node)) node.remove();
  let next = null;
  for (const node of nodes.reverse()) {
    if (node.contains(document.activeElement)) {
      // Moving a node would blur it, so what stands in its way moves instead.
      while (node.nextSibling !== next) parent.insertBefore(node.nextSibling, node);
    } else if (node.parentNode !== parent || node.nextSibling !== next) {
      parent.insertBefore(node, next);
    }
    next = node;
  }
}

/** Run `draw`, unless text is selected in the section. If the focused link goes, focus stays nearby. */
export function redraw(section, draw) {
  const selection = getSelection();
  const isSelected = selection.type === "Range" && !selection.isCollapsed && selection.containsNode(section, true);
  if (section.classList.toggle("held", isSelected)) return;
  const focused = section.contains(document.activeElement) ? document.activeElement : null;
  draw();
  if (focused && !focused.isConnected) {
    const twin = [...section.querySelectorAll("a")].find((link) => link.href === focused.href && link.offsetParent);
    (twin ?? find("h2", section)).focus({ preventScroll: true });
  }
}
