// The header: which store and analysis are under review.
import { get, post } from "./api.js";
import { byId, fillMenu, showProblem } from "./page.js";
import { listen, update, state } from "./state.js";

export async function loadTest() {
  update({ test: await get("api/test") });
}

async function open(choice) {
  try {
    await post("api/open", choice);
    location.replace("review");
  } catch (error) {
    showProblem(error);
    showHeader();
  }
}

function showHeader() {
  const { name, stores, analysis, analyses, headline } = state.test;
  document.title = `${name} – cracktip`;
  fillMenu(byId("store"), stores.map((store) => [store, store]), name);
  fillMenu(byId("analysis"), analyses.map((own) => [own, `Analysis: ${own}`]), analysis);
  byId("analysis").hidden = analyses.length < 2;
  byId("headline").textContent = byId("headline").title = headline;
}

listen(["test"], showHeader);
byId("store").onchange = () => open({ store: byId("store").value });
byId("analysis").onchange = () => open({ store: state.test.name, analysis: byId("analysis").value });
