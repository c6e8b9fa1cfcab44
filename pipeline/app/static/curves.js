// Plot any column of the results, or of the growth table, against any other.
import { get } from "./api.js";
import { showChart, showNoChart } from "./chart.js";
import { byId, fillMenu, withUnit } from "./page.js";
import { listen, state } from "./state.js";

const columns = () => state.test.columns[byId("rows").value];

function offerColumns(keepChoice) {
  const names = columns().map(({ name }) => [name, name]);
  const usual = { "x-column": ["step", "cycle"], "y-column": ["K_I", "a_mm", "dK", "load_N"] };
  for (const [id, preferred] of Object.entries(usual)) {
    fillMenu(byId(id), names, keepChoice && byId(id).value, ...preferred);
    columns().forEach(({ meaning }, index) => (byId(id).options[index].title = meaning));
  }
}

function axisOf(letter) {
  const { name, unit } = columns().find((column) => column.name === byId(`${letter}-column`).value);
  return { title: withUnit(name, unit), isLog: byId(`log-${letter}`).checked };
}

export async function showCurves(isWanted) {
  const [rows, x, y] = ["rows", "x-column", "y-column"].map((id) => byId(id).value);
  const series = await get(`api/curves?${new URLSearchParams({ rows, x, y })}`);
  if (!isWanted()) return;
  if (series.length) await showChart(series, axisOf("x"), axisOf("y"));
  else showNoChart(`No row has both ${x} and ${y}.`);
}

let hadCycles = false;
byId("rows").addEventListener("change", () => {
  const hasCycles = byId("rows").value === "cycles";
  offerColumns(hasCycles === hadCycles);
  hadCycles = hasCycles;
});
listen(["test"], () => {
  for (const option of byId("rows").options) option.disabled = !state.test.columns[option.value].length;
  offerColumns(true);
});
