// The picture of the pair graph: lines in SVG, under names in HTML.

import { explain, get } from "./api.js";
import { choice } from "./choice.js";
import { element, find, redraw, setText, svgElement, syncChildren } from "./dom.js";
import { filters } from "./filters.js";
import { counted, score } from "./format.js";
import { arrange, placeOnRing } from "./graph-layout.js";
import { itemLink } from "./item-link.js";
import { labelOf } from "./names.js";

// A pair enters among the best 60 and leaves below the best 66, so near ties don't make it flicker.
const [ENTERS, LEAVES] = [60, 66];
const LARGE_GROUP = 9;
const LONG_NAME = 18;

const section = find("#graph");
const pairKey = ({ a, b }) => JSON.stringify([a, b]);
const shelfOf = ({ items }) => (items.length === 2 ? "couples" : items.length < LARGE_GROUP ? "small" : "large");
let groups = [];
let drawnFor = null;

export async function refreshGraph(signal) {
  const parameters = { measure: choice().measure, ...filters(), k: LEAVES };
  // The picture for an earlier choice must not pass for this one's.
  if (JSON.stringify(parameters) !== drawnFor) draw([]);
  drawnFor = JSON.stringify(parameters);
  let pairs = [];
  try {
    ({ pairs } = await get("pairs", parameters, signal));
  } catch (error) {
    if (!explain(error)) return;
  }
  redraw(section, () => draw(pairs));
}

function draw(ranked) {
  const drawn = new Set(groups.flatMap((group) => group.pairs.map(pairKey)));
  const pairs = ranked.filter((pair, rank) => rank < ENTERS || drawn.has(pairKey(pair)));
  groups = arrange(pairs, groups);
  section.hidden = !pairs.length;
  const names = groups.flatMap((group) => group.items.map(labelOf));
  // Never taken back, since it moves everything.
  if (names.filter((name) => name.length > LONG_NAME).length > names.length / 4) section.classList.add("long-names");
  setText(
    find("header p", section),
    `${counted(pairs.length, "top pair")} in ${counted(groups.length, "group")}. Thicker lines join more similar products.`,
  );
  for (const shelf of ["large", "small", "couples"]) {
    syncChildren(find(`.${shelf}`, section), groups.filter((group) => shelfOf(group) === shelf), {
      key: (group) => group.items[0],
      create: createRing,
      update: (ring, group) => drawRing(ring, group, pairs[0].similarity),
    });
  }
}

function createRing() {
  const lines = svgElement("svg");
  lines.setAttribute("viewBox", "-1 -1 2 2");
  lines.setAttribute("preserveAspectRatio", "none");
  lines.ariaHidden = "true";
  return element("div", "ring", lines, element("ul"));
}

/** Lines are scaled to the `best` similarity, which in many streams is far below 1. */
function drawRing(ring, { items, pairs }, best) {
  const places = new Map(items.map((item, index) => [item, placeOnRing(index, items.length)]));
  ring.style.setProperty("--rows", Math.ceil(items.length / 2));
  find("ul", ring).ariaLabel = `Group of ${items.length} products`;
  syncChildren(find("ul", ring), items, {
    key: (item) => item,
    create: (item) => element("li", "", itemLink(item)),
    update(label, item) {
      const { x, y } = places.get(item);
      const partners = pairs.flatMap(({ a, b }) => (a === item ? [b] : b === item ? [a] : []));
      label.className = x < 0 ? "left" : "right";
      label.style.setProperty("--x", Math.abs(x));
      label.style.setProperty("--y", y);
      label.firstChild.ariaDescription = `Paired with ${partners.map(labelOf).sort().join(", ")}`;
    },
  });
  syncChildren(find("svg", ring), pairs, {
    key: pairKey,
    create: () => svgElement("path").appendChild(svgElement("title")).parentNode,
    update(line, { a, b, similarity }) {
      // On a large ring, straight lines between close items would run through the items between them.
      line.setAttribute("d", path(places.get(a), places.get(b), items.length < LARGE_GROUP ? 0 : 0.45));
      line.style.setProperty("--strength", similarity / best);
      line.classList.toggle("chosen", choice().item.some((item) => item === a || item === b));
      setText(line.firstChild, `${labelOf(a)} + ${labelOf(b)}: ${score(similarity)}`);
    },
  });
}

function path(from, to, bend) {
  const pull = (1 - bend) / 2;
  return `M${from.x} ${from.y}Q${(from.x + to.x) * pull} ${(from.y + to.y) * pull} ${to.x} ${to.y}`;
}
