// The first page. All but its lists and plots stands before any large file has loaded.
"use strict";

const NEXT_STEP = {
  charge_leak: "Take the pack out of service and inspect it.",
  over_temperature: "Check the cooling and the cell.",
  over_voltage: "Check the charger and the balancing.",
  deep_discharge: "Inspect the cell before charging it fast.",
  cold_charging: "Check the heating and the charger's limits.",
  over_current: "Check the load and the current limits.",
  claim_due: "Confirm with a capacity test, and claim.",
  low_soh: "Plan its replacement.",
  knee: "Bring its replacement forward.",
  fast_fade: "Compare its duty and temperature with the others'.",
  rising_resistance: "Check its connections.",
  pack_drift: "See the pack for what it costs.",
  current_sensor: "Check the sensor before trusting its SOH.",
  cell_spread: "Have the pack balanced, and find its lowest cell.",
  voltage_sensor: "Check the sensor and the number of cells in series.",
  temperature_sensor: "Check the probe.",
  current_offset: "Zero the sensor.",
  bms_disagrees: "Recalibrate the BMS.",
  silent: "Check its logger.",
};

function fillActions(shown) {
  const { total = 0, safety_total: safety = 0 } = FLEET.actions[0] ?? {};
  const badge = ({ kind }) => element("span", { className: FLEET.safety.includes(kind) ? "badge danger" : "badge" }, words(kind));
  byId("actions-title").textContent = `Needs action: ${count(total)}${safety ? `, of which ${count(safety)} may be unsafe` : ""}`;
  fillTable("actions", [
    text("What", badge),
    text(capital(ONE), (row) => link("cell", row.cell_id) ?? (row.scope === "type" ? `all of ${row.subject}` : "several")),
    text("Pack", (row) => link("pack", row.pack_id) ?? ""),
    text("Since", (row) => row.since ?? ""),
    { ...text("Evidence", (row) => row.message), className: "wide" },
    { ...text("Next step", (row) => NEXT_STEP[row.kind]), className: "wide small" },
  ], FLEET.actions.slice(0, shown), "Nothing needs action.");
  const notes = [
    total > shown && `${count(Math.min(shown, FLEET.actions.length))} shown; the table alerts has them all.`,
    FLEET.totals.acknowledged && `Acknowledged alerts, which are not listed: ${count(FLEET.totals.acknowledged)}.`,
  ];
  byId("actions-note").textContent = notes.filter(Boolean).join(" ");
  Object.assign(byId("actions-more"), { hidden: FLEET.actions.length <= shown, onclick: () => fillActions(4 * shown) });
}

function fillSummary() {
  const { totals, replacements, audit: [audit] } = FLEET;
  const year = replacements[3];
  fillTiles("fleet-tiles", [
    [count(totals.cells), `${MANY}, ${count(totals.cells - totals.measured)} not yet measured`],
    [`${percent(totals.median_soh)} %`, "median SOH"],
    [withPrefix(totals.energy_wh, 0, "Wh"), `usable energy of the measured ${MANY}`],
    year
      ? [count(year.cumulative_cells), `${MANY} to replace in this quarter and the next three (${count(year.cumulative_low)} to ${count(year.cumulative_high)})`]
      : ["–", `${MANY} to replace`],
  ]);
  fillNotes("notes", FLEET.types.flatMap((type) => type.notes.map((note) => `${type.cell_type}: ${note}`)));
  byId("replacements-note").textContent = year?.unforecast_cells
    ? `${capital(MANY)} with no forecast yet, which are left out: ${count(year.unforecast_cells)}.` : "";
  byId("audit-note").textContent = audit.tests
    ? `${count(audit.tests)} tests: ${audit.error.toFixed(1)} points RMS, a bias of ${audit.bias.toFixed(1)}, and ${percent(audit.coverage, 0)} % within ±2σ.` : "";

  const statuses = ["claim_due", "at_risk", "on_track", "unknown", "expired"];
  fillTable("warranties", [
    text("Warranty", (row) => row.warranty),
    ...statuses.map((status) => number(words(status), (row) => count(row.statuses[status] ?? 0))),
  ], FLEET.warranties, "fleet.toml has no [warranties].");
  fillTable("events", [
    text("Kind", (row) => words(row.kind)),
    number("Events", (row) => count(row.events)),
    number(capital(MANY), (row) => count(row.cells)),
    number("Newest", (row) => row.newest),
  ], FLEET.events, `No ${ONE} has left its limits.`);
  fillTable("fleet-modes", [
    text("Type", (row) => row.cell_type),
    number(capital(MANY), (row) => count(row.cells)),
    ...["lithium", "positive", "negative"].map((mode) => number(mode, (row) => percent(row[`${mode}_loss`]))),
  ], FLEET.modes, "The data cannot tell the modes apart yet.");
  fillTable("test-plan", [
    text(capital(ONE), (row) => link("cell", row.cell_id)),
    { ...text("Why", (row) => row.reason), className: "wide" },
  ], FLEET.test_plan, "No test is proposed.");
  fillTable("quality", [
    text("Rule", (row) => row.rule),
    text("Action", (row) => row.action),
    number("Rows", (row) => count(row.row_count)),
    number(capital(MANY), (row) => count(row.cells)),
  ], FLEET.quality, "Every row was kept as it came.");
}

const alertColumn = { ...text("Alerts", (cell) => -cell.alerts.length, (cell) => words(cell.alerts)), className: "alert" };
const energyColumn = (title, key) =>
  number(title, (row) => row[`${key}_wh`], (row) => withPrefix(row[`${key}_wh`], row[`${key}_std_wh`], "Wh"));

// The rows of a list by id. Each knows its place, which names the file with its details.
function rowsOf(columns, key) {
  const names = Object.keys(columns);
  return new Map(columns[key].map((id, place) => {
    const row = { place };
    for (const name of names) row[name] = columns[name][place];
    return [id, row];
  }));
}

async function fillLists() {
  await loaded("lists");
  const cells = rowsOf(LISTS.cells, "cell_id"), packs = rowsOf(LISTS.packs, "pack_id");
  const soh = number("SOH ± 2σ, %", (cell) => cell.soh, (cell) => inPoints(cell.soh, cell.soh_std));
  browse("cells", [
    text(capital(ONE), (cell) => cell.cell_id, (cell) => link("cell", cell.cell_id)),
    soh,
    energyColumn("Energy", "energy"),
    text("Rests on", (cell) => words(cell.basis ?? "no estimate")),
    text("End of life", (cell) => cell.end_of_life_date),
    text("Type", (cell) => cell.cell_type),
    text("Pack", (cell) => cell.pack_id, (cell) => link("pack", cell.pack_id)),
    text("Last data", (cell) => cell.last_date),
    alertColumn,
  ], [...cells.values()], (cell) => [cell.cell_id, cell.cell_type, cell.pack_id, cell.basis, cell.tags, cell.alerts, words(cell.alerts)].join("\n"), soh, 50);
  const soce = number("SOCE ± 2σ, %", (pack) => pack.soce, (pack) => inPoints(pack.soce, pack.soce_std));
  browse("packs", [
    text("Pack", (pack) => pack.pack_id, (pack) => link("pack", pack.pack_id)),
    soce,
    energyColumn("Energy", "energy"),
    number("Cells", (pack) => pack.cells),
    text("Weakest cell", (pack) => pack.weakest_cell_id, (pack) => link("cell", pack.weakest_cell_id)),
    energyColumn("Unequal capacities cost", "cost"),
    energyColumn("Balancing gains", "gain"),
  ], [...packs.values()], (pack) => pack.pack_id, soce, 10);
  return { cell: cells, pack: packs };
}

byId("subtitle").textContent = `${FLEET.project} · ${FLEET.method} · data to ${FLEET.totals.date}`;
for (const node of document.querySelectorAll(".many")) node.textContent = capital(MANY);
byId("packs-section").hidden = !FLEET.totals.packs;
fillActions(10);
fillSummary();
const lists = fillLists();
