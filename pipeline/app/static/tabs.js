// Choose what the chart shows, and draw it again when that changes.
import { showNoChart } from "./chart.js";
import { showCurves } from "./curves.js";
import { byId } from "./page.js";
import { showChartNote, showOpening, showProbe } from "./probes.js";
import { listen, state } from "./state.js";

const TABS = { curves: showCurves, probe: showProbe, opening: showOpening };

let tab = "curves";
let latest = 0;
let revision = null;

const showsProfile = () => tab === "probe" && state.probe?.kind === "line";

async function redraw() {
  const own = ++latest;
  const isWanted = () => own === latest;
  showChartNote(tab === "curves" ? "Click a point to go to its step." : "");
  delete byId("chart").dataset.shows;
  try {
    await TABS[tab](isWanted);
    if (isWanted()) byId("chart").dataset.shows = tab;
  } catch (error) {
    if (isWanted()) showNoChart(error.message);
  }
}

function choose(name) {
  tab = name;
  for (const button of document.querySelectorAll("[data-tab]")) button.ariaSelected = button.dataset.tab === tab;
  for (const part of document.querySelectorAll("[data-for]")) part.hidden = !part.dataset.for.includes(tab);
  if (showsProfile()) byId("against-choice").hidden = true;
  if (tab === "probe" && !state.probe) byId("against-choice").hidden = byId("reading").hidden = true;
  if (state.step) redraw();
}

for (const button of document.querySelectorAll("[data-tab]")) button.onclick = () => choose(button.dataset.tab);
byId("chart-bar").addEventListener("change", redraw);
listen(["probe"], () => choose("probe"));
// The chart waits for the step, so that the map is the first thing to appear.
listen(["step"], () => {
  if (state.test.revision !== revision || showsProfile()) redraw();
  revision = state.test.revision;
});
choose(tab);
