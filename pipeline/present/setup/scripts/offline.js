// Saving from a page with no server: files are downloaded, and the draft is in the browser's storage.
"use strict";

const DRAFT_KEY = `cracktip set-up ${location.pathname}`;
let draftIsKept = true;

const maskUnsaved = () => mask.exists && mask.edited && JSON.stringify(mask.shapes) !== state.savedMask;
const maskUnnamed = () => mask.exists && mask.edited && given.values["images.mask"] !== given.maskFile;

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

function download(name, blob) {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

function saveSettings() {
  tools.finish();
  Object.assign(state, { savedSettings: settingsText(), maskNamed: mask.exists && mask.edited });
  download("experiment.toml", new Blob([state.savedSettings], { type: "application/toml" }));
}

async function saveMask() {
  tools.finish();
  const shapes = JSON.stringify(mask.shapes), png = await maskFile();
  if (!png) return;
  download(given.maskFile, png);
  state.savedMask = shapes;
}

const saving = {
  actions: { "save-settings": saveSettings, "save-mask": saveMask },

  start() {},

  // Set the buttons, and return what to say under them once the form is ready.
  refresh(ready) {
    byId("save-settings").disabled = !ready;
    byId("save-mask").disabled = !(mask.exists && mask.edited) && tools.corners.length < 3;
    byId("save-note").classList.toggle("stale", ready && Boolean(staleNote()));
    if (staleNote()) return staleNote() + (maskUnsaved() ? " Save mask.png too." : "");
    if (maskUnsaved()) return "Save both files, and put them in the folder of this page under these names.";
    return "Put what you save in the folder of this page, then run: cracktip run experiment.toml -o results.h5";
  },

  readDraft: () => JSON.parse(localStorage.getItem(DRAFT_KEY)),

  keepDraft(draft) {
    try {
      if (draft) localStorage.setItem(DRAFT_KEY, JSON.stringify(draft));
      else localStorage.removeItem(DRAFT_KEY);
      draftIsKept = true;
    } catch {
      draftIsKept = false; // the storage is full, or switched off
    }
  },

  wouldLoseWork() {
    const unsaved = maskUnsaved() || tools.corners.length || state.savedSettings !== settingsText();
    return staleNote() || (!draftIsKept && currentDraft() && unsaved);
  },
};
