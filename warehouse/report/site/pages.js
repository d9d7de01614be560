// The fleet page and the cell view. All text enters the page as text nodes, never as markup.
"use strict";

const HISTORIES = {};
const PAGE_ROWS = 100;
const byId = (id) => document.getElementById(id);
const cells = new Map(FLEET.cells.map((cell, index) => [cell.cell_id, Object.assign(cell, { index, alerts: [] })]));
for (const alert of FLEET.alerts) cells.get(alert.cell_id)?.alerts.push(alert);

const isMeasured = (cell) => cell.status !== null && cell.status !== "prior";
const percent = (value) => (100 * value).toFixed(1);
const figure = (value) => (value === null ? "–" : value.toPrecision(4));
const kindName = (alert) => alert.kind.replaceAll("_", " ").replace(/soh|bms/, (word) => word.toUpperCase());
const tagTexts = (cell) => Object.entries(cell.tags).map(([name, value]) => `${name}: ${value}`);
const sohText = (cell) => (isMeasured(cell) ? `${percent(cell.soh)} ± ${percent(2 * cell.soh_std)}` : "–");
const milliohms = (cell) => (isMeasured(cell) && cell.resistance_ohm !== null ? 1000 * cell.resistance_ohm : null);
const ifMeasured = (key) => (cell) => (isMeasured(cell) ? cell[key] : null);

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

const cellLink = (row) => element("a", { href: `#cell=${encodeURIComponent(row.cell_id)}` }, row.cell_id);

function fillTiles(id, tiles) {
  byId(id).replaceChildren(...tiles.map(([value, label]) =>
    element("div", { className: "tile" }, element("b", {}, value), label)));
}

function fillNotes(id, texts) {
  byId(id).replaceChildren(...texts.map((text) => element("li", {}, text)));
}

// A column has a title, a `value` to sort by, and optionally a `show` and a `className`.
function fillTable(id, columns, rows, whenEmpty, heading = (column) => element("th", {}, column.title)) {
  const head = columns.map((column) => Object.assign(heading(column), { className: column.className === "number" ? "number" : "" }));
  const body = rows.map((row) => element("tr", {}, ...columns.map((column) =>
    element("td", { className: column.className ?? "" }, (column.show ?? column.value)(row) ?? "–"))));
  if (!rows.length) body.push(element("tr", {}, element("td", { colSpan: columns.length }, whenEmpty)));
  byId(id).replaceChildren(element("thead", {}, element("tr", {}, ...head)), element("tbody", {}, ...body));
}

const CELL_COLUMNS = [
  { title: "Cell", value: (cell) => cell.cell_id, show: cellLink },
  { title: "Type", value: (cell) => cell.cell_type },
  { title: "Pack", value: (cell) => cell.pack_id },
  { title: "SOH ± 2σ, %", value: ifMeasured("soh"), show: sohText, className: "number" },
  { title: "Capacity, Ah", value: ifMeasured("capacity_ah"), show: (cell) => figure(ifMeasured("capacity_ah")(cell)), className: "number" },
  { title: "Resistance, mΩ", value: milliohms, show: (cell) => figure(milliohms(cell)), className: "number" },
  { title: "Status", value: (cell) => cell.status ?? "no estimate" },
  { title: "End of life", value: (cell) => cell.end_of_life_date },
  { title: "Last data", value: (cell) => cell.last_date },
  { title: "Alerts", value: (cell) => -cell.alerts.length, show: (cell) => cell.alerts.map(kindName).join(", "), className: "alert" },
];
const view = { column: CELL_COLUMNS[3], sign: 1, rows: PAGE_ROWS };
const collator = new Intl.Collator(undefined, { numeric: true });

function compare(first, second) {
  const a = view.column.value(first), b = view.column.value(second);
  if (a === null || b === null) return (a === null) - (b === null);
  return view.sign * (typeof a === "string" ? collator.compare(a, b) : a - b);
}

function sortingHeading(column) {
  const onclick = () => {
    Object.assign(view, { sign: view.column === column ? -view.sign : 1, column });
    fillCells();
  };
  const ariaSort = view.column !== column ? "none" : view.sign > 0 ? "ascending" : "descending";
  return element("th", { ariaSort }, element("button", { onclick }, column.title));
}

function fillCells() {
  const wanted = byId("search").value.trim().toLowerCase();
  const words = (cell) => [cell.cell_id, cell.cell_type, cell.pack_id, cell.status, ...tagTexts(cell), ...cell.alerts.map(kindName)];
  const found = FLEET.cells.filter((cell) => words(cell).join("\n").toLowerCase().includes(wanted)).sort(compare);
  fillTable("cells", CELL_COLUMNS, found.slice(0, view.rows), "No cell matches.", sortingHeading);
  byId("shown").textContent = `${Math.min(view.rows, found.length)} of ${found.length} shown`;
  byId("more").hidden = found.length <= view.rows;
}

function fillFleet() {
  const soh = FLEET.cells.filter(isMeasured).map((cell) => cell.soh).sort((a, b) => a - b);
  const median = (soh[(soh.length - 1) >> 1] + soh[soh.length >> 1]) / 2;
  fillTiles("fleet-tiles", [
    [FLEET.cells.length, `cells, ${FLEET.cells.length - soh.length} not yet measured`],
    [soh.length ? `${percent(median)} %` : "–", "median SOH"],
    [soh.length ? `${percent(soh[0])} %` : "–", "lowest SOH"],
    [FLEET.cells.filter((cell) => cell.alerts.length).length, "cells need attention"],
  ]);
  fillNotes("notes", FLEET.types.flatMap((type) => type.notes.map((note) => `${type.cell_type}: ${note}`)));
  drawFleet(soh);
  fillTable("alerts", [
    { title: "Cell", value: cellLink },
    { title: "Alert", value: kindName, className: "alert" },
    { title: "Evidence", value: (alert) => alert.message },
  ], FLEET.alerts, "No alerts.");
  fillCells();
  fillTable("quality", [
    { title: "Rule", value: (row) => row.rule },
    { title: "Action", value: (row) => row.action },
    { title: "Rows", value: (row) => row.row_count.toLocaleString("en"), className: "number" },
    { title: "Cells", value: (row) => row.cells, className: "number" },
  ], FLEET.quality, "Every row was kept as it came.");
}

function fillCell(cell) {
  byId("cell-name").textContent = cell.cell_id;
  const facts = [cell.cell_type, cell.pack_id && `pack ${cell.pack_id}`, ...tagTexts(cell), `last data ${cell.last_date}`];
  byId("cell-facts").textContent = facts.filter(Boolean).join(" · ");
  fillTiles("cell-tiles", [
    [sohText(cell), `SOH ± 2σ, % (${cell.status ?? "no estimate"})`],
    [`${figure(ifMeasured("usable_capacity_ah")(cell))} Ah`, "usable capacity"],
    [`${figure(milliohms(cell))} mΩ`, "resistance"],
    cell.end_of_life_date
      ? [cell.end_of_life_date, `end of life; 90 % interval ${cell.earliest_date} to ${cell.latest_date}`]
      : ["–", `end of life: ${cell.reason ?? "no estimate"}`],
  ]);
  fillNotes("cell-alerts", cell.alerts.map((alert) => alert.message));
  const file = Math.floor(cell.index / FLEET.cellsPerFile);
  const onload = () => cell === chosenCell() && drawCell(cell, HISTORIES[file][cell.index % FLEET.cellsPerFile]);
  if (file in HISTORIES) onload();
  else document.head.append(element("script", { src: `fleetgauge-data/cells-${file}.js`, onload }));
}

const chosenCell = () => cells.get(new URLSearchParams(location.hash.slice(1)).get("cell"));

function route() {
  const cell = chosenCell();
  byId("fleet").hidden = Boolean(cell);
  byId("cell").hidden = !cell;
  if (cell) {
    fillCell(cell);
    scrollTo(0, 0);
  } else fillFleet();
}

byId("subtitle").textContent = `${FLEET.project} · ${FLEET.method} · data to ${FLEET.trend.at(-1).date}`;
byId("search").oninput = () => { view.rows = PAGE_ROWS; fillCells(); };
byId("more").onclick = () => { view.rows *= 3; fillCells(); };
addEventListener("hashchange", route);
route();
