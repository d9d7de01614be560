// The plots. Plotly reads markup in its labels, so no user's text is ever passed to it.
"use strict";

const BLUE = "#1763a6", PALE = "rgba(23, 99, 166, 0.15)", GREY = "#8a97a6", ORANGE = "#d9822b";
const DAY_MS = 86400000;
const inPercent = (value) => (value === null ? null : 100 * value);
const isoTime = (ms) => new Date(ms).toISOString().slice(0, 16);

function draw(id, traces, xaxis, yaxis, shapes = []) {
  const layout = {
    xaxis, yaxis, shapes,
    margin: { l: 56, r: 12, t: 8, b: 40 },
    font: { family: "system-ui, sans-serif" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    bargap: 0.08,
  };
  Plotly.newPlot(id, traces, layout, { displayModeBar: false, responsive: true });
}

const titled = (text, more = {}) => ({ title: { text }, zeroline: false, ...more });

function line(x, y, name, color, dash = "solid") {
  const mode = x.length > 1 ? "lines" : "markers";
  return { x, y, name, mode, line: { color, dash }, marker: { color }, showlegend: Boolean(name) };
}

function band(x, low, high, fillcolor = PALE) {
  const edge = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip", showlegend: false };
  return [{ ...edge, y: low }, { ...edge, y: high, fill: "tonexty", fillcolor }];
}

function withBand(x, values, stds, scale) {
  const at = (sigmas) => values.map((v, i) => (v === null ? null : scale * (v + sigmas * stds[i])));
  return [...band(x, at(-2), at(2)), line(x, at(0), "", BLUE)];
}

function drawFleet(measuredSoh) {
  const bars = { type: "histogram", x: measuredSoh.map(inPercent), nbinsx: 40, marker: { color: BLUE } };
  draw("distribution", [bars], titled("SOH, %"), titled("cells"));
  const column = (key) => FLEET.trend.map((day) => inPercent(day[key]));
  const dates = FLEET.trend.map((day) => day.date);
  const traces = [...band(dates, column("low"), column("high")), line(dates, column("middle"), "", BLUE)];
  draw("trend", traces, { type: "date" }, titled("SOH, %"));
}

function drawCell(cell, history) {
  const days = history.health ?? [];
  const column = (rows, index) => rows.map((row) => row[index]);
  const dates = days.map((day) => isoTime(day[0] * DAY_MS));
  const health = withBand(dates, column(days, 1), column(days, 2), 100);
  const unmeasured = days.map((day) => (day[5] ? null : 100 * day[1]));
  if (unmeasured.some((value) => value !== null)) {
    health.push({ ...line(dates, unmeasured, "not measured that day", GREY), mode: "markers" });
  }
  const limit = 100 * FLEET.endOfLife;
  const xaxis = { type: "date" };
  if (cell.end_of_life_date) {
    const now = dates.at(-1), soh = 100 * cell.soh;
    health.push(
      { x: [now, cell.earliest_date, cell.latest_date, now], y: [soh, limit, limit, soh], mode: "none",
        fill: "toself", fillcolor: "rgba(217, 130, 43, 0.15)", hoverinfo: "skip", showlegend: false },
      line([now, cell.end_of_life_date], [soh, limit], "forecast, 90 % interval", ORANGE, "dash"),
    );
    // A far forecast must not squeeze the history into a sliver.
    const first = days[0][0] * DAY_MS, last = days.at(-1)[0] * DAY_MS;
    xaxis.range = [dates[0], isoTime(Math.min(Date.parse(cell.latest_date), last + 3 * (last - first)))];
  }
  const endOfLife = { type: "line", xref: "paper", x0: 0, x1: 1, y0: limit, y1: limit,
    line: { color: GREY, width: 1, dash: "dot" } };
  draw("health", health, xaxis, titled("SOH, %"), [endOfLife]);
  draw("resistance", withBand(dates, column(days, 3), column(days, 4), 1000), { type: "date" }, titled("mΩ"));

  const points = history.soc ?? [];
  const times = points.map((point) => isoTime(point[0] * 60000));
  const charge = [line(times, column(points, 1).map(inPercent), "estimate", BLUE)];
  if (points.some((point) => point[2] !== null)) {
    charge.unshift(line(times, column(points, 2).map(inPercent), "BMS", ORANGE));
  }
  draw("charge", charge, titled("UTC", { type: "date" }), titled("SOC, %", { range: [-3, 103] }));

  const type = FLEET.types.find((each) => each.cell_type === cell.cell_type);
  const curves = type ? [line(type.soc.map(inPercent), type.ocv_v, "cell type", GREY, "dash")] : [];
  if (history.curve) {
    const visited = history.curve.map((point) => (point[2] ? point[1] : null));
    curves.push(line(column(history.curve, 0).map(inPercent), visited, "this cell, where visited", BLUE));
  }
  draw("curve", curves, titled("SOC, %"), titled("V"));
}
