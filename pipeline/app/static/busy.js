// Start work on the server, and show its progress until it ends.
import { finishJob, post } from "./api.js";
import { byId, hideProblem, showProblem } from "./page.js";

function showProgress({ title, done, total }) {
  byId("busy-title").textContent = title;
  if (done > 0 && done < total) byId("busy-bar").value = done / total;
  else byId("busy-bar").removeAttribute("value");
}

export async function runJob(address, body) {
  hideProblem();
  showProgress({ title: "Starting" });
  byId("busy").showModal();
  try {
    await post(address, body);
    return await finishJob(showProgress);
  } finally {
    byId("busy").close();
  }
}

byId("busy").oncancel = (event) => event.preventDefault();
byId("stop").onclick = () => post("api/stop").catch(showProblem);
