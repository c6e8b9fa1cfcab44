// Saving and running inside the app: the settings, the mask and the draft go straight into the folder.
"use strict";

const POLL_MS = 300;
// A browser lets a request outlive its page only if it is smaller than 64 KiB.
const KEEPALIVE_CHARACTERS = 30_000;
const NO_ANSWER = "The app does not answer. Start it again with cracktip view: nothing that was finished is lost.";

// `draft` is the latest that is still to be sent, and `sending` the promise of those on their way.
const server = { busy: false, draft: undefined, sending: null, draftError: "" };

// Ask the app, with a body if something is to change. An error has the app's own words.
async function ask(address, body) {
  const text = JSON.stringify(body);
  const options = text ? { method: "POST", body: text, keepalive: text.length < KEEPALIVE_CHARACTERS } : {};
  const response = await fetch(address, options).catch(() => Promise.reject(new Error(NO_ANSWER)));
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

// Send drafts one at a time, so that an earlier one never lands on a later one.
async function sendDrafts() {
  while (server.draft !== undefined) {
    const draft = server.draft;
    server.draft = undefined;
    server.draftError = await ask("setup/draft", { draft }).then(() => "", (error) => error.message);
  }
  server.sending = null;
  updateForm();
}

function showNotes(id, notes) {
  const item = (words) =>
    Object.assign(document.createElement("li"), {
      textContent: words.replace(/^!+ /, ""),
      className: words.startsWith("!") ? "caution" : "",
    });
  byId(id).replaceChildren(...notes.map(item));
}

function base64Of(blob) {
  return new Promise((resolve) => {
    const reader = Object.assign(new FileReader(), { onload: () => resolve(reader.result.split(",")[1]) });
    reader.readAsDataURL(blob);
  });
}

const hasUnsavedWork = () => !given.version || mask.edited || tools.corners.length > 2 || settingsText() !== editedToml(given.statements, {});

// Save the settings and the mask, and start again from them. Return whether that worked.
async function save() {
  tools.finish();
  byId("save-error").textContent = "";
  showNotes("save-notes", []);
  server.busy = byId("form").inert = byId("stage").inert = true;
  try {
    const body = { text: settingsText(), version: given.version, series: given.series };
    if (mask.edited && mask.exists) {
      const png = await maskFile();
      if (!png) return false;
      body.mask = await base64Of(png);
    }
    const { notes, ...saved } = await ask("setup/save", body);
    Object.assign(given, saved);
    startAfresh();
    showNotes("save-notes", notes);
    return true;
  } catch (error) {
    byId("save-error").textContent = `Not saved. ${error.message}`;
    if (error.message.includes("loads.")) Object.assign(byId("log-details"), { hidden: false }).scrollIntoView();
    return false;
  } finally {
    server.busy = byId("form").inert = byId("stage").inert = false;
    update();
  }
}

// Show one state of the run, with those of its buttons that are named.
function showRun({ title, status = "", error = "", buttons }) {
  Object.entries({ title, status, error }).forEach(([part, words]) => (byId(`run-${part}`).textContent = words));
  for (const name of ["close", "stop", "replace"]) byId(`run-${name}`).hidden = !buttons.includes(name);
  byId("run-progress").hidden = !buttons.includes("stop");
  if (!byId("running").open) byId("running").showModal();
}

function showProgress({ title, done, total }) {
  const measuring = total > 0 && done < total;
  const waiting = total ? "Fitting the last steps, and writing the results…" : `${title}…`;
  showRun({ title: "Running", status: measuring ? `${done} of ${total} steps are measured.` : waiting, buttons: ["stop"] });
  if (measuring) Object.assign(byId("run-progress"), { max: total, value: done });
  else byId("run-progress").removeAttribute("value");
}

async function showEnd({ state, error, result }) {
  const buttons = ["close"];
  if (state === "stopped") {
    showRun({ title: "Stopped", status: "The finished steps are kept. Run goes on from there.", buttons });
  } else if (state === "failed") showRun({ title: "The run could not go on", error, buttons });
  else if (result?.question) {
    showRun({ title: "Replace the earlier results?", status: result.question, buttons: ["close", "replace"] });
  } else if (result?.failure) {
    byId("to-review").hidden = false;
    showRun({ title: "No step gave a K", error: result.failure, buttons });
  } else {
    await server.sending;
    location.assign("review");
  }
}

// Follow the app's work to its end, from the answer that gives its first state.
async function follow(answer) {
  try {
    for (let progress = await answer; ; progress = await ask("api/progress")) {
      showNotes("run-notes", progress.notes);
      if (progress.state !== "running") return await showEnd(progress);
      showProgress(progress);
      await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    }
  } catch (error) {
    showRun({ title: "The run could not go on", error: error.message, buttons: ["close"] });
  }
}

function startRun(replace) {
  showProgress({ title: "Starting", done: 0, total: 0 });
  return follow(ask("setup/run", { replace }));
}

const saving = {
  actions: {
    save,
    run: async () => (!hasUnsavedWork() || (await save())) && startRun(false),
    "run-replace": () => startRun(true),
    "run-stop": () => ask("api/stop", {}).catch(() => {}), // `follow` says if the app has gone
    "run-close": () => byId("running").close(),
  },

  start() {
    byId("running").addEventListener("cancel", (event) => byId("run-close").hidden && event.preventDefault());
    // Coming back from the results must not show a run that has ended, or settings that have changed.
    addEventListener("pageshow", (event) => event.persisted && location.reload());
    if (given.running) follow(ask("api/progress"));
  },

  // Set the buttons, and return what to say under them once the form is ready.
  refresh(ready) {
    byId("run").disabled = !ready || server.busy;
    byId("save").disabled = !ready || server.busy || !hasUnsavedWork();
    byId("draft-error").textContent = server.draftError && `Your unsaved work is only in this page. ${server.draftError}`;
    if (server.busy) return "Checking and saving…";
    if (hasUnsavedWork()) return "Run saves the settings in the test’s folder, and measures every frame.";
    return "The settings are saved in the test’s folder, as experiment.toml.";
  },

  readDraft: () => given.draft,

  keepDraft(draft) {
    server.draft = draft;
    server.sending ??= sendDrafts();
  },

  wouldLoseWork: () => currentDraft() && (server.draft !== undefined || server.draftError),
};
