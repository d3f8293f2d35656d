// Numbers, times and names as text.

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const threeDigits = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const twoDigits = new Intl.NumberFormat("en", { maximumSignificantDigits: 2 });
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const UNITS = [["day", 86400], ["hour", 3600], ["minute", 60], ["second", 1]];
// Controls and direction overrides, but not the joiners that scripts and emoji need.
const INVISIBLE = /(?![\u200c\u200d])[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;

/** A count, or under a half-life a weight. */
export const amount = (value) => (value < 100 ? threeDigits : whole).format(value);

/** An amount in at most seven characters. */
export const brief = (value) => (value < 1e6 ? amount(value) : compact.format(value));

export const counted = (value, noun) => `${amount(value)} ${noun}${value === 1 ? "" : "s"}`;

/** A lift: 1.4, 53 or 1,204. */
export const times = (value) => (value < 10 ? twoDigits : value < 1e5 ? whole : compact).format(value);

/** Never rounded to none or to all. */
export function percent(share) {
  if (share < 0.1) return `${twoDigits.format(share * 100)}%`;
  return `${Math.min(Math.round(share * 100), share < 1 ? 99 : 100)}%`;
}

/** A number as people type it, such as 1,000, 1 000 or 0,5 %, as the API takes it. */
export function plainNumber(text) {
  const typed = text.normalize("NFKC").trim().replace(/ +%$/, "%");
  if (/^[1-9]\d{0,2}([, '’]\d{3})+(\.\d+)?$/.test(typed)) return typed.replace(/[, '’]/g, "");
  return typed.replace(/^(\d+),(\d{1,2}|\d+%)$/, "$1.$2");
}

/** As the catalogue writes it, but 4.5 is 4.50. */
export const price = (text) => (/^\d+\.\d$/.test(text) ? `${text}0` : text);

export const score = (value) => value.toFixed(3);

// Bounds are rounded outwards, so that they still hold as shown.
export const scoreBelow = (value) => score(Math.floor(value * 1000) / 1000);
export const scoreAbove = (value) => score(Math.ceil(value * 1000) / 1000);

export function duration(seconds) {
  const [unit, size] = UNITS.find(([, size]) => seconds % size === 0) ?? UNITS.at(-1);
  return counted(seconds / size, unit);
}

/** In the reader's time zone, with the date unless it is today. */
export function moment(time) {
  const date = new Date(time);
  const dateStyle = date.toDateString() === new Date().toDateString() ? undefined : "medium";
  return date.toLocaleString("en-GB", { dateStyle, timeStyle: "medium" });
}

/** Spell out what can't be seen, so that two different names never look alike for that reason. */
export const printable = (text) =>
  text.replace(INVISIBLE, (character) => `\\u${character.codePointAt(0).toString(16).padStart(4, "0")}`);
