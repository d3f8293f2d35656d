// A list as a CSV file that a spreadsheet opens as text.

import { element } from "./dom.js";

const FORMULA_START = /^[=+\-@\t\r＝＋－＠]/;
// Without it, Excel reads the file in the system's own code page.
const BYTE_ORDER_MARK = "\ufeff";

export function downloadCsv(name, entries) {
  const columns = Object.keys(entries[0]);
  const rows = [columns, ...entries.map((entry) => columns.map((column) => cell(entry[column])))];
  const text = BYTE_ORDER_MARK + rows.map((row) => `${row.join(",")}\r\n`).join("");
  const link = element("a");
  link.href = URL.createObjectURL(new Blob([text], { type: "text/csv;charset=utf-8" }));
  link.download = `${name}.csv`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

function cell(value) {
  if (typeof value !== "string") return value ?? "";
  // Where the list separator is a semicolon or a tab, a spreadsheet starts a new cell after one, quotes or not.
  const guarded = value.split(/(?<=[;\t\r\n] *)/).map((part) => (FORMULA_START.test(part) ? `'${part}` : part));
  return `"${guarded.join("").replaceAll('"', '""')}"`;
}
