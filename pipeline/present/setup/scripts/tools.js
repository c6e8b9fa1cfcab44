// What the mouse does on the frame. With most tools a drag pans, and only a click acts.
"use strict";

const MOVING = "Scroll to zoom; drag to pan.", DRAWING = "Scroll to zoom; drag with the right button to pan.";
const ADVICE = {
  pan: `Set the scale and the material, then ${given.served ? "press Run" : "save"}. Give the thickness too. ${MOVING}`,
  scale: `Click two points far apart in the specimen’s plane, then type their distance. ${MOVING}`,
  datum: `Click the notch root, or any point of the crack line where the length is known. ${MOVING}`,
  tip: `Click near the tip that you want. This is needed only if there are several. ${MOVING}`,
  box: `Drag a box. ${DRAWING}`,
  polygon: `Click each corner, then the first again or Enter. Esc gives it up. ${MOVING}`,
  brush: `Drag to paint. ${DRAWING}`,
};
const POINT_TOOLS = ["scale", "datum", "tip"];
const CLICK_PX = 4, CLOSING_PX = 9;

class Tools {
  // `onPoint` is told of each click that sets a value, and `onChange` of anything else.
  constructor(viewer, mask, onPoint, onChange) {
    Object.assign(this, { viewer, mask, onPoint, onChange, name: "pan", corners: [] });
    const canvas = viewer.canvas;
    canvas.addEventListener("contextmenu", (event) => event.preventDefault());
    canvas.addEventListener("pointerdown", (event) => this.press(event));
    canvas.addEventListener("pointermove", (event) => this.move(event));
    canvas.addEventListener("pointerup", () => this.release());
    canvas.addEventListener("pointercancel", () => {
      this.drag = null;
      onChange();
    });
    canvas.addEventListener("pointerleave", () => {
      this.spot = null;
      viewer.redraw();
    });
  }

  choose(name) {
    if (name !== this.name) this.finish();
    this.name = name;
    this.onChange();
  }

  // Close a polygon that is still open, as when the user turns to something else.
  finish() {
    if (this.corners.length > 2) {
      this.close();
      notify("The open polygon was closed, and is part of the mask. Undo takes it away.");
    } else if (this.corners.length) {
      this.corners = [];
      notify("A polygon needs three corners, so the one that was begun is not part of the mask.");
    }
  }

  // Give up an open polygon, or else the tool.
  cancel() {
    const corners = this.corners.splice(0);
    if (!corners.length) return this.choose("pan");
    notify("The open polygon was given up.", "Put it back", () => {
      this.finish();
      Object.assign(this, { name: "polygon", corners });
      notify("");
    });
    this.onChange();
  }

  add(points, width) {
    return this.mask.add({ mode: byId("mask-mode").value, points, width });
  }

  press(event) {
    this.viewer.canvas.setPointerCapture(event.pointerId);
    document.activeElement.blur();
    const spot = (this.spot = this.viewer.spotOf(event)), point = this.viewer.toPoint(spot);
    this.drag = { spot, point, acts: event.button === 0 };
    if (this.drag.acts && this.name === "brush") {
      this.drag.shape = this.add([point], byId("brush-size").value / this.viewer.zoom);
    }
    this.viewer.redraw();
  }

  move(event) {
    const { drag, viewer } = this, spot = viewer.spotOf(event), point = viewer.toPoint(spot);
    this.spot = spot;
    viewer.redraw();
    if (!drag) return;
    drag.moved ||= apart(spot, drag.spot) > CLICK_PX;
    if (drag.acts && this.name === "brush") drag.shape.points.push(point);
    else if (drag.moved && drag.acts && this.name === "box") {
      drag.shape ??= this.add([]);
      drag.shape.points = [drag.point, [point[0], drag.point[1]], point, [drag.point[0], point[1]]];
    } else if (drag.moved) viewer.panBy(viewer.toSpot(drag.point).map((at, axis) => spot[axis] - at));
  }

  release() {
    const drag = this.drag;
    this.drag = null;
    if (drag?.acts && !drag.moved) {
      if (this.name === "polygon") this.corner(drag);
      else if (POINT_TOOLS.includes(this.name)) this.onPoint(this.name, drag.point.map((at) => Number(at.toFixed(1))));
    }
    this.onChange();
  }

  corner({ spot, point }) {
    const ends = this.corners.length > 2 ? [this.corners[0], this.corners.at(-1)] : [];
    if (ends.some((end) => apart(this.viewer.toSpot(end), spot) < CLOSING_PX)) this.close();
    else this.corners.push(point);
  }

  close() {
    if (this.corners.length > 2) this.add(this.corners.splice(0));
    this.onChange();
  }

  undo() {
    if (this.corners.length) this.corners.pop();
    else this.mask.undo();
    this.onChange();
  }

  redo() {
    this.mask.redo();
    this.onChange();
  }

  // What is not yet a shape: the brush's outline, or a polygon's corners so far.
  draw() {
    const { viewer, spot, corners } = this;
    if (corners.length) {
      viewer.line(spot ? [...corners, viewer.toPoint(spot)] : corners, "#fff");
      viewer.cross(corners[0], "#fff");
    }
    if (spot && this.name === "brush") {
      viewer.annotate("#fff", (path) => path.arc(...spot, byId("brush-size").value / 2, 0, 2 * Math.PI));
    }
  }
}
