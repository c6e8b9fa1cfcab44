// Join the parts: draw the view, keep the form's notes up to date, and save.
"use strict";

const MASK_FILE = "mask.png";
const LENGTH_FROM = {
  CT: "W and the crack length are from the load line.",
  MT: "W is the whole width, and the crack length is measured from the centre.",
};

const viewer = new Viewer(byId("view"), paint);
const pictures = Object.fromEntries(
  Object.entries(given.pictures).map(([key, data]) => [key, new Picture(key, data, () => viewer.redraw())]),
);
const speckle = new Picture("speckle", { overview: given.speckle.picture, boxes: [] }, () => viewer.redraw());
const mask = new Mask(pictures.mask), overlay = newContext(1, 1);
const tools = new Tools(viewer, mask, takePoint, update);
const first = fillForm();
const state = { frame: "reference", speckle: false, ruler: [], savedMask: "[]", savedSettings: null, maskNamed: false };

const maskUnsaved = () => mask.exists && mask.edited && JSON.stringify(mask.shapes) !== state.savedMask;
const maskUnnamed = () => mask.exists && mask.edited && given.values["images.mask"] !== MASK_FILE;
const rulerPx = () => (state.ruler.length === 2 ? apart(...state.ruler) : 0);

function paint(context, region, zoom) {
  const frame = pictures[state.frame];
  frame.draw(context, region, zoom);
  context.globalAlpha = 0.55;
  if (state.speckle) speckle.draw(context, region, Infinity);
  if (mask.exists) {
    mask.draw(viewer.prepare(overlay), region, zoom);
    context.resetTransform();
    context.drawImage(overlay.canvas, 0, 0);
  }
  context.globalAlpha = 1;
  viewer.line(state.ruler, "#f0e442");
  const distance = rulerPx() && valueOf("distance") ? `${valueOf("distance")} mm` : "";
  state.ruler.forEach((point, index) => viewer.cross(point, "#f0e442", index ? "" : distance));
  for (const [id, colour, label] of [["specimen.datum_px", "#56d0ff", "datum"], ["tip", "#ff9bd2", "tip"]]) {
    if (Array.isArray(valueOf(id))) viewer.cross(valueOf(id), colour, label);
  }
  tools.draw();
  const point = tools.spot && viewer.toPoint(tools.spot), inside = point && inFrame(point);
  byId("readout").textContent = inside
    ? `column ${point[0].toFixed(1)}, row ${point[1].toFixed(1)}\u2003${frame.greyAt(point)}`
    : "";
  byId("zoom").textContent = `${Math.round(100 * viewer.zoom)}%`;
  if (frame.overview.ready) viewer.canvas.dataset.drawn = state.frame;
}

function takePoint(tool, point) {
  if (tool === "datum") setValue("specimen.datum_px", point);
  if (tool === "tip") setValue("tip", point);
  if (tool === "scale") {
    state.ruler = state.ruler.length === 1 ? [...state.ruler, point] : [point];
    if (rulerPx()) byId("distance").focus();
    measureScale();
  }
}

function measureScale() {
  if (rulerPx() && valueOf("distance") > 0) {
    setValue("images.mm_per_px", Number((valueOf("distance") / rulerPx()).toPrecision(6)));
  }
}

function settingsText() {
  const changes = changesOf(readForm(), first);
  if (mask.edited) {
    changes["images.mask"] = mask.exists ? MASK_FILE : null;
    const replaced = changes["images.mask"] !== given.values["images.mask"];
    if (replaced && given.filesButMask) changes["images.files"] = given.filesButMask;
  }
  return editedToml(given.statements, changes);
}

function scaleNote(form) {
  if (!scaleNeeded(form)) return "The calibration gives the scale, unless it describes only the lens.";
  const scale = form["images.mm_per_px"], notes = [];
  if (scale > 0) notes.push(`The frame is ${Number((scale * given.width).toPrecision(3))} mm wide.`);
  if (rulerPx()) {
    notes.push(`The points are ${rulerPx().toFixed(1)} px apart: a miss of 1 px is ${(100 / rulerPx()).toPrecision(2)}%.`);
  }
  return notes.join(" ");
}

// Why the settings on the disk no longer match the page, if that could be overlooked.
function staleNote() {
  if (state.savedSettings === null) {
    const unused = maskUnnamed() && !maskUnsaved();
    return unused ? "Save experiment.toml too, or the mask will not be used." : "";
  }
  if (state.savedSettings === settingsText()) return "";
  const loss = maskUnnamed() && !state.maskNamed ? "the mask" : "your last change";
  return `Save experiment.toml again, or ${loss} will not be used. Keep the newer file, under that name.`;
}

function saveNote(problems) {
  const names = ENTRIES.filter((id) => id in problems).map((id) => byId(id).labels[0].textContent);
  if (names.length) return `Still to fill in or mend: ${names.join(", ")}.`;
  if (staleNote()) return staleNote() + (maskUnsaved() ? " Save mask.png too." : "");
  if (maskUnsaved()) return "Save both files, and put them in the folder of this page under these names.";
  return "Put what you save in the folder of this page, then run: cracktip run experiment.toml -o results.h5";
}

function updateForm() {
  const type = byId("specimen.type").value;
  byId("specimen.width_mm").disabled = !type;
  showConstants();
  const form = readForm(), problems = problemsOf(form), ready = !Object.keys(problems).length;
  for (const id of ENTRIES) {
    byId(id).setAttribute("aria-invalid", id in problems);
    byId(`${id}-problem`).textContent = problems[id] ?? "";
  }
  byId("scale-note").textContent = scaleNote(form);
  byId("specimen-note").textContent = LENGTH_FROM[type] ?? "";
  byId("toml").textContent = ready ? settingsText() : "";
  byId("save-settings").disabled = !ready;
  byId("save-mask").disabled = !(mask.exists && mask.edited);
  byId("mask-undo").disabled = !mask.edited && !tools.corners.length;
  byId("mask-clear").disabled = !mask.exists;
  byId("save-note").textContent = saveNote(problems);
  byId("save-note").classList.toggle("stale", ready && Boolean(staleNote()));
}

function update() {
  for (const button of document.querySelectorAll("[data-tool], [data-frame]")) {
    const { tool, frame } = button.dataset;
    button.setAttribute("aria-pressed", tool === tools.name || frame === state.frame);
  }
  byId("show-speckle").setAttribute("aria-pressed", state.speckle);
  byId("legend").hidden = !state.speckle;
  byId("frame-name").textContent = given.pictures[state.frame].name;
  const moved = state.frame === "last" && !["pan", "scale"].includes(tools.name);
  byId("advice").classList.toggle("caution", moved);
  byId("advice").textContent = moved
    ? "Positions count in the reference, and the specimen may have moved since. Check them there."
    : ADVICE[tools.name];
  viewer.canvas.classList.toggle("pan", tools.name === "pan");
  updateForm();
  viewer.redraw();
}

function download(name, blob) {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

function saveSettings() {
  Object.assign(state, { savedSettings: settingsText(), maskNamed: mask.exists && mask.edited });
  download("experiment.toml", new Blob([state.savedSettings], { type: "application/toml" }));
}

async function saveMask() {
  if (document.readyState === "loading") {
    await new Promise((resolve) => document.addEventListener("DOMContentLoaded", resolve));
  }
  const shapes = JSON.stringify(mask.shapes), { bytes, white } = await mask.rows();
  byId("mask-problem").textContent = white ? "" : "The mask leaves out the whole frame, so it was not saved.";
  if (!white) return byId("mask-problem").scrollIntoView();
  download(MASK_FILE, await oneBitPng(given.width, given.height, bytes));
  state.savedMask = shapes;
}

const ACTIONS = {
  "show-speckle": () => (state.speckle = !state.speckle),
  "zoom-in": () => viewer.zoomBy(2),
  "zoom-out": () => viewer.zoomBy(0.5),
  "zoom-fit": () => viewer.fit(),
  "mask-undo": () => tools.undo(),
  "mask-clear": () => mask.shapes.push({ mode: "clear", points: [] }),
  "save-settings": saveSettings,
  "save-mask": saveMask,
};

document.addEventListener("click", async ({ target }) => {
  if (!target.matches("button")) return;
  if (target.dataset.tool) tools.choose(target.dataset.tool);
  state.frame = target.dataset.frame ?? state.frame;
  const acting = ACTIONS[target.id]?.();
  update();
  if (acting instanceof Promise) await acting.then(update);
});
document.addEventListener("input", ({ target }) => {
  if (target.id === "distance") measureScale();
  if (target.id === "images.mm_per_px") setValue("distance", null);
  update();
});
document.addEventListener("keydown", (event) => {
  if (event.target.matches("input:not([type=range])")) return;
  if (event.key.toLowerCase() === "z" && (event.ctrlKey || event.metaKey)) {
    event.preventDefault();
    if (!event.shiftKey) tools.undo();
  }
  if (event.target.matches("input, select")) return;
  if (event.key === "Enter" && tools.corners.length) tools.close();
  if (event.key === "Escape") tools.choose(tools.corners.length ? tools.name : "pan");
});
// A browser's own undo and redo reach back into boxes that the user has left.
document.addEventListener("beforeinput", (event) => {
  if (event.inputType.startsWith("history") && event.target !== document.activeElement) event.preventDefault();
});
document.addEventListener("DOMContentLoaded", () => viewer.redraw());
addEventListener("beforeunload", (event) => (maskUnsaved() || staleNote()) && event.preventDefault());
update();
