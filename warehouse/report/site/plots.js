// The plots. Plotly reads markup in its labels, so no user's text is ever passed to it.
"use strict";

const BLUE = "#1763a6", GREY = "#8a97a6", ORANGE = "#d9822b", GREEN = "#2e8b57", PURPLE = "#7a4fa3";
const DAY_MS = 86400000;
const pale = (color) => `${color}26`;
const inPercent = (value) => (value === null ? null : 100 * value);
const isoTime = (ms) => new Date(ms).toISOString().slice(0, 16);
const column = (rows, key) => rows.map((row) => row[key]);
const datesOf = (rows) => rows.map((row) => isoTime(row[0] * DAY_MS));
const titled = (text, more = {}) => ({ title: { text }, zeroline: false, ...more });

function draw(id, traces, xaxis, yaxis, shapes = []) {
  const layout = {
    xaxis, yaxis, shapes,
    margin: { l: 52, r: 12, t: 8, b: 40 },
    font: { family: "system-ui, sans-serif" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    bargap: 0.08,
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // A finger must scroll.
  };
  byId(id).querySelector(".empty")?.remove();
  Plotly.newPlot(id, traces, layout, { displayModeBar: false, responsive: true });
}

function leaveEmpty(id, why) {
  Plotly.purge(id);
  byId(id).replaceChildren(element("p", { className: "empty" }, why));
}

function line(x, y, name, color, dash = "solid") {
  const mode = y.filter(isKnown).length > 1 ? "lines" : "markers";
  return { x, y, name, mode, line: { color, dash }, marker: { color }, showlegend: Boolean(name) };
}

function band(x, low, high, color) {
  const edge = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip", showlegend: false };
  return [{ ...edge, y: low }, { ...edge, y: high, fill: "tonexty", fillcolor: pale(color) }];
}

// Rows hold a day first, a value at `index`, and its standard deviation after that.
function withBand(allRows, index, scale, name = "", color = BLUE) {
  const rows = allRows.filter((row) => isKnown(row[index]));
  const at = (sigmas) => rows.map((row) => scale * (row[index] + sigmas * row[index + 1]));
  return [...band(datesOf(rows), at(-2), at(2), color), line(datesOf(rows), at(0), name, color)];
}

function dots(x, y, bars) {
  return { x, y, mode: "markers", marker: { color: BLUE }, showlegend: false, error_y: { array: bars, color: `${BLUE}66`, width: 0 } };
}

function drawFleet() {
  const bars = { type: "bar", x: column(FLEET.histogram, "percent"), y: column(FLEET.histogram, "cells"), width: 0.9, marker: { color: BLUE } };
  draw("distribution", [bars], titled("SOH, %"), titled(MANY));
  const dates = column(FLEET.trend, "date"), quantile = (index) => FLEET.trend.map((day) => 100 * day.soh[index]);
  draw("trend", [...band(dates, quantile(0), quantile(2), BLUE), line(dates, quantile(1), "", BLUE)], { type: "date" }, titled("SOH, %"));

  const quarters = FLEET.replacements.map(({ quarter }) => `${quarter.slice(0, 4)} Q${(+quarter.slice(5, 7) + 2) / 3}`);
  const counts = (key) => column(FLEET.replacements, key);
  draw("replacements", [
    { type: "bar", x: quarters, y: counts("expected_cells"), name: "in the quarter", marker: { color: BLUE } },
    ...band(quarters, counts("cumulative_low"), counts("cumulative_high"), ORANGE),
    line(quarters, counts("cumulative_cells"), "in all, 90 % band", ORANGE),
  ], { type: "category", nticks: 4, tickangle: 0 }, titled(MANY, { rangemode: "tozero" }));

  const points = FLEET.audit[0].points;
  if (!points) return leaveEmpty("audit", "There is no audit yet. It needs capacity tests, and a run of fleetgauge validate.");
  const tested = column(points, 0), ends = [Math.min(...tested), Math.max(...tested)];
  const traces = [dots(tested, column(points, 1), column(points, 2)), line(ends, ends, "", GREY, "dot")];
  draw("audit", traces, titled("tested, % of the rated capacity"), titled("estimated ± 2σ, %"));
}

function drawPack(members, weakest) {
  const traces = members.map(({ cell_id: id, apart }, index) => ({
    ...line(datesOf(apart ?? []), column(apart ?? [], 1).map(inPercent), `No. ${index + 1}`, id === weakest ? ORANGE : `${GREY}66`),
    showlegend: id === weakest,
  }));
  draw("pack-apart", traces.sort((a, b) => a.showlegend - b.showlegend), { type: "date" }, titled("points of SOC"));
  const places = members.map((_, index) => index + 1);
  for (const [id, key] of [["pack-health", "soh"], ["pack-charge", "soc"]]) {
    const trace = dots(places, column(members, key).map(inPercent), members.map((cell) => 200 * cell[`${key}_std`]));
    draw(id, [trace], titled("No. of the cell", { dtick: Math.ceil(places.length / 12) }), titled(`${key.toUpperCase()}, %`));
  }
}

function drawHealth(periods, outlook) {
  const index = FLEET.usableBasis ? 6 : 1, traces = withBand(periods, index, 100);
  const unmeasured = periods.filter((period) => !period[5]);
  if (unmeasured.length) {
    traces.push({ ...line(datesOf(unmeasured), column(unmeasured, index).map(inPercent), "not measured", GREY), mode: "markers" });
  }
  if (outlook.length) {
    // The forecast is drawn to just past the end of life, and never squeezes the history to a sliver.
    const last = periods.at(-1), level = last[index], doubt = 1.645 * last[index + 1];
    const until = last[0] + 6 * (last[0] - periods[0][0]);
    const months = outlook.filter((month, at) => !at || (month[0] < until && outlook[at - 1][1] > FLEET.endOfLife));
    const rows = [[last[0], level, level - doubt, level + doubt], ...months];
    const [middle, low, high] = [1, 2, 3].map((at) => column(rows, at).map(inPercent));
    traces.push(...band(datesOf(rows), low, high, ORANGE), line(datesOf(rows), middle, "forecast, 90 % band", ORANGE, "dash"));
  }
  const limit = 100 * FLEET.endOfLife;
  const endOfLife = { type: "line", xref: "paper", x0: 0, x1: 1, y0: limit, y1: limit, line: { color: GREY, width: 1, dash: "dot" } };
  draw("health", traces, { type: "date" }, titled("% of the rated capacity"), [endOfLife]);
}

function drawExposure(bands) {
  const socs = Array.from({ length: 10 }, (_, band) => 10 * band + 5);
  const edges = [...new Set(column(bands, 1))].sort((a, b) => a - b);
  const z = edges.map((edge) => socs.map((soc) =>
    bands.find((band) => band[1] === edge && Math.round(100 * band[0]) + 5 === soc)?.[2] ?? null));
  const y = edges.map((edge) => (edge === null ? "unknown" : `${edge} to ${edge + 10}`));
  const map = { type: "heatmap", x: socs, y, z, colorscale: [[0, "#e8f0f7"], [1, BLUE]], colorbar: { thickness: 10 }, hoverongaps: false };
  draw("exposure", [map], titled("SOC, %", { showgrid: false }), titled("°C", { type: "category", automargin: true, showgrid: false }));
}

function drawCell(cell, details) {
  const periods = details.health ?? [];
  drawHealth(periods, details.outlook ?? []);
  draw("resistance", withBand(periods, 3, 1000), { type: "date" }, titled("mΩ"));
  drawExposure(details.exposure ?? []);

  const modes = [["lithium", BLUE], ["positive", GREEN], ["negative", PURPLE]];
  if (details.modes) {
    const traces = modes.flatMap(([name, color], at) => withBand(details.modes, 1 + 2 * at, 100, name, color));
    // One day has no band, so its errors are drawn as bars.
    if (details.modes.length === 1) {
      modes.forEach((_, at) => (traces[3 * at + 2].error_y = { array: [200 * details.modes[0][2 + 2 * at]] }));
    }
    draw("modes", traces, { type: "date", tickformat: "%Y-%m-%d", nticks: 4 }, titled("lost, %"));
  } else leaveEmpty("modes", "This cell's data cannot tell the modes apart.");

  if (details.spread) {
    const spread = (at, name, color) => line(datesOf(details.spread), column(details.spread, at).map((volts) => volts && 1000 * volts), name, color);
    draw("spread", [spread(1, "at rest", BLUE), spread(2, "under load", ORANGE)], { type: "date" }, titled("mV", { rangemode: "tozero" }));
  }

  // A point with no value breaks the line where the log has a gap of over 90 minutes.
  const points = (details.soc ?? []).flatMap((point, at, all) => (at && point[0] - all[at - 1][0] > 90 ? [[point[0] - 1, null, null], point] : [point]));
  const times = points.map((point) => isoTime(point[0] * 60000));
  const charge = [line(times, column(points, 1).map(inPercent), "estimate", BLUE)];
  if (points.some((point) => point[2] !== null)) {
    charge.unshift(line(times, column(points, 2).map(inPercent), "BMS", ORANGE));
  }
  draw("charge", charge, titled("UTC", { type: "date" }), titled("SOC, %", { range: [-3, 103] }));

  const type = FLEET.types.find((each) => each.cell_type === cell.cell_type);
  const curves = type ? [line(type.soc.map(inPercent), type.ocv_v, "cell type", GREY)] : [];
  for (const [at, other] of (type?.others ?? []).entries()) {
    curves.push(line(other.soc.map(inPercent), other.ocv_v, other.method, [ORANGE, GREEN, PURPLE][at % 3], "dash"));
  }
  if (details.curve) {
    curves.push(line(column(details.curve, 0).map(inPercent), column(details.curve, 1), "this cell, where visited", BLUE));
  }
  draw("curve", curves, titled("SOC, %"), titled("V"));
}
