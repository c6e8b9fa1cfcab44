// A frame or a mask: an overview, and tiles that are decoded only when they are needed.
// Points are [column, row] of the full frame, with pixel centres at whole numbers.
"use strict";

const byId = (id) => document.getElementById(id);
const given = JSON.parse(byId("given").textContent);

// Tell the user what an action did or why it did nothing, perhaps with a button that reverses it.
function notify(words, label, reverse) {
  byId("notice").hidden = !words;
  byId("notice-words").textContent = words;
  Object.assign(byId("notice-action"), { hidden: !label, textContent: label, onclick: reverse });
}

function newContext(width, height, options) {
  const canvas = Object.assign(document.createElement("canvas"), { width, height });
  return canvas.getContext("2d", options);
}

class Picture {
  constructor(key, data, onLoad) {
    Object.assign(this, { key, data, onLoad, tiles: new Map() });
    this.overview = this.load(data.overview, [0, 0, given.width, given.height]);
    this.probe = newContext(1, 1, { willReadFrequently: true });
  }

  load(address, box) {
    const image = Object.assign(new Image(), { src: address });
    const part = { image, box, ready: false };
    part.loading = new Promise((resolve) => image.addEventListener("load", resolve)).then(() => {
      part.ready = true;
      this.onLoad();
    });
    return part;
  }

  // The parts with all the detail of a region. A tile is absent until the browser has read it.
  within([left, top, right, bottom]) {
    if (!this.data.boxes.length) return [this.overview];
    return this.data.boxes.flatMap((box, index) => {
      const [x, y, width, height] = box;
      if (x > right + 0.5 || x + width < left || y > bottom + 0.5 || y + height < top) return [];
      const holder = byId(`${this.key}-tile-${index}`);
      if (!this.tiles.has(index) && (this.data.tiles || holder?.nextSibling)) {
        this.tiles.set(index, this.load(this.data.tiles?.[index] ?? holder.textContent, box));
      }
      return [this.tiles.get(index)];
    });
  }

  // Draw a region, at a zoom in screen pixels for each of the frame's.
  draw(context, region, zoom) {
    const enough = zoom * given.width <= 1.3 * this.overview.image.naturalWidth;
    let parts = enough || !this.overview.ready ? [this.overview] : this.within(region);
    if (!parts.every((part) => part?.ready)) parts = [this.overview];
    context.imageSmoothingEnabled = zoom < 3;
    for (const part of parts) if (part.ready) Picture.put(context, part);
  }

  static put(context, { image, box: [x, y, width, height] }) {
    // Edges go on whole pixels of the canvas, or seams would show between the tiles.
    const { a: zoom, e, f } = context.getTransform();
    const [left, right] = [x, x + width].map((at) => Math.round(zoom * (at - 0.5) + e));
    const [top, bottom] = [y, y + height].map((at) => Math.round(zoom * (at - 0.5) + f));
    context.save();
    context.resetTransform();
    context.drawImage(image, left, top, right - left, bottom - top);
    context.restore();
  }

  // A pixel's value in the file, as text.
  greyAt(point) {
    const [column, row] = point.map(Math.round);
    const part = this.within([column + 0.1, row + 0.1, column, row])[0];
    if (!part?.ready) return "";
    const [x, y, width] = part.box, size = part.image.naturalWidth / width;
    const at = [column - x, row - y].map((offset) => Math.floor(offset * size));
    this.probe.drawImage(part.image, ...at, 1, 1, 0, 0, 1, 1);
    const { low, high, exact } = this.data;
    const value = low + (this.probe.getImageData(0, 0, 1, 1).data[0] * (high - low)) / 255;
    return exact ? `grey ${Math.round(value)}` : `grey ≈ ${Number(value.toPrecision(3))}`;
  }
}
