// The parts that pages are made of. All text enters the page as text nodes, never as markup.
"use strict";

const byId = (id) => document.getElementById(id);
const isKnown = (value) => value !== null && value !== undefined;
const count = (value) => value.toLocaleString("en", { maximumFractionDigits: value < 100 ? 1 : 0 });
const percent = (value, digits = 1) => (isKnown(value) ? (100 * value).toFixed(digits) : "–");
const words = (name) => name.replaceAll("_", " ").replace(/\b(soh|bms)\b/g, (word) => word.toUpperCase());

// Where an id is a whole pack that is logged as one, the page speaks of batteries.
const [ONE, MANY] = FLEET.totals.are_batteries ? ["battery", "batteries"] : ["cell", "cells"];
const capital = (word) => word[0].toUpperCase() + word.slice(1);

// A value ± 2σ, to the digits that its error allows.
function withBar(value, std, unit = "", scale = 1) {
  if (!isKnown(value)) return "–";
  const bar = 2 * scale * std;
  const digits = Math.min(Math.max(1 - Math.floor(Math.log10(bar || Math.abs(scale * value) / 10 || 1)), 0), 3);
  const text = (number) => number.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
  return `${text(scale * value)}${bar ? ` ± ${text(bar)}` : ""}\u00a0${unit}`.trim();
}

function withPrefix(value, std, unit) {
  const [scale, prefix] = value >= 1e6 ? [1e-6, "M"] : value >= 1e3 ? [1e-3, "k"] : [1, ""];
  return withBar(value, std, prefix + unit, scale);
}

const inPoints = (value, std) => (isKnown(value) ? `${percent(value)} ± ${percent(2 * std)}` : "–");

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

const link = (subject, id) => (isKnown(id) ? element("a", { href: `#${subject}=${encodeURIComponent(id)}` }, id) : null);

const loads = {};
function loaded(name) {
  return (loads[name] ??= new Promise((onload, onerror) =>
    document.head.append(element("script", { src: `fleetgauge-data/${name}.js`, onload, onerror }))));
}

function fillTiles(id, tiles) {
  byId(id).replaceChildren(...tiles.map(([value, label]) =>
    element("div", { className: "tile" }, element("b", {}, value), label)));
}

function fillNotes(id, texts) {
  byId(id).replaceChildren(...texts.map((text) => element("li", {}, text)));
}

// A column has a title and a `value` to sort by, and optionally a `show` and a `className`.
const text = (title, value, show) => ({ title, value, show });
const number = (title, value, show) => ({ title, value, show, className: "number" });

function fillTable(id, columns, rows, whenEmpty, heading = (column) => element("th", {}, column.title)) {
  const head = columns.map((column) => Object.assign(heading(column), { className: column.className === "number" ? "number" : "" }));
  const body = rows.map((row) => element("tr", {}, ...columns.map((column) =>
    element("td", { className: column.className ?? "" }, (column.show ?? column.value)(row) ?? "–"))));
  byId(id).replaceChildren(...(rows.length
    ? [element("thead", {}, element("tr", {}, ...head)), element("tbody", {}, ...body)]
    : [element("caption", {}, whenEmpty)]));
}

// A table that can be searched, sorted and lengthened. `searched` gives the text of a row.
function browse(id, columns, rows, searched, firstColumn, pageRows) {
  const view = { column: firstColumn, sign: 1, rows: pageRows };
  const collator = new Intl.Collator(undefined, { numeric: true });

  function compare(first, second) {
    const a = view.column.value(first), b = view.column.value(second);
    if (a === null || b === null) return (a === null) - (b === null);
    return view.sign * (typeof a === "string" ? collator.compare(a, b) : a - b);
  }

  function heading(column) {
    const onclick = () => fill({ sign: view.column === column ? -view.sign : 1, column });
    const ariaSort = view.column !== column ? "none" : view.sign > 0 ? "ascending" : "descending";
    return element("th", { ariaSort }, element("button", { onclick }, column.title));
  }

  function fill(change) {
    Object.assign(view, change);
    const wanted = byId(`${id}-search`).value.trim().toLowerCase();
    const found = rows.filter((row) => !wanted || searched(row).toLowerCase().includes(wanted)).sort(compare);
    fillTable(id, columns, found.slice(0, view.rows), "Nothing matches.", heading);
    byId(`${id}-shown`).textContent = `${count(Math.min(view.rows, found.length))} of ${count(found.length)} shown`;
    byId(`${id}-more`).hidden = found.length <= view.rows;
  }

  byId(`${id}-search`).oninput = () => fill({ rows: pageRows });
  byId(`${id}-more`).onclick = () => fill({ rows: 3 * view.rows });
  fill({});
}
