"use strict";
// Helpers that build HTML and SVG elements. Children that are strings become text, so
// a user's name is never read as markup.

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else element.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity)) if (child) element.append(child);
  return element;
}

const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const byId = (id) => document.getElementById(id);
const cut = (text, length) => (text.length > length ? text.slice(0, length - 1) + "…" : text);
const isNumber = (text) => /^(-|[+-]?[\d.,]+(%| ms)?)$/.test(text);
const inWordOrder = new Intl.Collator("en", { numeric: true }).compare;

// A click on a heading calls sort(column, compare). Missing values come last in both directions.
function makeSortable(headings, sort) {
  headings.forEach((heading, column) => {
    const click = () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      for (const other of headings) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      sort(column, (a, b) => {
        if (a === null || b === null) return (a === null) - (b === null);
        return sign * (typeof a === "number" ? a - b : inWordOrder(a, b));
      });
    };
    heading.replaceChildren(html("button", {}, heading.textContent));
    heading.addEventListener("click", click);
  });
}

// Align the columns that hold only numbers to the right, and say which they are.
function alignNumbers(table) {
  return [...table.rows[0].cells].map((heading, column) => {
    const cells = [...table.tBodies[0].rows].map((row) => row.cells[column]);
    const texts = cells.map((cell) => cell.firstChild?.textContent.trim()).filter(Boolean);
    const numeric = texts.length > 0 && texts.every(isNumber);
    const kind = numeric ? "number" : texts.some((text) => text.length > 30) ? "words" : null;
    if (kind) for (const cell of [heading, ...cells]) cell.classList.add(kind);
    return numeric;
  });
}
