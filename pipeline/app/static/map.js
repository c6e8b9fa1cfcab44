// Draw the step: its speckle, its map, its cracks with their tips, the annulus and any probe.
// Zooming and panning belong to the set-up page's `Viewer`, which counts in pixels of a frame.
import { byId, rounded } from "./page.js";
import { geometry, isChanged, listen, state } from "./state.js";

const [WHITE, YELLOW, CYAN, PINK] = ["#ffffff", "#ffd60a", "#4fd8ff", "#ff8ad8"];
const FRAME_PIXELS = 2000;
const LOST_PICTURE = "The picture cannot be read: its file is damaged, or has been moved.";

// The part of the specimen that "Whole" shows. It stays put from step to step.
const frame = { left: 0, top: 0, pitch: null };
globalThis.given = { width: FRAME_PIXELS, height: FRAME_PIXELS }; // where `Viewer` reads its size
export const viewer = new Viewer(byId("view"), paint);

const toPoint = ([x, y]) => [(x - frame.left) / frame.pitch, (frame.top - y) / frame.pitch];

export const spotOfMm = (position) => viewer.toSpot(toPoint(position));

export function mmOfSpot(spot) {
  const [column, row] = viewer.toPoint(spot);
  return [frame.left + column * frame.pitch, frame.top - row * frame.pitch];
}

export const screenLength = (mm) => (mm / frame.pitch) * viewer.zoom;

export const hasView = () => frame.pitch !== null;

function showWhole() {
  const extent = (state.step.picture ?? state.step.map)?.extent;
  if (!extent) return;
  const [left, right, bottom, top] = extent;
  const pitch = Math.max(right - left, top - bottom) / FRAME_PIXELS;
  Object.assign(frame, { left, top, pitch });
  Object.assign(given, { width: (right - left) / pitch, height: (top - bottom) / pitch });
  viewer.fit();
}

function drawOver(context, image, [left, right, bottom, top]) {
  const size = [(right - left) / frame.pitch, (top - bottom) / frame.pitch];
  // Enlarged pixels stay square, so that nothing shows that was not measured.
  context.imageSmoothingEnabled = size[0] * viewer.zoom < image.width;
  context.drawImage(image, ...toPoint([left, top]), ...size);
}

function drawCircle(centre, radiusOnScreen, colour, dashes = []) {
  viewer.annotate(colour, (path) => {
    path.setLineDash(dashes);
    path.arc(...spotOfMm(centre), radiusOnScreen, 0, 2 * Math.PI);
  });
}

function drawTip({ tip_mm, angle_deg, r_inner_mm, r_outer_mm }, colour, label) {
  for (const radius of [r_inner_mm, r_outer_mm]) {
    if (radius > 0) drawCircle(tip_mm, screenLength(radius), colour, [7, 6]);
  }
  viewer.cross(toPoint(tip_mm), colour);
  // The label stands ahead of its tip, so that those of a short crack's two tips stay apart.
  const [x, y] = spotOfMm(tip_mm);
  const headsLeft = Math.cos((angle_deg * Math.PI) / 180) < 0;
  viewer.annotate(colour, () => {}, label, [headsLeft ? x - 68 : x, y]);
}

function drawCracks() {
  state.step.tips.forEach((tip, slot) => {
    viewer.line(tip.path.map(toPoint), WHITE);
    drawCircle(tip.path.at(-1), 3, WHITE);
    const isReplaced = slot === 0 && isChanged();
    if (isReplaced) viewer.cross(toPoint(tip.geometry.tip_mm), YELLOW);
    else drawTip(tip.geometry, slot === 0 ? YELLOW : WHITE, tip.name);
  });
  if (isChanged() && geometry().tip_mm) drawTip(geometry(), CYAN, "Trial");
}

function drawProbe({ kind, start, end }) {
  if (kind === "point") return viewer.cross(toPoint(start), PINK, "Point");
  viewer.line([start, end].map(toPoint), PINK);
  viewer.cross(toPoint(start), PINK, "A");
  viewer.cross(toPoint(end), PINK, "B");
}

function drawRuler() {
  const length = rounded(10 ** Math.floor(Math.log10(200 / screenLength(1))), 1);
  const [right, y] = [viewer.size[0] - 45, viewer.size[1] - 14];
  const left = right - screenLength(length);
  const trace = (path) => {
    for (const spot of [[left, y - 5], [left, y], [right, y], [right, y - 5]]) path.lineTo(...spot);
  };
  viewer.annotate(WHITE, trace, `${length} mm`, [left - 12, y + 2]);
}

function paint(context) {
  if (!hasView()) return;
  const { picture, map } = state.step;
  if (picture) drawOver(context, picture.image, picture.extent);
  context.globalAlpha = picture ? byId("opacity").valueAsNumber : 1;
  if (map) drawOver(context, state.colours, map.extent);
  context.globalAlpha = 1;
  drawCracks();
  if (state.sketch ?? state.probe) drawProbe(state.sketch ?? state.probe);
  drawRuler();
}

listen(["step"], () => {
  if (!hasView()) showWhole();
  const { map, no_map, picture, pictures } = state.step;
  const isLost = pictures.reference && !picture;
  const remarks = [no_map, isLost && LOST_PICTURE, ...(map?.notes ?? [])];
  const words = remarks.filter(Boolean).join(" ");
  Object.assign(byId("remarks"), { textContent: words, hidden: !words });
});
listen(["colours", "change", "trial", "probe", "sketch"], () => viewer.redraw());
byId("opacity").oninput = () => viewer.redraw();
byId("zoom-in").onclick = () => viewer.zoomBy(1.5);
byId("zoom-out").onclick = () => viewer.zoomBy(1 / 1.5);
byId("zoom-whole").onclick = showWhole;
