// What a click sets: the scale, the datum or the tip. Whatever it replaces can be put back.
"use strict";

// Two points nearer than this are a double click. A miss of 1 px would be 10% of the scale.
const SHORTEST_RULER_PX = 10;

const rulerPx = () => (state.ruler.length === 2 ? apart(...state.ruler) : 0);

// Say what is about to be replaced, with a button that restores these entries and more of the state.
function offerToPutBack(words, ids, earlierState = {}) {
  const texts = ids.map((id) => byId(id).value);
  notify(words, "Put it back", () => {
    ids.forEach((id, index) => setValue(id, texts[index]));
    Object.assign(state, earlierState);
    notify("");
  });
}

// Set the scale from the ruler. Until that has its distance, the scale is what it was before.
function measureScale() {
  if (!rulerPx()) return;
  const distance = valueOf("distance");
  setValue(SCALE, distance > 0 ? Number((distance / rulerPx()).toPrecision(6)) : state.scaleBefore);
}

function beginRuler(point) {
  const { ruler, rulerFrame, scaleBefore } = state, scale = byId(SCALE).value;
  if (scale) {
    const words = `The scale was ${scale} mm/px. New points replace it once they have their distance.`;
    offerToPutBack(words, [SCALE, "distance"], { ruler, rulerFrame, scaleBefore });
  } else notify("");
  if (rulerPx()) setValue("distance", null); // it was that of the earlier points
  Object.assign(state, { ruler: [point], rulerFrame: state.frame, scaleBefore: scale });
}

function endRuler(point) {
  if (state.frame !== state.rulerFrame) {
    return notify("The first point is on the other frame, and the specimen may have moved. Click both on one frame.");
  }
  if (apart(state.ruler[0], point) < SHORTEST_RULER_PX) {
    return notify("That is too near the first point to give a scale. Click one far from it.");
  }
  state.ruler = [state.ruler[0], point];
  byId("distance").focus();
  measureScale();
}

function takePoint(tool, point) {
  if (!inFrame(point)) {
    const typed = tool === "datum" ? " If the notch root is out of view, click a point of the crack whose length you know." : "";
    return notify(`That click is outside the frame, so it was not taken.${typed}`);
  }
  if (tool === "scale") return state.ruler.length === 1 ? endRuler(point) : beginRuler(point);
  const id = tool === "datum" ? DATUM : "tip", before = byId(id).value;
  const length = tool === "datum" ? " Check the crack length at the new one." : "";
  if (before) offerToPutBack(`The ${tool} was at ${before}.${length}`, [id]);
  else notify("");
  setValue(id, point);
}
