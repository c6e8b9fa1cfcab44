// Colour the step's map, between limits that follow the step or are held.
import { byId, rounded } from "./page.js";
import { listen, state, update } from "./state.js";

function coloured(values, columns, palette, low, high, canvas = document.createElement("canvas")) {
  const image = new ImageData(columns, values.length / columns);
  const last = palette.length - 1;
  values.forEach((value, index) => {
    if (Number.isNaN(value)) return;
    const share = (value - low) / (high - low) || 0;
    image.data.set(palette[Math.round(Math.min(Math.max(share, 0), 1) * last)], 4 * index);
  });
  [canvas.width, canvas.height] = [image.width, image.height];
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

function colourMap() {
  const map = state.step.map;
  byId("scale").hidden = !map;
  if (!map) return update({ colours: null });
  const [low, high] = [byId("low"), byId("high")];
  if (!byId("hold").checked || low.value === "") low.value = rounded(map.low, 3);
  if (!byId("hold").checked || high.value === "") high.value = rounded(map.high, 3);
  byId("scale-unit").textContent = map.unit;
  // White means zero, so red and blue are kept for limits that are centred on it.
  const diverges = map.signed && low.valueAsNumber === -high.valueAsNumber;
  const palette = state.test.palettes[diverges ? "diverging" : "sequential"];
  const downwards = palette.map((_, index) => -index);
  coloured(downwards, 1, palette, 1 - palette.length, 0, byId("colour-bar"));
  update({ colours: coloured(map.values, map.columns, palette, low.valueAsNumber, high.valueAsNumber) });
}

listen(["step"], colourMap);
byId("hold").onchange = colourMap;
byId("low").onchange = byId("high").onchange = () => {
  byId("hold").checked = true;
  colourMap();
};
byId("quantity").addEventListener("change", () => (byId("hold").checked = false));
