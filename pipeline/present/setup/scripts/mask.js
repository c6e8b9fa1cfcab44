// The mask, as the shapes drawn over the one that the settings name. They become pixels only when
// they are shown or saved, so a large frame costs nothing. Whatever is painted is left out.
"use strict";

const LEFT_OUT = "#d55e00";

// Paint a shape that is left out, or erase any other.
function paintShape(context, { mode, points, width }) {
  Object.assign(context, { fillStyle: LEFT_OUT, strokeStyle: LEFT_OUT, lineCap: "round", lineJoin: "round" });
  context.globalCompositeOperation = mode === "out" ? "source-over" : "destination-out";
  context.beginPath();
  for (const point of points) context.lineTo(...point);
  if (width) {
    context.lineTo(points.at(-1)[0] + 1e-3, points.at(-1)[1]); // so that a click is a dot
    Object.assign(context, { lineWidth: width }).stroke();
  } else context.fill();
}

class Mask {
  // A shape has a `mode`: out, in, only or clear. With a `width` it is a stroke along its `points`.
  constructor(base) {
    this.outside = newContext(1, 1);
    this.startFrom(base);
  }

  startFrom(base) {
    Object.assign(this, { base, shapes: [], undone: [] });
  }

  get edited() {
    return this.shapes.length > 0;
  }

  get exists() {
    return this.edited ? this.shapes.at(-1).mode !== "clear" : Boolean(this.base);
  }

  add(shape) {
    this.shapes.push(shape);
    this.undone = [];
    return shape;
  }

  undo() {
    this.undone.push(...this.shapes.splice(-1));
  }

  redo() {
    this.shapes.push(...this.undone.splice(-1));
  }

  // Cut-outs and outlines are separate layers, so that an outline never gives a cut-out back.
  paintShapes(context) {
    const cleared = this.shapes.findLastIndex(({ mode }) => mode === "clear");
    const shapes = this.shapes.slice(cleared + 1), frame = [-0.5, -0.5, given.width, given.height];
    context.beginPath();
    context.rect(...frame);
    context.clip();
    if (cleared >= 0) context.clearRect(...frame);
    for (const shape of shapes) if (shape.mode !== "only") paintShape(context, shape);

    const firstOutline = shapes.findIndex(({ mode }) => mode === "only");
    if (firstOutline < 0) return;
    const outside = Object.assign(this.outside.canvas, { width: context.canvas.width, height: context.canvas.height });
    this.outside.setTransform(context.getTransform());
    Object.assign(this.outside, { fillStyle: LEFT_OUT }).fillRect(...frame);
    for (const shape of shapes.slice(firstOutline)) if (shape.mode !== "out") paintShape(this.outside, shape);
    context.globalCompositeOperation = "source-over";
    context.resetTransform();
    context.drawImage(outside, 0, 0);
  }

  // Whether a point of the frame is left out.
  covers([column, row]) {
    if (!this.exists) return false;
    const context = newContext(1, 1, { willReadFrequently: true });
    context.translate(0.5 - column, 0.5 - row);
    this.draw(context, [column, row, column, row], 1);
    return context.getImageData(0, 0, 1, 1).data[3] >= 128;
  }

  draw(context, region, zoom) {
    this.base?.draw(context, region, zoom);
    this.paintShapes(context);
  }

  // The rows of a one-bit PNG of the frame's size, white on the specimen; and how many are white.
  async rows() {
    const { width, height } = given, stride = 1 + Math.ceil(width / 8), side = 2048;
    const bytes = new Uint8Array(stride * height);
    let white = 0;
    for (let top = 0; top < height; top += side) {
      for (let left = 0; left < width; left += side) {
        const across = Math.min(side, width - left), down = Math.min(side, height - top);
        const context = newContext(across, down, { willReadFrequently: true });
        context.translate(0.5 - left, 0.5 - top);
        for (const part of this.base?.within([left, top, left + across, top + down]) ?? []) {
          await part.loading;
          Picture.put(context, part);
        }
        this.paintShapes(context);
        const { data } = context.getImageData(0, 0, across, down);
        for (let row = 0; row < down; row++) {
          const start = (top + row) * stride + 1 + left / 8;
          for (let column = 0; column < across; column++) {
            if (data[4 * (row * across + column) + 3] >= 128) continue;
            bytes[start + (column >> 3)] |= 128 >> (column & 7);
            white++;
          }
        }
      }
    }
    return { bytes, white };
  }

  // The mask as a PNG file, or null if it leaves out the whole frame.
  async png() {
    if (document.readyState === "loading") {
      await new Promise((resolve) => document.addEventListener("DOMContentLoaded", resolve));
    }
    const { bytes, white } = await this.rows();
    return white ? oneBitPng(given.width, given.height, bytes) : null;
  }
}
