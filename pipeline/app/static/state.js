// What the parts of the page share. Each part listens for the keys that it shows.

export const state = {
  test: null, // the store as a whole
  wanted: null, // the number of the step that was asked for
  step: null, // the step on show, with its map and its picture
  colours: null, // the map as a coloured canvas
  tool: "move",
  probe: null, // {kind, start, end} in mm, and the step that it was drawn on
  sketch: null, // a probe that is still being drawn
  change: {}, // the override that is being tried
  trial: null, // the refit with that override: {values, geometry, warnings} or {refusal}
};

const listeners = [];

export function listen(keys, listener) {
  listeners.push({ keys, listener });
}

export function update(changes) {
  Object.assign(state, changes);
  for (const { keys, listener } of listeners) {
    if (keys.some((key) => key in changes)) listener();
  }
}

export const canCorrect = () => Boolean(state.step) && !state.test.cannot_correct && state.step.mark !== "excluded";

export const isChanged = () => Object.keys(state.change).length > 0;

// The first tip's position, direction, annulus, order and length, with the change being tried.
export function geometry() {
  return { ...state.step?.tips[0]?.geometry, ...state.trial?.geometry, ...state.change };
}
