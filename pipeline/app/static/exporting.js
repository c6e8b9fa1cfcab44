// The export dialog. Each file is written into the folder, and then downloaded.
import { runJob } from "./busy.js";
import { byId, element } from "./page.js";
import { listen, state } from "./state.js";

async function save(kind) {
  const outcome = Object.assign(byId("exported"), { textContent: "", className: "" });
  try {
    const name = await runJob("api/export", { kind, step: state.step.number, quantity: byId("quantity").value });
    const link = element("a", { href: `download/${encodeURIComponent(name)}`, download: name }, name);
    outcome.append("Saved ", link, ".");
    link.click();
  } catch (error) {
    Object.assign(outcome, { textContent: error.message, className: "refused" });
  }
}

listen(["test"], () => {
  byId("export-folder").textContent = state.test.export_folder;
  const rows = state.test.exports.flatMap(({ kind, label, meaning }) => [
    element("button", { id: `export-${kind}`, onclick: () => save(kind) }, label),
    element("span", { className: "quiet" }, meaning),
  ]);
  byId("export-kinds").replaceChildren(...rows);
});
byId("open-export").onclick = () => {
  byId("exported").textContent = "";
  byId("exporting").showModal();
};
byId("close-export").onclick = () => byId("exporting").close();
