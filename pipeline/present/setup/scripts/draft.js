// The work that is not yet in the settings, as plain data that outlasts the page.
"use strict";

const KEPT_STATE = ["ruler", "rulerFrame", "scaleBefore", "meantOutside", "savedMask", "savedSettings", "maskNamed"];

const readTexts = () => Object.fromEntries(ENTRIES.map((id) => [id, byId(id).value]));

// The draft, or null if nothing differs from the settings. An entry is kept with what it replaced.
function currentDraft() {
  const edits = Object.entries(readTexts())
    .filter(([id, text]) => text !== firstTexts[id])
    .map(([id, text]) => ({ id, text, was: firstTexts[id] }));
  if (!edits.length && !mask.edited && !tools.corners.length && !state.ruler.length) return null;
  return {
    frames: given.framesId,
    baseMask: given.maskId,
    edits,
    shapes: mask.shapes,
    corners: tools.corners,
    mode: byId("mask-mode").value,
    state: Object.fromEntries(KEPT_STATE.map((key) => [key, state[key]])),
  };
}

// Take a draft up again. Where the files have changed since it was made, they count instead.
function restoreDraft(draft) {
  if (draft?.frames !== given.framesId) return;
  const edits = draft.edits.filter(({ id, was }) => firstTexts[id] === was);
  for (const { id, text } of edits) (CHOICES.includes(id) ? choose : setValue)(id, text);
  Object.assign(state, draft.state);
  if (edits.length < draft.edits.length) state.savedSettings = null;
  if (!edits.some(({ id }) => id === SCALE) && byId("distance")?.value) forgetRuler();
  const maskIsInPlace = draft.baseMask !== given.maskId && JSON.stringify(draft.shapes) === state.savedMask;
  mask.shapes = maskIsInPlace ? [] : draft.shapes;
  if (draft.corners.length) Object.assign(tools, { name: "polygon", corners: draft.corners });
  byId("mask-mode").value = draft.mode;

  const overtaken = draft.edits.filter((edit) => !edits.includes(edit) && byId(edit.id) && firstTexts[edit.id] !== edit.text);
  const names = overtaken.map(({ id }) => byId(id).labels[0].textContent).join(", ");
  byId("restored-words").textContent =
    "Your work from last time is back." + (names && ` The settings file has since changed ${names}, so that is the file’s.`);
  byId("restored").hidden = !currentDraft() && !names;
}

function forgetRuler() {
  state.ruler = [];
  if (byId("distance")) setValue("distance", null);
}

// Show the settings and the mask as they were given, with no work on top.
function startAfresh() {
  Object.assign(state, { ruler: [], meantOutside: null, savedMask: "[]", savedSettings: null, maskNamed: false });
  first = fillForm();
  firstTexts = readTexts();
  mask.startFrom(given.mask && new Picture("mask", given.mask, () => update()));
  tools.corners = [];
  byId("restored").hidden = true;
  notify("");
}

function discardDraft() {
  const draft = currentDraft();
  startAfresh();
  notify("Your unsaved work was discarded.", "Put it back", () => {
    notify("");
    restoreDraft(draft);
  });
}
