// Plot what a probe reads: the profile along a line, or a history through the test.
import { post } from "./api.js";
import { showChart, showNoChart } from "./chart.js";
import { byId, fillMenu, withUnit } from "./page.js";
import { state } from "./state.js";

const STEPS_AT_ONCE = 12;
const SWEEPS = 12;
const REDRAW_MS = 1000;
const AXES = { s_mm: "distance from A (mm)", step: "step", load_N: "load (N)", cycle: "cycle" };
// The columns that a probe may give, each with its label, and the unit and factor it is shown in.
const READINGS = {
  eyy: ["strain εyy", "%", 100],
  exx: ["strain εxx", "%", 100],
  exy: ["strain εxy", "%", 100],
  u_mm: ["u, with rigid motion", "µm", 1000],
  v_mm: ["v, with rigid motion", "µm", 1000],
  w_mm: ["w, with rigid motion", "µm", 1000],
  extension_mm: ["extension", "µm", 1000],
  strain: ["mean strain", "%", 100],
  cod_mm: ["opening", "µm", 1000],
  sliding_mm: ["sliding", "µm", 1000],
};

const inWords = ([x, y]) => `(${x.toFixed(2)}, ${y.toFixed(2)})`;

export function showChartNote(words) {
  byId("chart-note").textContent = byId("chart-note").title = words;
}

// Offer the readings that some rows have, and return the one that is chosen.
function chooseReading(rows) {
  const menu = byId("reading");
  const names = Object.keys(READINGS).filter((name) => rows.some((row) => name in row));
  if (names.join() !== [...menu.options].map(({ value }) => value).join()) {
    fillMenu(menu, names.map((name) => [name, READINGS[name][0]]), menu.value);
  }
  return menu.value;
}

const reasonFor = ({ step, note }) => (state.test.marks[step - 1] === "excluded" ? "excluded" : note);

// Say why values are missing, and what else the rows' notes say.
function remarksOn(rows, name, unitOfCount) {
  const missing = rows.filter((row) => (row[name] ?? null) === null);
  const reasons = [...new Set(missing.map(reasonFor))].slice(0, 2).join("; ");
  const caution = rows.find((row) => row.note && (row[name] ?? null) !== null)?.note;
  const lack = missing.length && `No value at ${missing.length} of ${rows.length} ${unitOfCount}: ${reasons}.`;
  return [caution && `Note: ${caution}.`, lack].filter(Boolean).join(" ");
}

function draw(rows, against, progress = "") {
  const name = chooseReading(rows);
  const [label, unit, factor] = READINGS[name];
  const column = (own, by = 1) => rows.map((row) => ((row[own] ?? null) === null ? null : row[own] * by));
  const isProfile = against === "s_mm";
  const remarks = progress || remarksOn(rows, name, isProfile ? "points" : "steps");
  const series = { x: column(against), y: column(name, factor), std: column(`${name}_std`, factor) };
  if (series.y.every((value) => value === null)) return showNoChart(remarks);
  if (series.x.every((value) => value === null)) return showNoChart(`This test has no ${AXES[against]}.`);
  if (!isProfile) Object.assign(series, { steps: column("step"), isJoined: !progress });
  showChartNote(remarks);
  return showChart([series], { title: AXES[against] }, { title: withUnit(label, unit) });
}

// Batches of neighbouring steps, in several sweeps, so that the first few already span a long test.
function batchesOf(count) {
  const steps = Array.from({ length: count }, (_, index) => index + 1);
  const batches = [];
  while (steps.length) batches.push(steps.splice(0, STEPS_AT_ONCE));
  const sweepOf = ([first]) => ((first - 1) / STEPS_AT_ONCE) % SWEEPS;
  return batches.sort((a, b) => sweepOf(a) - sweepOf(b));
}

// The latest history of each kind, so that going back to it reads nothing again.
const histories = {};

async function showHistory(probe, isWanted) {
  const count = state.test.marks.length;
  const key = JSON.stringify([probe, state.test.revision]);
  if (histories[probe.kind]?.key !== key) {
    histories[probe.kind] = { key, rows: [], batches: batchesOf(count) };
    showNoChart("Reading…");
  }
  const { rows, batches } = histories[probe.kind];
  let drawnAt = performance.now();
  while (batches.length && isWanted()) {
    const more = await post("api/probe", { ...probe, steps: batches[0] });
    if (!isWanted()) return;
    batches.shift();
    rows.push(...more);
    rows.sort((a, b) => a.step - b.step);
    if (performance.now() - drawnAt > REDRAW_MS) {
      await draw(rows, byId("against").value, `Read ${rows.length} of ${count} steps…`);
      drawnAt = performance.now();
    }
  }
  if (isWanted()) await draw(rows, byId("against").value);
}

export async function showProbe(isWanted) {
  if (!state.probe) return showNoChart("Choose Point, Line or Extensometer on the map, and draw it there.");
  const { kind, start, end } = state.probe;
  const place = kind === "point" ? `at ${inWords(start)}` : `from ${inWords(start)} to ${inWords(end)}`;
  byId("probe-place").textContent = `${place} mm`;
  if (kind !== "line") return showHistory(state.probe, isWanted);
  const rows = await post("api/probe", { ...state.probe, step: state.step.number });
  if (isWanted()) await draw(rows, "s_mm");
}

export function showOpening(isWanted) {
  return showHistory({ kind: "opening", behind_mm: byId("behind").valueAsNumber }, isWanted);
}
