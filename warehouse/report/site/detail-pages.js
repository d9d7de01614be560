// The views of a pack and of a cell, and the choice of page from the address.
"use strict";

const DETAILS = {};
const EVENT_UNITS = { over_voltage: "V", deep_discharge: "V", over_temperature: "°C", cold_charging: "°C", over_current: "A" };

function energyTiles(energy) {
  const nominal = energy.certified_by === "rated_capacity" ? ", against a nominal energy" : "";
  const window = isKnown(energy.window_energy_wh) ? ", by the BMS's window" : "";
  return [
    isKnown(energy.usable_energy_wh) || !window
      ? [withPrefix(energy.usable_energy_wh, energy.usable_energy_std_wh, "Wh"), "usable energy"]
      : [withPrefix(energy.window_energy_wh, energy.window_energy_std_wh, "Wh"), "energy between the BMS's 0 and 100 %"],
    [`${inPoints(energy.soce, energy.soce_std)} %`, `state of certified energy${window}${nominal}`],
    [withPrefix(energy.power_w, energy.power_std_w, "W"), energy.reason?.match(/power: [^;]*/)?.[0] ?? "power for 10 s at half charge"],
    [`${inPoints(energy.round_trip_efficiency, energy.round_trip_efficiency_std)} %`, "round-trip efficiency"],
    [withBar(energy.usable_capacity_ah, energy.usable_capacity_std_ah, "Ah"), "usable capacity"],
    [withBar(energy.self_discharge_per_month, energy.self_discharge_std, "%", 100),
      isKnown(energy.self_discharge_per_month) ? "self-discharge in a month" : "self-discharge: too little rest to tell"],
  ];
}

function fillPack(pack, { energy, members, alerts }, cells) {
  byId("pack-name").textContent = pack.pack_id;
  byId("pack-facts").textContent = [`${pack.cells} cells in series`, `data to ${energy.date}`, energy.reason].filter(Boolean).join(" · ");
  fillNotes("pack-alerts", alerts ?? []);
  fillTiles("pack-tiles", [
    [pack.weakest_cell_id ?? "–", "weakest cell: it is empty first"],
    ...energyTiles(energy),
    [withPrefix(energy.weakest_cell_cost_wh, energy.weakest_cell_cost_std_wh, "Wh"), "lost to unequal capacities"],
    [withPrefix(energy.balancing_gain_wh, energy.balancing_gain_std_wh, "Wh"), "to recover by balancing"],
  ]);
  fillTable("members", [
    text("No.", (cell) => members.indexOf(cell) + 1),
    text("Cell", (cell) => link("cell", cell.cell_id)),
    number("SOH ± 2σ, %", (cell) => inPoints(cell.soh, cell.soh_std)),
    number("Mean SOC, %", (cell) => percent(cell.soc)),
    number("Loss against the pack, % a month", (cell) => inPoints(cell.leak, cell.leak_std)),
    { ...alertColumn, show: (cell) => words(cells.get(cell.cell_id).alerts) },
  ], members, "");
  return () => drawPack(members, pack.weakest_cell_id);
}

function fillCell(cell, details) {
  const { forecast } = details;
  byId("cell-name").textContent = cell.cell_id;
  const facts = [cell.cell_type, cell.tags, `last data ${cell.last_date}`, isKnown(details.full_cycles) && `${count(details.full_cycles)} full cycles`];
  byId("cell-facts").replaceChildren(facts.filter(Boolean).join(" · "), ...(cell.pack_id ? [" · in ", link("pack", cell.pack_id)] : []));
  fillNotes("cell-alerts", (details.alerts ?? []).map((alert) => [
    `${alert.message} Since ${alert.since}.`, alert.acknowledged && `Acknowledged on ${alert.acknowledged}.`, alert.note,
  ].filter(Boolean).join(" ")));
  fillTiles("cell-tiles", [
    [`${inPoints(cell.soh, cell.soh_std)} %`, `SOH; rests on: ${words(cell.basis ?? "no estimate")}`],
    cell.end_of_life_date
      ? [cell.end_of_life_date, `end of life; 90 % interval ${forecast.earliest_date} to ${forecast.latest_date}`]
      : ["–", `end of life: ${forecast?.reason ?? "no estimate"}`],
    ...energyTiles(details.energy ?? {}),
  ]);
  byId("cell-explanation").textContent = details.explanation ?? (cell.basis === "bms"
    ? "The energy that was counted for each step of the BMS's SOC. It is only as true as that SOC."
    : "Only the default method explains its figures.");
  byId("spread-section").hidden = !details.spread;
  byId("health-title").textContent = `${FLEET.usableBasis ? "Usable capacity" : "State of health"}, ±2σ, and its forecast`;
  fillTable("cell-warranties", [
    text("Warranty", (row) => row.warranty),
    text("Status", (row) => words(row.status)),
    text("Ends", (row) => row.end_date),
    number("Now, %", (row) => percent(row.now, 0)),
    { ...text("By the end, %", (row) => row.reason ?? percent(row.by_end, 0)), className: "wide" },
  ], details.warranties ?? [], "No warranty covers it.");
  fillTable("cell-events", [
    text("Began, UTC", (row) => row.start),
    text("Kind", (row) => words(row.kind)),
    number("Worst", (row) => (isKnown(row.value) ? `${row.value.toPrecision(4)} ${EVENT_UNITS[row.kind] ?? ""}` : null)),
  ], details.events ?? [], "It has stayed within its limits.");
  return () => drawCell(cell, details);
}

// Files load in their own time, so each step checks that the address is still the same.
async function route() {
  const address = location.hash, chosen = new URLSearchParams(address.slice(1));
  let page = "fleet", draw = drawFleet;
  for (const [subject, fill] of [["pack", fillPack], ["cell", fillCell]]) {
    const row = chosen.has(subject) && (await lists)[subject].get(chosen.get(subject));
    if (!row) continue;
    const file = `${subject}s-${Math.floor(row.place / FLEET.detailsPerFile)}`;
    const [{ cell: cells }] = await Promise.all([lists, loaded(file)]);
    if (address !== location.hash) return;
    [page, draw] = [subject, fill(row, DETAILS[file][row.place % FLEET.detailsPerFile], cells)];
    scrollTo(0, 0);
  }
  for (const main of document.querySelectorAll("main")) main.hidden = main.id !== page;
  await lists;
  await loaded("plotly");
  if (address === location.hash) draw();
}

addEventListener("hashchange", route);
route();
