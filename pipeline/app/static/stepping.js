// Choose a step, and fetch it with its map and its picture.
import { get, request } from "./api.js";
import { byId, fillMenu, oneAtATime } from "./page.js";
import { listen, state, update } from "./state.js";
import { loadTest } from "./store.js";

const MARK_COLOURS = { caution: "#e69f00", do_not_use: "#c5221f", failed: "#c5221f", excluded: "#6b737c" };
const KEY_STRIDES = { ArrowLeft: -1, ArrowRight: 1, PageUp: -10, PageDown: 10, Home: -Infinity, End: Infinity };

export function goTo(number) {
  const wanted = Math.min(Math.max(Math.round(number), 1), state.test.marks.length);
  byId("slider").value = byId("step").value = wanted;
  update({ wanted });
}

function decodeFloats(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return new Float32Array(bytes.buffer);
}

// Most steps share their reference, so the last picture is kept.
let kept = {};

async function pictureOf(step) {
  const kind = byId("picture").value;
  const key = step.pictures[kind];
  if (!key) return null;
  if (key !== kept.key) {
    const response = await request(`api/picture?step=${step.number}&kind=${kind}`);
    if (response.status === 204) return null;
    const extent = JSON.parse(response.headers.get("X-Extent-mm"));
    kept = { key, extent, image: await createImageBitmap(await response.blob()) };
  }
  return kept;
}

const loadStep = oneAtATime(async () => {
  const query = new URLSearchParams({
    step: state.wanted,
    quantity: byId("quantity").value,
    smooth_mm: byId("smooth").value || 0,
  });
  const step = await get(`api/step?${query}`);
  if (step.map) step.map.values = decodeFloats(step.map.values);
  step.picture = await pictureOf(step);
  const isAnother = step.number !== state.step?.number || step.revision !== state.step.revision;
  update(isAnother ? { step, change: {}, trial: null } : { step });
  document.body.dataset.step = step.number;
  if (step.revision !== state.test.revision) await loadTest(); // another program has changed it
});

// A strip under the slider, which shows where the steps with warnings are.
function paintMarks(marks) {
  const canvas = byId("marks");
  canvas.width = 1000;
  const context = canvas.getContext("2d");
  const pitch = canvas.width / Math.max(marks.length - 1, 1);
  const width = Math.min(Math.max(pitch * 0.8, 2), 16);
  for (const [kind, colour] of Object.entries(MARK_COLOURS)) {
    context.fillStyle = colour;
    marks.forEach((mark, index) => {
      if (mark === kind) context.fillRect(index * pitch - width / 2, 0, width, 1);
    });
  }
}

listen(["test"], () => {
  const { marks, quantities, has_images, first_step } = state.test;
  byId("slider").max = byId("step").max = byId("count").textContent = marks.length;
  const choices = quantities.map(({ name, label }) => [name, label]);
  const shown = state.step ? byId("quantity").value : "opening";
  fillMenu(byId("quantity"), has_images ? [...choices, ["", "Speckle only"]] : choices, shown);
  byId("picture-choice").hidden = byId("opacity-choice").hidden = !has_images;
  paintMarks(marks);
  goTo(state.wanted ?? (Number(location.hash.slice(1)) || first_step));
});
listen(["wanted"], loadStep);

// The address names the step, so that reloading keeps it. Browsers limit how often it may change.
let naming;
listen(["wanted"], () => {
  clearTimeout(naming);
  naming = setTimeout(() => history.replaceState(null, "", `#${state.wanted}`), 300);
});

for (const id of ["quantity", "smooth", "picture"]) byId(id).addEventListener("change", loadStep);
byId("slider").oninput = () => goTo(byId("slider").valueAsNumber);
byId("step").onchange = () => goTo(byId("step").valueAsNumber || state.wanted);
byId("previous").onclick = () => goTo(state.wanted - 1);
byId("next").onclick = () => goTo(state.wanted + 1);
addEventListener("keydown", (event) => {
  const isTaken = event.target.matches("input, select") || document.querySelector("dialog[open]");
  if (!(event.key in KEY_STRIDES) || isTaken || event.altKey || !state.test) return;
  event.preventDefault();
  goTo(state.wanted + KEY_STRIDES[event.key]);
});
