// What the pointer does on the map: read values, pan, drag the tip or the annulus, draw a probe.
import { hasView, mmOfSpot, screenLength, spotOfMm, viewer } from "./map.js";
import { byId, rounded } from "./page.js";
import { canCorrect, geometry, listen, state, update } from "./state.js";

const REACH = 9; // how near a tip or a circle the pointer takes hold of it, in screen pixels
const HINTS = {
  move: "Drag to pan, and scroll to zoom.",
  point: "Click a point to see its history.",
  line: "Drag from A to B to see the profile along that line.",
  extensometer: "Drag from A to B to see how their distance changes.",
  tip: "Click where the crack's tip is.",
};

const REFIT_HINT = "Drag the tip or a dashed circle to try another fit.";

const canvas = byId("view");
const toolButtons = document.querySelectorAll("[data-tool]");
const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
const tidy = (mm) => Number(mm.toFixed(4));
const tryOut = (change) => update({ change: { ...state.change, ...change } });

// Return the name of the setting that can be dragged from a spot, if there is one.
function handleAt(spot) {
  const now = geometry();
  if (!now.tip_mm || !canCorrect()) return undefined;
  const fromTip = distance(spot, spotOfMm(now.tip_mm));
  const gaps = [
    ["tip_mm", fromTip / 2],
    ["r_inner_mm", Math.abs(fromTip - screenLength(now.r_inner_mm))],
    ["r_outer_mm", Math.abs(fromTip - screenLength(now.r_outer_mm))],
  ];
  return gaps.filter(([, gap]) => gap < REACH).sort((a, b) => a[1] - b[1])[0]?.[0];
}

function panning(from) {
  return {
    move(spot) {
      viewer.panBy([spot[0] - from[0], spot[1] - from[1]]);
      from = spot;
    },
  };
}

function movingTip(from) {
  const tip = spotOfMm(geometry().tip_mm);
  const moved = (spot) => spot.map((at, axis) => tip[axis] + at - from[axis]);
  return { move: (spot) => tryOut({ tip_mm: mmOfSpot(moved(spot)).map(tidy) }) };
}

function resizing(radius) {
  return { move: (spot) => tryOut({ [radius]: tidy(distance(mmOfSpot(spot), geometry().tip_mm)) }) };
}

function placingTip() {
  return { end: (spot) => update({ change: { ...state.change, tip_mm: mmOfSpot(spot).map(tidy) }, tool: "move" }) };
}

function drawingProbe(kind, from) {
  const step = state.step.number;
  const probeTo = (spot) => ({ kind, step, start: mmOfSpot(kind === "point" ? spot : from), end: mmOfSpot(spot) });
  return {
    move: (spot) => update({ sketch: probeTo(spot) }),
    end(spot) {
      const isDrawn = kind === "point" || distance(from, spot) > REACH;
      update(isDrawn ? { sketch: null, probe: probeTo(spot) } : { sketch: null });
    },
  };
}

function gestureFrom(spot, button) {
  if (button !== 0) return panning(spot);
  if (state.tool === "tip") return placingTip();
  if (state.tool !== "move") return drawingProbe(state.tool, spot);
  const handle = handleAt(spot);
  if (!handle) return panning(spot);
  return handle === "tip_mm" ? movingTip(spot) : resizing(handle);
}

function valueAt({ extent: [left, right, bottom, top], columns, values }, [x, y]) {
  const column = Math.floor(((x - left) / (right - left)) * columns);
  const row = Math.floor(((top - y) / (top - bottom)) * (values.length / columns));
  return column >= 0 && column < columns ? (values[row * columns + column] ?? NaN) : NaN;
}

let gesture = null;
let hovered = null;

function showReadout() {
  if (!hovered) return byId("readout").replaceChildren();
  const position = mmOfSpot(hovered);
  const parts = [`x ${position[0].toFixed(3)} mm`, `y ${position[1].toFixed(3)} mm`];
  const map = state.step.map;
  if (map) {
    const value = valueAt(map, position);
    parts.push(`${map.name}: ${Number.isNaN(value) ? "no value" : `${rounded(value, 3)} ${map.unit}`}`);
  }
  byId("readout").textContent = parts.join(" · ");
}

canvas.onpointerdown = (event) => {
  if (!hasView()) return;
  canvas.setPointerCapture(event.pointerId);
  gesture = gestureFrom(viewer.spotOf(event), event.button);
};
canvas.onpointermove = (event) => {
  if (!hasView()) return;
  hovered = viewer.spotOf(event);
  gesture?.move?.(hovered);
  canvas.style.cursor = state.tool !== "move" ? "crosshair" : handleAt(hovered) ? "move" : "grab";
  showReadout();
};
canvas.onpointerup = (event) => {
  gesture?.end?.(viewer.spotOf(event));
  gesture = null;
};
canvas.onpointercancel = () => {
  gesture = null;
  update({ sketch: null });
};
canvas.onpointerleave = () => {
  hovered = null;
  showReadout();
};

for (const button of toolButtons) button.onclick = () => update({ tool: button.dataset.tool });
listen(["tool", "step"], () => {
  for (const button of toolButtons) {
    button.ariaPressed = button.dataset.tool === state.tool;
    button.disabled = button.dataset.tool === "tip" && !canCorrect();
  }
  const canRefit = state.tool === "move" && canCorrect() && state.step.tips.length > 0;
  byId("hint").textContent = canRefit ? `${HINTS.move} ${REFIT_HINT}` : HINTS[state.tool];
  showReadout();
});
